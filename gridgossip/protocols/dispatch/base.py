"""The economic dispatch problem as a protocol: its generators, its reference and its error."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, TypeVar

import networkx as nx
import numpy as np

from gridgossip.agents.generator import Generator, LossRow
from gridgossip.arrays import Floats
from gridgossip.charts import Chart
from gridgossip.grid.costs import Quadratic
from gridgossip.networks.agent import Behaviour, require_steps
from gridgossip.networks.graphs import GraphChoice, edge_graph
from gridgossip.protocols.base import Finding, Protocol
from gridgossip.protocols.dispatch.charts import dispatch_charts
from gridgossip.protocols.dispatch.fleet_params import FleetParams
from gridgossip.protocols.dispatch.system import DispatchSystem
from gridgossip.protocols.dispatch.verdict import ScoredParams, Verdict, bounded_problem, tolerance
from gridgossip.protocols.power_lines import generator_edges

_RUNAWAY_PRICE = 1e30
"""Beyond any trial price or stand-in for infinity, and far short of an overflow."""

FleetParamsT = TypeVar("FleetParamsT", bound=FleetParams)


class DispatchProtocol(Protocol[DispatchSystem, FleetParamsT]):
    """Subclass this and write `behaviour`. The `[system]` table, the reference and the error come with it."""

    System, Params = DispatchSystem, ScoredParams
    units: ClassVar = {"dispatch": "MW", "price": "$/MWh", "cost": "$/h"} | dict.fromkeys(
        ("losses", "mismatch", "error"), "MW"
    )
    agent_error_label = "Distance of the output from the reference (MW)"

    @staticmethod
    @abstractmethod
    def behaviour(agent: Generator, params: Any) -> Behaviour[None]:
        """What each generator does. It keeps its answer in `agent.output`, and any price in `agent.price`."""

    def create_agents(self) -> None:
        self.system = self.system.with_shunts_as_load()
        fleet = self.system.fleet(self.params)
        self.problem, self.reach = bounded_problem(self.system, fleet)
        fleet = self.system.narrowed(fleet, self.problem, self.reach)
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
        excused = self.excused()
        frozen = {k: generator.output for k, generator in enumerate(self.generators) if k in excused}
        self._verdict = Verdict(self.problem, self.params, frozen)
        return self._describe(self._verdict.optimum.outputs, self._verdict.optimum.price)

    def solution(self) -> dict[str, Any]:
        prices = self._prices()
        return self._describe(self._outputs(), prices[0] if prices else None)

    def error(self) -> float:
        return self._verdict.error(self._outputs())

    def tolerance(self) -> float:
        return tolerance(self.problem, self.params)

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
        unique = {"unique": self._verdict.optimum.unique} if hasattr(self, "_verdict") else {}
        return super().details() | unique | self.system.checked_by_power_flow(self.problem, self._outputs())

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
        return np.append(self._verdict.distances(self._outputs()), np.full(buses, np.nan))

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
