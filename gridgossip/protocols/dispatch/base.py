"""The economic dispatch problem as a protocol: its generators, its reference and its error."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import networkx as nx
import numpy as np

from gridgossip.agents.generator import Generator, LossRow
from gridgossip.arrays import Floats
from gridgossip.charts import Chart
from gridgossip.errors import InfeasibleError, InputError
from gridgossip.grid import economic_dispatch
from gridgossip.grid.costs import Quadratic
from gridgossip.networks.agent import Behaviour, require_steps
from gridgossip.networks.graphs import GraphChoice, edge_graph
from gridgossip.networks.links import list_names
from gridgossip.protocols.base import Finding, Protocol
from gridgossip.protocols.dispatch.charts import dispatch_charts
from gridgossip.protocols.dispatch.fleet_params import FleetParams
from gridgossip.protocols.dispatch.system import DispatchSystem
from gridgossip.protocols.power_lines import generator_edges

_MW_PER_COST_GAP = 1e3
"""Where the optimum is not unique, a relative cost gap of 1e-6 counts as an error of 1e-3 MW."""

_RUNAWAY_PRICE = 1e30
"""Beyond any trial price or stand-in for infinity, and far short of an overflow."""

FleetParamsT = TypeVar("FleetParamsT", bound=FleetParams)


class DispatchProtocol(Protocol[DispatchSystem, FleetParamsT]):
    """Subclass this and write `behaviour`. The `[system]` table, the reference and the error come with it."""

    System, Params = DispatchSystem, FleetParams
    units: ClassVar = {"dispatch": "MW", "price": "$/MWh", "cost": "$/h"} | dict.fromkeys(
        ("losses", "mismatch", "error"), "MW"
    )
    agent_error_label = "Distance of the output from the reference (MW)"

    @staticmethod
    @abstractmethod
    def behaviour(agent: Generator, params: Any) -> Behaviour[None]:
        """What each generator does. It keeps its answer in `agent.output`, and any price in `agent.price`."""

    def create_agents(self) -> None:
        fleet = self.system.fleet(self.params)
        self.problem = self.system.problem(fleet)
        losses, program = self.problem.losses, self._program
        self.generators = []
        for k, unit in enumerate(fleet):
            row = LossRow(k, losses.B[k].copy(), float(losses.B0[k]), losses.B00) if losses else None
            self.generators.append(Generator(self.network, unit, row, self.public_share(), program))

    def graph(self, choice: GraphChoice) -> nx.Graph:
        if choice.family == "grid" and (case := self.system.case):
            return edge_graph(generator_edges(case), case.generators.names)
        return super().graph(choice)

    def public_share(self) -> float:
        """The demand per generator, as each is told it at the start."""
        return self.problem.demand / len(self.problem.units)

    def solve(self) -> dict[str, Any]:
        """A unit that has crashed for good, and that the others go on without, stays at its set point."""
        units = list(self.problem.units)
        frozen = sorted(self.excused().intersection(range(len(units))))
        for k in frozen:
            units[k] = replace(
                units[k], pmin=self.generators[k].output, pmax=self.generators[k].output, zones=()
            )
        try:
            self._optimum = optimum = economic_dispatch.solve(replace(self.problem, units=units))
        except InfeasibleError as error:
            if not frozen:
                raise
            held = list_names([f"{units[k].name} at {units[k].pmax:.6g} MW" for k in frozen])
            raise InfeasibleError(f"{error} A lasting crash holds {held}.") from None
        for generator, unit, output in zip(self.generators, self.problem.units, optimum.outputs, strict=True):
            given = generator.unit
            if (unit.pmax < given.pmax and output > unit.pmax - 1) or (
                unit.pmin > given.pmin and output < unit.pmin + 1
            ):
                raise InputError(f"unit {unit.name}: its best output has no bound. Give it finite limits.")
        return self._describe(optimum.outputs, optimum.price)

    def solution(self) -> dict[str, Any]:
        prices = self._prices()
        return self._describe(self._outputs(), prices[0] if prices else None)

    def error(self) -> float:
        problem, optimum, outputs = self.problem, self._optimum, self._outputs()
        mismatch = abs(problem.mismatch(outputs))
        if optimum.unique:
            return max(float(abs(outputs - optimum.outputs).max()), mismatch)
        cost_gap = abs(problem.cost(outputs) - optimum.cost) / max(abs(optimum.cost), 1.0)
        forbidden = np.maximum(problem.depths(outputs), abs(outputs - outputs.clip(*problem.limits())))
        return max(cost_gap * _MW_PER_COST_GAP, mismatch, float(forbidden.max()))

    def diagnose(self) -> Finding | None:
        """The limits bound the outputs, and so the error. Only the prices can show divergence."""
        for generator in self.generators:
            if generator.price is not None and _RUNAWAY_PRICE < abs(generator.price) < math.inf:
                return Finding(
                    "diverged",
                    f"The prices grow without bound: {generator.name}'s reached {generator.price:.3g} $/MWh.",
                )
        return None

    def details(self) -> dict[str, Any]:
        return super().details() | ({"unique": self._optimum.unique} if hasattr(self, "_optimum") else {})

    def secrets(self) -> dict[str, dict[str, float]]:
        secrets = {}
        for unit in (generator.unit for generator in self.generators):
            cost = {"a": unit.cost.a, "b": unit.cost.b} if isinstance(unit.cost, Quadratic) else {}
            limits = {"pmin": unit.pmin, "pmax": unit.pmax}
            secrets[unit.name] = cost | {name: mw for name, mw in limits.items() if math.isfinite(mw)}
        return secrets

    def public(self) -> dict[str, Any]:
        return super().public() | {"share_mw": self.public_share()}

    def charts(self, reference: dict[str, Any] | None) -> list[Chart]:
        return dispatch_charts(self.problem.units, self._outputs().tolist(), reference)

    def agent_errors(self) -> Floats:
        buses = len(self.network.by_name) - len(self.generators)
        return np.append(abs(self._outputs() - self._optimum.outputs), np.full(buses, np.nan))

    def _program(self, agent: Generator) -> Behaviour[None]:
        return require_steps(self.behaviour(agent, self.params))

    def _outputs(self) -> Floats:
        return np.array([generator.output for generator in self.generators])

    def _prices(self) -> list[float]:
        excused = self.excused()
        return [g.price for g in self.generators if g.price is not None and g.index not in excused]

    def _describe(self, outputs: Floats, price: float | None) -> dict[str, Any]:
        problem = self.problem
        return {
            "dispatch": {
                unit.name: output for unit, output in zip(problem.units, outputs.tolist(), strict=True)
            },
            "price": price,
            "cost": problem.cost(outputs),
            "losses": problem.loss(outputs),
            "mismatch": problem.mismatch(outputs),
        }
