"""DER aggregation from the simulator's side: who takes part, and how each interval is scored."""

import math
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from gridgossip.agents.aggregator import Aggregator, AnyBid
from gridgossip.agents.iso import Decision
from gridgossip.agents.participant import Participant
from gridgossip.agents.state_estimator import Estimate, StateEstimator
from gridgossip.arrays import Floats
from gridgossip.charts import Chart
from gridgossip.errors import InfeasibleError, InputError
from gridgossip.grid.market.bids import CornerBid, ExactBid, MeritOrderBid, lower_faces
from gridgossip.grid.market.clearing import Clearing, clear
from gridgossip.grid.market.fleet import Fleet
from gridgossip.grid.market.sensitivities import dc_angles, dc_sensitivities, slack_of
from gridgossip.grid.market.union_jack import UnionJackBid
from gridgossip.inputs.schema import blame
from gridgossip.networks.clock import SECOND, ticks_in, to_ns
from gridgossip.networks.links import list_names
from gridgossip.networks.network import describe_faults
from gridgossip.notices import warn
from gridgossip.protocols.aggregation import verdict
from gridgossip.protocols.aggregation.charts import bid_chart, interval_charts
from gridgossip.protocols.aggregation.equivalents import EquivalentISO
from gridgossip.protocols.aggregation.estimator import estimate_fleets
from gridgossip.protocols.aggregation.factors import FactorISO
from gridgossip.protocols.aggregation.params import DEFAULT_INTERVALS, INTERVAL_S, AggregationParams
from gridgossip.protocols.aggregation.plant import Plant, State
from gridgossip.protocols.aggregation.system import AggregationSystem
from gridgossip.protocols.angles import warn_of_angles
from gridgossip.protocols.base import TRACED_PER_KEY, Finding, numbers_in
from gridgossip.protocols.cycles import Cycle
from gridgossip.protocols.real_time.protocol import MarketProtocol
from gridgossip.protocols.unused import warn_unless

_DRAWN_DERS = 50  # a surface has a face for each pair
_HEADLINE = ("dispatch", "cost", "overload", "lmp")
_FORMS = {MeritOrderBid: "merit-order", ExactBid: "exact", CornerBid: "corners", UnionJackBid: "union-jack"}


def make_bid(fleet: Fleet, limits_mw: Floats, params: AggregationParams) -> AnyBid:
    """What an aggregator bids, by the market's public rules."""
    if params.bid == "factors":
        return MeritOrderBid.of(fleet)
    if params.bid == "union-jack":
        return UnionJackBid.of(fleet, limits_mw[0], params.M, within_limit=params.box == "limit")
    if ExactBid.most_rows(fleet) <= params.max_bid_rows:
        return ExactBid.of(fleet)
    return CornerBid.of(fleet, edition=len(fleet.buses))  # a fleet only ever grows


