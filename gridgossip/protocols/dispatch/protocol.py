"""Bisection and lambda iteration from the simulator's side: who talks to whom, and when the passes cycle."""

import math
from typing import Any

import networkx as nx
import numpy as np

from gridgossip.agents.bus import Bus
from gridgossip.arrays import Floats
from gridgossip.engines.states import Group
from gridgossip.errors import InputError
from gridgossip.inputs.schema import blame
from gridgossip.networks.graphs import GraphChoice, edge_graph, require_connected
from gridgossip.notices import warn
from gridgossip.protocols import averaged
from gridgossip.protocols.base import Finding
from gridgossip.protocols.cycles import Cycle, find_cycle
from gridgossip.protocols.dispatch.base import DispatchProtocol
from gridgossip.protocols.dispatch.estimator import estimate_units
from gridgossip.protocols.dispatch.params import DispatchParams
from gridgossip.protocols.dispatch.remarks import assumptions, bare_maxima, coarseness, misfit
from gridgossip.protocols.dispatch.secrets import MASK_MW
from gridgossip.protocols.dispatch.system import DispatchSystem
from gridgossip.protocols.dispatch.zones import dispatch
from gridgossip.protocols.nested import AveragedProtocol
from gridgossip.protocols.power_lines import bus_edges, generator_edges
from gridgossip.protocols.unused import warn_unless

_NOISY_PASSES = 10


