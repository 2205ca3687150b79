"""A real-time market from the simulator's side: an ISO, those who trade with it, and a round an interval."""

import math
from abc import abstractmethod
from typing import Any, TypeVar

import networkx as nx

from gridgossip.agents import iso
from gridgossip.agents.iso import ISO, Decision
from gridgossip.agents.participant import Participant
from gridgossip.agents.timetable import Timetable
from gridgossip.arrays import Floats
from gridgossip.errors import InputError
from gridgossip.grid.market.clearing import Clearing
from gridgossip.inputs.schema import blame
from gridgossip.networks.clock import Phase, to_ns
from gridgossip.networks.graphs import GraphChoice, edge_graph
from gridgossip.protocols.base import Protocol
from gridgossip.protocols.real_time.estimator import read_offers, terms_of
from gridgossip.protocols.real_time.params import MarketParams
from gridgossip.protocols.real_time.system import MarketSystem, require_one_island

OVERLOAD_MW = 1e-7
"""Anything smaller is the solvers' rounding, or this share of a limit below 1 MW."""
ABSENT = Decision(None, ("The ISO did not dispatch in this interval.",))

_FEWEST_TICKS, _MOST_TICKS = 20, 900_000  # room for each step of an interval; short of the monitor's patience


SystemT = TypeVar("SystemT", bound=MarketSystem)
ParamsT = TypeVar("ParamsT", bound=MarketParams)


class MarketProtocol(Protocol[SystemT, ParamsT]):
    """A subclass calls `open_market` as it creates its agents, and makes a record of each interval."""

    iso: ISO
    estimator = read_offers
    agent_error_label = "Distance of the output from the optimum, in the latest interval (MW)"

    def open_market(self, interval_s: float, intervals: int) -> None:
        """Check the grid, fix the timetable, and create the generators and elastic demands."""
        ticks = round(to_ns(interval_s) / self.network.period_ns)
        if not _FEWEST_TICKS <= ticks <= _MOST_TICKS:
            raise InputError(
                f"an interval of {interval_s:g} s lasts {ticks:,} ticks. "
                f"Choose network.period so that it lasts from {_FEWEST_TICKS} to {_MOST_TICKS:,}."
            )
        with blame("system.case"):
            require_one_island(self.system.case)
        self.timetable = Timetable(ticks, intervals)
        offers = self.system.offers()
        starts = self.system.starting_outputs([offer for _, offer in offers])
        self.participants = [
            Participant(self.network, name, offer, iso.NAME, self.timetable, start)
            for (name, offer), start in zip(offers, starts, strict=True)
        ]
        self.records: list[dict[str, Any]] = []
        self._decision_seen: Decision | None = None
        self._series: dict[str, float] = {}

    def default_graph(self) -> str:
        return "star"

    def graph(self, choice: GraphChoice) -> nx.Graph:
        """Each DER is linked to its aggregator, and everyone else to the ISO. Nobody relays."""
        agents = self.network.by_name
        needed = [(name, getattr(agents[name], "buyer", iso.NAME)) for name in agents if name != iso.NAME]
        if choice.directed:
            raise InputError("a market needs links that run both ways. Remove directed.")
        if choice.family == "star":
            return edge_graph(needed, list(agents))
        graph = None if choice.family == "grid" else super().graph(choice)
        for ends in needed:
            if graph is None or not graph.has_edge(*ends):
                raise InputError(
                    'a market needs the link {}-{}, as nobody relays. Use "star", '
                    "or an edge list that has it.".format(*ends)
                )
        return graph

    def prepare(self) -> None:
        self._decision_seen = self.iso.decision
        interval_ns = self.timetable.interval_ticks * self.network.period_ns
        self.network.clock.every(interval_ns, Phase.PLANT, self._end_interval)

    @abstractmethod
    def record(self, interval: int, decision: Decision) -> dict[str, Any]:
        """Describe the interval that has just ended."""

    @abstractmethod
    def series(self, record: dict[str, Any]) -> dict[str, float]:
        """The numbers of a record that go into the trace."""

    def rounds(self) -> int:
        return len(self.records)

    def trace(self) -> dict[str, float]:
        return self._series

    def secrets(self) -> dict[str, dict[str, float]]:
        agents = self.network.by_name.values()
        return {agent.name: terms_of(agent.offer) for agent in agents if isinstance(agent, Participant)}

    def by_bus(self, clearing: Clearing | None, values: Floats | None = None) -> dict[str, float | None]:
        """A clearing's LMPs, or other values in their order, with None at each bus that it does not price."""
        known = {}
        if clearing:
            numbers = (clearing.lmp if values is None else values).tolist()
            known = dict(zip(clearing.network.buses.tolist(), numbers, strict=True))
        return {str(bus): known.get(bus) for bus in self.system.case.buses.number.tolist()}

    def lmp_parts(self, clearing: Clearing | None) -> dict[str, Any] | None:
        if not clearing:
            return None
        return {
            "energy": clearing.energy,
            "congestion": self.by_bus(clearing, clearing.congestion),
            "loss": self.by_bus(clearing, clearing.loss),
        }

    def overloads(self, flows_mw: Floats) -> dict[str, Any]:
        """The largest overload, and that of each line that has one."""
        excess = {
            line.name: abs(flow) - line.limit_mw
            for line, flow in zip(self.system.lines, flows_mw.tolist(), strict=True)
            if abs(flow) > line.limit_mw + OVERLOAD_MW * min(1.0, line.limit_mw)
        }
        return {"overload": max(excess.values(), default=0.0), "overloads": excess}

    def distances(self, optimum: dict[str, float] | None) -> list[float]:
        """Each agent's distance from its output in an optimum, in the last interval."""
        outputs = self.records[-1]["dispatch"] if self.records else {}
        gaps = {name: abs(outputs.get(name, math.nan) - best) for name, best in (optimum or {}).items()}
        return [gaps.get(name, math.nan) for name in self.network.by_name]

    def _end_interval(self) -> None:
        if len(self.records) == self.timetable.intervals:
            return
        decision = ABSENT if self.iso.decision is self._decision_seen else self.iso.decision
        self._decision_seen = self.iso.decision
        self.records.append(self.record(len(self.records), decision))
        self._series = self.series(self.records[-1])
        self.iso.on_duty = len(self.records) < self.timetable.intervals