class Aggregation(MarketProtocol[AggregationSystem, AggregationParams]):
    System, Params = AggregationSystem, AggregationParams
    units: ClassVar = (
        dict.fromkeys(("dispatch", "overload", "overloads", "flows", "imbalance", "awards"), "MW")
        | dict.fromkeys(("lmp", "lmp_parts", "aggregator_lmp"), "$/MWh")
        | dict.fromkeys(("cost", "gap"), "$/h")
    )
    error_label = "Relative cost gap, or overload or imbalance (MW)"
    iso: FactorISO | EquivalentISO
    estimator = estimate_fleets

    def create_agents(self) -> None:
        self.network.lies.checked = True
        system, params = self.system, self.params
        self.open_market(INTERVAL_S, params.intervals or system.profile_length() or DEFAULT_INTERVALS)
        self._critical, lines = system.critical_lines(), system.lines
        self._check_params()
        with blame("system.case"):
            self._model, slack = dc_sensitivities(system.case, lines), slack_of(system.case)
        self._create_aggregators()
        self._resources = self.participants + self.ders
        offers = [resource.offer for resource in self._resources]
        self._plant = Plant(self._model, int(self._model.buses[slack]), offers, len(self.participants))
        self._estimate: Estimate | None = None
        self._best: Clearing | None = None  # of the last interval
        market = (
            self.network,
            self.timetable,
            [agent.name for agent in (*self.participants, *self.aggregators)],
        )
        if params.bid == "factors":
            self.iso = FactorISO(*market, self._model, system.loads_in, params)
            StateEstimator(self.network, self.timetable, lambda: self._estimate)
        else:
            sites = {
                agent.name: np.unique([der.offer.bus for der in self.ders if der.buyer == agent.name])
                for agent in self.aggregators
            }
            model = self._model.only(self._critical)
            self.iso = EquivalentISO(*market, model, system.loads_in, sites, params.penalty)

    def prepare(self) -> None:
        super().prepare()
        if isinstance(self.iso, EquivalentISO):
            self.iso.reply_ticks = self.network.round_trip_ticks() + 2
            if (expected := self.params.round_trip) is not None:
                self.iso.reply_ticks = max(2, ticks_in(to_ns(expected), self.network.period_ns))

    @cached_property
    def _optima(self) -> list[dict[str, Any]]:
        """Each interval's dispatch with explicit DERs and every limit hard."""
        offers = {resource.name: resource.offer for resource in self._resources}
        solved: dict[bytes, dict[str, Any]] = {}
        optima, last = [], self.system.loads_in(self.timetable.intervals - 1).tobytes()
        for interval in range(self.timetable.intervals):
            loads = self.system.loads_in(interval)
            if (key := loads.tobytes()) not in solved:
                try:
                    best = clear(self._model, loads, offers)
                    state = State(np.array(list(best.dispatch.values())), best.flows_mw, best.cost, 0.0)
                    solved[key] = self._describe(state, best) | {"gap": 0.0}
                    self._best = best if key == last else self._best
                except InfeasibleError as error:
                    solved[key] = dict.fromkeys(_HEADLINE) | {"note": str(error)}
            optima.append(solved[key])
        return optima

    @cached_property
    def _tolerances(self) -> verdict.Tolerances:
        offers, ders = ([agent.offer for agent in agents] for agents in (self._resources, self.ders))
        return verdict.Tolerances.fitted(offers, ders, self._optima[-1]["cost"] or 0.0, self.params.accuracy)

    def solve(self) -> dict[str, Any]:
        """The last interval must have a solution."""
        if self._optima[-1]["cost"] is None:
            raise InfeasibleError(self._optima[-1]["note"])
        if hopeless := [str(k) for k, best in enumerate(self._optima, start=1) if best["cost"] is None]:
            warn(f"These intervals have no feasible dispatch: {list_names(hopeless)}.")
        return _with_headline(self._optima)

    def record(self, interval: int, decision: Decision) -> dict[str, Any]:
        loads, count = self.system.loads_in(interval), len(self.participants)
        state = self._plant.settle([resource.output_mw for resource in self._resources], loads)
        by_site: dict[str, dict[int, float]] = {agent.name: {} for agent in self.aggregators}
        for der in self.ders:
            site = by_site[der.buyer]
            site[der.offer.bus] = site.get(der.offer.bus, 0.0) + der.output_mw
        injections = self._plant.by_bus(state.outputs_mw[:count]) - loads
        self._estimate = Estimate(interval + 1, state.flows_mw, injections, by_site)

        clearing, best = decision.clearing, self._optima[interval]
        awards = {name: a for name, a in self.iso.awards.items() if clearing and name in clearing.dispatch}
        notes = [*decision.notes, *([best["note"]] if best["cost"] is None else [])]
        return self._describe(state, clearing) | {
            "gap": None if best["cost"] is None else state.cost - best["cost"],
            "awards": {name: award.output_mw for name, award in awards.items()},
            "aggregator_lmp": {name: a.price for name, a in awards.items() if a.price is not None},
            "note": " ".join(dict.fromkeys(notes)),
        }

    def series(self, record: dict[str, Any]) -> dict[str, float]:
        traced = {key: record[key] for key in (*_HEADLINE, "gap", "flows", "awards", "aggregator_lmp")}
        return dict(numbers_in(traced, most=TRACED_PER_KEY))

    def solution(self) -> dict[str, Any]:
        return _with_headline(self.records)

    def tolerance(self) -> float:
        return self._tolerances.gap

    def error(self) -> float:
        return self._tolerances.error(self.records[-1]) if self.records else math.nan

    def objection(self) -> Finding | None:
        if cycle := self._cycle():
            return verdict.oscillation(self.records, cycle)
        if self.error() > self.tolerance():
            still = self._tolerances.still_mw
            cycling = verdict.broken_cycle(self._at_last_loads(), still)
            return cycling or verdict.fault(self.records, describe_faults(self.network), still)
        if self.params.accuracy or not self._best or not self.records:
            return None
        units, ders = ({a.name: a.offer for a in agents} for agents in (self.participants, self.ders))
        return verdict.misplaced_output(units, ders, self.records[-1], self._best)

    def remark(self) -> str:
        if not self.records:
            return ""
        if self._best and self.records[-1]["overload"]:
            needed, penalty = float(abs(self._best.line_prices).max()), self._penalty()
            if needed >= penalty:
                return (
                    f"Relief costs {needed:,.6g} $/MWh, so the ISO would sooner pay params.overload_penalty, "
                    f"{penalty:,.6g}: raise it."
                )
        if self.params.bid == "factors":
            return ""
        critical = {self.system.lines[k].name for k in self._critical}
        if exposed := [name for name in self.records[-1]["overloads"] if name not in critical]:
            return f"Only critical lines are protected: add {list_names(exposed)} to system.critical."
        if self.params.round_trip is not None and "had no answer" in self.records[-1]["note"]:
            return "If the answers are only late, raise params.round_trip."
        if self.params.bid == "union-jack" and not self.records[-1]["note"]:
            return 'Whole triangles give up line capacity: raise params.M, or use bid = "exact".'
        return ""

    def assumptions(self) -> dict[str, Any]:
        told: dict[str, Any] = {
            "interval_s": INTERVAL_S,
            "overload_penalty": self._penalty(),
            "iso_knows": "the grid, the loads of the coming interval, and each aggregator's buses",
        }
        if isinstance(self.iso, EquivalentISO) and self.params.bid == "exact":
            told["round_trip_s"] = self.iso.reply_ticks * self.network.period_ns / SECOND
        return told

    def details(self) -> dict[str, Any]:
        if self.records and (case := self.system.case).branches.angle_limited.any():
            outputs = self._plant.by_bus(np.array(list(self.records[-1]["dispatch"].values())))
            warn_of_angles(case, dc_angles(case, outputs - self.system.loads_in(len(self.records) - 1)))
        lines = [self.system.lines[k] for k in self._critical]
        details: dict[str, Any] = {
            "critical": {line.name: line.limit_mw for line in lines},
            "bids": {
                name: {"form": _FORMS[type(bid)], **bid._asdict()} for name, bid in self.iso.bids.items()
            },
        }
        if isinstance(self.iso, EquivalentISO):
            details["queries"] = self.iso.queries
        if self.params.bid == "exact" and len(lines) == 1:
            fleets = {agent.name: agent.fleet for agent in self.aggregators if agent.fleet}
            details["surfaces"] = {
                name: lower_faces(fleet) for name, fleet in fleets.items() if len(fleet.buses) <= _DRAWN_DERS
            }
        if cycle := self._cycle():
            details["cycle"] = {"period": cycle.period, "amplitude": cycle.amplitude}
        return details

    def public(self) -> dict[str, Any]:
        """Each DER is registered with its aggregator and its bus."""
        return {
            "sites": {
                agent.name: {der.name: der.offer.bus for der in self.ders if der.buyer == agent.name}
                for agent in self.aggregators
            }
        }

    def charts(self, reference: dict[str, Any] | None) -> list[Chart]:
        limits = {self.system.lines[k].name: self.system.lines[k].limit_mw for k in self._critical}
        return [
            *interval_charts(self.records, self._optima, limits, self._cycle()),
            bid_chart(self.aggregators, self.iso.bids, list(limits)),
        ]

    def agent_errors(self) -> list[float]:
        return self.distances(self._optima[len(self.records) - 1]["dispatch"])

    def _check_params(self) -> None:
        params = self.params
        if params.bid == "union-jack" and len(self._critical) != 1:
            raise InputError(
                f"params.bid: a union-jack bid covers one critical line, not {len(self._critical)}. "
                'Name one in system.critical, or use "exact".'
            )
        warn_unless(params, "bid", "factors", "factors")
        warn_unless(params, "bid", "union-jack", "M", "box")
        warn_unless(params, "bid", "exact", "max_bid_rows", "round_trip")

    def _create_aggregators(self) -> None:
        params, self.ders = self.params, []
        bidding = partial(make_bid, params=params)
        self.aggregators = [
            Aggregator(self.network, name, self.timetable, bidding, needs_lines=params.bid != "factors")
            for name in dict.fromkeys(row.aggregator for row in self.system.ders)
        ]
        for k, row in enumerate(self.system.ders, start=1):
            name, idle = row.name or f"D{k}", max(row.offer().pmin_mw, 0.0)
            with blame(f"system.ders: {name}"):
                self.system.case.index(row.bus)
                self.ders.append(
                    Participant(self.network, name, row.offer(), row.aggregator, self.timetable, idle)
                )

    def _describe(self, state: State, clearing: Clearing | None) -> dict[str, Any]:
        names = (resource.name for resource in self._resources)
        return {
            "dispatch": dict(zip(names, state.outputs_mw.tolist(), strict=True)),
            "cost": state.cost,
            **self.overloads(state.flows_mw),
            "lmp": self.by_bus(clearing),
            "lmp_parts": self.lmp_parts(clearing),
            "flows": {self.system.lines[k].name: float(state.flows_mw[k]) for k in self._critical},
            "imbalance": state.imbalance_mw,
        }

    def _cycle(self) -> Cycle | None:
        return verdict.lasting_cycle(self._at_last_loads(), self._tolerances.still_mw)

    def _penalty(self) -> float:
        return self.params.penalty(self.iso.offers.values())

    def _at_last_loads(self) -> list[dict[str, Any]]:
        """The intervals since the loads last changed, as a cycle of the loads is none of ours."""
        start = end = len(self.records)
        while start and self._optima[start - 1] is self._optima[end - 1]:
            start -= 1
        return self.records[start:]


def _with_headline(intervals: list[dict[str, Any]]) -> dict[str, Any]:
    """The last interval's main figures, and then every interval."""
    return {key: intervals[-1][key] if intervals else None for key in _HEADLINE} | {"intervals": intervals}
