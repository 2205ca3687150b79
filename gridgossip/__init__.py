"""Simulate distributed algorithms in power grids, over networks that delay and lose messages.

The names here and in `gridgossip.charts` are the public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridgossip.errors import GridgossipError, InfeasibleError, InputError, Interrupted, SolverError

if TYPE_CHECKING:
    from gridgossip.agents.costs import marginal_cost as marginal_cost
    from gridgossip.agents.costs import output_at as output_at
    from gridgossip.analysis.studies.saved import load_sweep as load_sweep
    from gridgossip.analysis.studies.summary import summarize as summarize
    from gridgossip.averaging.w_msr import trim as trim
    from gridgossip.engines.fields import Fields as Fields
    from gridgossip.engines.fields import array as array
    from gridgossip.engines.fields import exact as exact
    from gridgossip.engines.steps import laplace as laplace
    from gridgossip.engines.steps import normal as normal
    from gridgossip.engines.steps import uniform as uniform
    from gridgossip.grid.kron import kron_coefficients as kron_coefficients
    from gridgossip.grid.power_flow import solve_power_flow as solve_power_flow
    from gridgossip.inputs.case import load_case as load_case
    from gridgossip.inputs.schema import Section as Section
    from gridgossip.networks.agent import Agent as Agent
    from gridgossip.privacy.view import Estimate as Estimate
    from gridgossip.privacy.view import View as View
    from gridgossip.protocols.averaged import AveragingParams as AveragingParams
    from gridgossip.protocols.base import Finding as Finding
    from gridgossip.protocols.base import Params as Params
    from gridgossip.protocols.base import Protocol as Protocol
    from gridgossip.protocols.consensus.base import ConsensusProtocol as ConsensusProtocol
    from gridgossip.protocols.dispatch.base import DispatchProtocol as DispatchProtocol
    from gridgossip.protocols.opf.protocol import OpfProtocol as OpfProtocol
    from gridgossip.protocols.single_loop.links import check_live as check_live
    from gridgossip.protocols.single_loop.links import is_due as is_due
    from gridgossip.protocols.single_loop.links import with_notice as with_notice
    from gridgossip.protocols.single_loop.protocol import SingleLoop as SingleLoop
    from gridgossip.reports.plots.sweep import plot_sweep as plot_sweep
    from gridgossip.result import Result as Result
    from gridgossip.scenarios.catalogue import list_scenarios as list_scenarios
    from gridgossip.scenarios.loading import load_scenario as load_scenario
    from gridgossip.simulation import Simulation as Simulation
    from gridgossip.simulation import run as run
    from gridgossip.studies.audit import audit as audit
    from gridgossip.studies.compare import compare as compare
    from gridgossip.studies.margin import margin as margin
    from gridgossip.studies.sweep import sweep as sweep
    from gridgossip.studies.weak_points import weak_points as weak_points

__version__ = "0.1.0"

# Mesa, Numba and SciPy take seconds to import, which `--help` and `list` should not pay.
_HOMES = {
    "Fields": "engines.fields",
    "array": "engines.fields",
    "exact": "engines.fields",
    "uniform": "engines.steps",
    "normal": "engines.steps",
    "laplace": "engines.steps",
    "output_at": "agents.costs",
    "marginal_cost": "agents.costs",
    "ConsensusProtocol": "protocols.consensus.base",
    "AveragingParams": "protocols.averaged",
    "Agent": "networks.agent",
    "DispatchProtocol": "protocols.dispatch.base",
    "SingleLoop": "protocols.single_loop.protocol",
    "check_live": "protocols.single_loop.links",
    "is_due": "protocols.single_loop.links",
    "with_notice": "protocols.single_loop.links",
    "trim": "averaging.w_msr",
    "Estimate": "privacy.view",
    "Finding": "protocols.base",
    "OpfProtocol": "protocols.opf.protocol",
    "Params": "protocols.base",
    "Protocol": "protocols.base",
    "Section": "inputs.schema",
    "Result": "result",
    "Simulation": "simulation",
    "View": "privacy.view",
    "kron_coefficients": "grid.kron",
    "load_case": "inputs.case",
    "solve_power_flow": "grid.power_flow",
    "audit": "studies.audit",
    "list_scenarios": "scenarios.catalogue",
    "load_scenario": "scenarios.loading",
    "plot_sweep": "reports.plots.sweep",
    "run": "simulation",
    "load_sweep": "analysis.studies.saved",
    "compare": "studies.compare",
    "margin": "studies.margin",
    "summarize": "analysis.studies.summary",
    "sweep": "studies.sweep",
    "weak_points": "studies.weak_points",
}

__all__ = ["GridgossipError", "InfeasibleError", "InputError", "Interrupted", "SolverError"]
__all__ += list(_HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'gridgossip' has no attribute {name!r}")
        # Kept, as a step function that runs as plain Python asks in every round.
        globals()[name] = found = getattr(import_module(f"gridgossip.{_HOMES[name]}"), name)
        return found