class LambdaIteration(DispatchProtocol[DispatchParams], AveragedProtocol[DispatchSystem, DispatchParams]):
    Params = DispatchParams
    behaviour = staticmethod(dispatch)
    estimator = estimate_units
    finds_cycles = True

    def create_agents(self) -> None:
        for key in filter(lambda key: getattr(self.system, key), ("events", "profile")):
            raise InputError(
                f"system.{key}: this protocol solves one problem and stops. To follow a change, "
                'use a single-loop one, such as protocol = "dual-admm".'
            )
        if self.system.shares == "nearest":
            warn('system.shares = "nearest" has no effect here, as each bus is an agent with its own load.')
        if self.privacy.defence == "laplace" and not (self.params.passes or self.params.max_passes):
            # Noisy passes never settle, and each spends more of the privacy budget.
            self.params = self.params.model_copy(update={"passes": _NOISY_PASSES})
        warn_unless(self.params, "damping", "relaxation", "omega")
        super().create_agents()
        self._given = self.params
        self.params = self.params.told(self.problem, self.output_reach, self.privacy.defence != "none")
        if bare := bare_maxima(self.params, self.problem):
            warn(bare)
        case = self.system.case
        loads = zip(case.buses.number.tolist(), case.buses.load_mw.tolist(), strict=True) if case else ()
        self.buses = [Bus(self.network, str(number), load) for number, load in loads]
        self._passes_seen = 0
        self._cycle: Cycle | None = None

    def public_share(self) -> float:
        return math.nan if self.system.case else super().public_share()  # there the buses know the demand

    def _has_own_loads(self) -> bool:
        return False  # the search's tolerances follow the share, and all must take the same branches

    def default_graph(self) -> str:
        return "grid" if self.system.case else "ring"

    def graph(self, choice: GraphChoice) -> nx.Graph:
        """With a case there are two layers: the buses, each with its generators, and the generators alone."""
        case = self.system.case
        if not case:
            return super().graph(choice)
        generators, buses = case.generators.names, [bus.name for bus in self.buses]
        if choice.directed:
            raise InputError("a case needs links that run both ways. Remove directed.")
        if choice.family == "grid":
            edges = generator_edges(case) + bus_edges(case)
        elif choice.family:
            edges = [*choice.over(generators).edges, *choice.over(buses).edges]
        else:
            names_buses = not {end for edge in choice.edges for end in edge}.isdisjoint(buses)
            edges = choice.edges + ([] if names_buses else bus_edges(case))
        at_buses = zip(generators, map(str, case.generators.bus.tolist()), strict=True)
        graph = edge_graph([*edges, *at_buses], generators + buses)
        with blame("among the generators"):
            require_connected(graph.subgraph(generators))
        with blame("among the buses"):
            require_connected(graph.subgraph(buses))
        return graph

    def _groups(self) -> list[Group]:
        n, links = len(self.generators), self.network.links
        generators = Group(self.network, range(n))
        if not self.buses:
            return [generators]
        touches_bus = (links.senders >= n) | (links.receivers >= n)
        return [Group(self.network, range(n + len(self.buses)), touches_bus), generators]

    def prepare(self) -> None:
        super().prepare()
        if self.buses:
            averagers, count = self._averaging.averagers[0], len(self.generators)
            for generator, averager in zip(self.generators, averagers, strict=False):
                generator.among_buses, generator.power_scale = averager, self.params.power_unit
            for bus, averager in zip(self.buses, averagers[count:], strict=True):
                bus.averager = averager

    def _entries(self) -> int:
        return max(8, len(self.generators) if self.problem.losses else 0)  # trial prices, or a row of B

    def scored_snapshot(self) -> Floats | None:
        # NumPy reads a price of None as NaN.
        return np.array([(generator.output, generator.price) for generator in self.generators], float).T

    def diagnose(self) -> Finding | None:
        first = self.generators[0]
        if first.passes != self._passes_seen and not self.params.passes and self._in_step():
            self._passes_seen = first.passes
            return self._oscillation(closeness=1e-6)
        return self._progress.diagnose()

    def objection(self) -> Finding | None:
        if trouble := next((generator.trouble for generator in self.generators if generator.trouble), None):
            cycling = self._oscillation(closeness=1e-2) if self._in_step() else None
            return cycling or Finding("stalled", f"The agents gave up: {trouble}.")
        prices = self._prices()
        if prices and max(prices) - min(prices) > 1e-6 * max(self.params.price_unit, abs(prices[0])):
            return Finding(
                "inaccurate", f"The agents stopped at prices from {min(prices):.7g} to {max(prices):.7g}."
            )
        return None

    def remark(self) -> str:
        if averaged.split(self._averaging):
            return super().remark()
        stopped = all(generator.finished and not generator.trouble for generator in self.generators)
        if self._is_lied_to():  # which the settings are not to be blamed for
            return super().remark()
        settled = stopped and not self.network.lies
        return (
            misfit(self.params, self.problem, self._prices(), self.output_reach)
            or super().remark()
            or (coarseness(self._given, self.params, self.problem, self.tolerance()) if settled else "")
        )

    def assumptions(self) -> dict[str, Any]:
        return super().assumptions() | assumptions(self._given, self.params)

    def details(self) -> dict[str, Any]:
        details = super().details() | {"passes": max(generator.passes for generator in self.generators)}
        if self._cycle:
            prices = [price for price, _ in self.generators[0].recent][-self._cycle.period :]
            details["cycle"] = {
                "period": self._cycle.period,
                "amplitude": self._cycle.amplitude,
                "prices": prices,
            }
        return details

    def _noise_deviation(self) -> float:
        return MASK_MW * self.params.power_unit

    def secrets(self) -> dict[str, dict[str, float]]:
        return super().secrets() | {bus.name: {"load": bus.load_mw} for bus in self.buses}

    def public(self) -> dict[str, Any]:
        losses = self.problem.losses
        return super().public() | {"B00": losses.B00 if losses else None}

    def defence_details(self) -> dict[str, Any]:
        details, bare = super().defence_details(), bare_maxima(self.params, self.problem)
        return details | {"warnings": [bare, *details["warnings"]]} if bare else details

    def _in_step(self) -> bool:
        return len({(generator.passes, len(generator.recent)) for generator in self.generators}) == 1

    def _oscillation(self, closeness: float) -> Finding | None:
        if not self.problem.losses or len(self.generators[0].recent) < 6:
            return None
        outputs = np.array([[output for _, output in generator.recent] for generator in self.generators])
        self._cycle = cycle = find_cycle(outputs.T, self.tolerance(), closeness)
        if cycle is None:
            return None
        prices = ", ".join(f"{price:.4f}" for price, _ in list(self.generators[0].recent)[-cycle.period :])
        fix = "" if self.params.proximal else ' Set params.damping = "proximal".'
        return Finding(
            "oscillating",
            f"The passes cycle with period {cycle.period} and a peak-to-peak amplitude of "
            f"{cycle.amplitude:.4g} MW, at the prices {prices}.{fix}",
        )


class Bisection(LambdaIteration):
    """Dispatch without losses: one search for the price."""

    def create_agents(self) -> None:
        if self.system.losses != "none":
            raise InputError('system.losses: bisection has no losses. Use protocol = "lambda-iteration".')
        super().create_agents()
