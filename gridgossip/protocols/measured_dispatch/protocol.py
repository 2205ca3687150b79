"""Measured dispatch from the simulator's side: the true grid on the clock, and the score of the prices."""

import math
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from gridgossip.agents.iso import Decision
from gridgossip.agents.pmu import PMU
from gridgossip.arrays import Floats
from gridgossip.charts import Chart
from gridgossip.errors import InfeasibleError, InputError, SolverError
from gridgossip.grid.market.clearing import Clearing
from gridgossip.grid.market.lines import circuits_of, with_impedances, without
from gridgossip.grid.market.sensitivities import Sensitivities, slack_of
from gridgossip.inputs.schema import blame
from gridgossip.networks.clock import SECOND, Phase, to_ns
from gridgossip.notices import warn
from gridgossip.privacy.handed import HANDED
from gridgossip.protocols.base import TRACED_PER_KEY, Finding, numbers_in
from gridgossip.protocols.measured_dispatch import verdict
from gridgossip.protocols.measured_dispatch.charts import measured_charts
from gridgossip.protocols.measured_dispatch.estimator import read_offers_and_frames
from gridgossip.protocols.measured_dispatch.operator import MeasuringISO
from gridgossip.protocols.measured_dispatch.params import MeasuredParams
from gridgossip.protocols.measured_dispatch.plant import Meters, Stage
from gridgossip.protocols.measured_dispatch.system import MeasuredSystem
from gridgossip.protocols.measured_dispatch.window import pmu_name
from gridgossip.protocols.real_time.protocol import ABSENT, MarketProtocol
from gridgossip.protocols.real_time.system import require_one_island
from gridgossip.protocols.real_time.verdict import misplaced
from gridgossip.protocols.unused import warn_unless

_NO_INJECTION = "Nothing is injected at this bus, so its shift factors cannot be measured."


class MeasuredDispatch(MarketProtocol[MeasuredSystem, MeasuredParams]):
    System, Params = MeasuredSystem, MeasuredParams
    period_s = 1 / 30
    units: ClassVar = {"dispatch": "MW", "overload": "MW", "lmp": "$/MWh", "error": "$/MWh"}
    iso: MeasuringISO
    estimator = read_offers_and_frames

    def create_agents(self) -> None:
        self.network.lies.checked = True
        system, params, case = self.system, self.params, self.system.case
        warn_unless(params, "mode", "measured", "damping")
        self.open_market(params.interval, params.intervals)
        self._end_tick = self.timetable.tick(params.intervals)
        self._at = case.index([agent.offer.bus for agent in self.participants])
        injects = case.buses.load_mw != 0
        with blame("system.case"):
            injects[[slack_of(case), *self._at]] = True
        self._injecting = case.buses.number[injects]
        self._stages = self._plan_stages()
        self._meters = Meters(case, self._injecting, params, self.network.private_seed())
        for k, bus in enumerate(case.buses.number.tolist()):
            PMU(self.network, pmu_name(bus), partial(self._meters.read, k), self._end_tick)
        with blame("system.model_errors"):
            model = with_impedances(case, system.model_errors)
        market = self.network, self.timetable, [agent.name for agent in self.participants]
        self.iso = MeasuringISO(*market, model, system.lines, self._injecting, params)
        self._offers = {agent.name: agent.offer for agent in self.participants}
        self._hopeless: dict[Stage, InfeasibleError] = {}
        self._prices: dict[str, float] = {}  # the latest that the ISO published
        self._error = math.nan
        self._flows = np.zeros(len(system.lines))
        self._collapse: Finding | None = None

    def prepare(self) -> None:
        super().prepare()
        try:
            self._meters.measure(0, self._stage(0), self._schedule())
        except SolverError:
            raise InputError(
                "the AC power flow has no solution at the start. "
                'Check the units and params.fluctuation, or set params.physics = "dc".'
            ) from None
        self.network.clock.every(self.network.period_ns, Phase.PLANT, self._next_frame)

    @cached_property
    def _optima(self) -> dict[Stage, Clearing | None]:
        """The optimum of the true grid at each stage."""
        optima: dict[Stage, Clearing | None] = {}
        for stage in self._stages.values():
            try:
                optima[stage] = stage.optimum(self._offers)
            except InfeasibleError as error:
                optima[stage], self._hopeless[stage] = None, error
        return optima

    @cached_property
    def _within(self) -> verdict.Tolerances:
        best = self._optima[self._stage(self._end_tick)]
        return verdict.Tolerances.fitted(list(self._offers.values()), best, self.params)

    def solve(self) -> dict[str, Any]:
        """The last stage must have an optimum, which is the reference."""
        last = self._stage(self._end_tick)
        if (best := self._optima[last]) is None:
            raise self._hopeless[last]
        return {"dispatch": best.dispatch, "lmp": self.by_bus(best), "overload": 0.0}

    def record(self, interval: int, decision: Decision) -> dict[str, Any]:
        """The grid is as it was in the interval's last frame, without that frame's fluctuation."""
        stage, mode = self._stage(self.network.tick - 1), self.params.mode
        own = {} if decision is ABSENT else self.iso.clearings
        clearings = {kind: own.get(kind) for kind in ("model", "measured")} | {"true": self._optima[stage]}
        prices = {kind: self.by_bus(clearing) for kind, clearing in clearings.items()}
        self._prices = verdict.priced(prices[mode]) or self._prices
        if self._prices and (truth := verdict.priced(prices["true"])):
            self._error = max(abs(price - truth[bus]) for bus, price in self._prices.items())
        if interval + 1 == self.params.intervals and decision.notes and self._error <= self.tolerance():
            warn(f"In the last interval: {' '.join(decision.notes)}")
        try:
            schedule = self._schedule()
            self._flows = stage.line_flows(schedule)
            loading = self.overloads(self._flows) | {"imbalance": stage.imbalance(schedule)}
        except SolverError:  # the next frame ends the run
            loading = dict.fromkeys(("overload", "overloads", "imbalance"))
        return {
            "time_s": (interval + 1) * self.params.interval,
            "dispatch": self._set_points(),
            **loading,
            "lmp": prices,
            "lmp_parts": {kind: self.lmp_parts(clearing) for kind, clearing in clearings.items()},
            "stamps": self.iso.stamps,
            "estimate_time_s": self.iso.estimate_time_s,
            "note": " ".join(decision.notes),
        }

    def series(self, record: dict[str, Any]) -> dict[str, float]:
        traced = {key: record[key] for key in ("dispatch", "overload")}
        traced["lmp"] = record["lmp"][self.params.mode]
        traced |= {f"lmp_{kind}": prices for kind, prices in record["lmp"].items()}
        return dict(numbers_in(traced, most=TRACED_PER_KEY))

    def solution(self) -> dict[str, Any]:
        last = self.records[-1] if self.records else None
        lmp = last["lmp"][self.params.mode] if last else self.by_bus(None)
        measurable, note = set(map(str, self._injecting)), last["note"] if last else "No interval has ended."
        return {
            "dispatch": self._set_points(),
            "lmp": lmp,
            "overload": last and last["overload"],
            "unpriced": {
                bus: note if bus in measurable or self.params.mode == "model" else _NO_INJECTION
                for bus, price in lmp.items()
                if price is None
            },
        }

    def tolerance(self) -> float:
        return self._within.price

    def error(self) -> float:
        """That of the latest prices that the ISO published, against the true ones of the last interval."""
        return self._error

    def diagnose(self) -> Finding | None:
        return self._collapse

    def objection(self) -> Finding | None:
        within, best = self._within, self._optima[self._stage(self._end_tick)]
        finding = verdict.objection(self.records, self.params.mode, within.mw)
        if finding or not best or not self.error() <= within.price:
            return finding
        outputs = self._set_points()
        if astray := misplaced(self._offers, outputs, best, within.price, within.mw):
            astray = astray._replace(reason=f"The prices are right, but {astray.reason}")
        return (
            verdict.disobedience(outputs, self.iso.set_points, within.mw)
            or verdict.infeasibility(self.records[-1], within.mw)
            or astray
            or verdict.unused_line(self.system.lines, self._flows, best, within)
        )

    def remark(self) -> str:
        if not self.records:
            return ""
        quantum = max(link.quantum or 0.0 for link in self.network.links.models)
        frame_s = self.network.period_ns / SECOND
        return verdict.remark(
            self.records, self.system, self.params, self._within, frame_s, quantum, bool(self.network.lies)
        )

    def assumptions(self) -> dict[str, Any]:
        params = self.params
        return {
            "interval_s": params.interval,
            "window": params.stamps,
            "noise_mw": params.noise,
            "damping": params.damping,
            "curvature": params.curvature,
            "iso_knows": "the nominal loads, the line limits, and the case with any system.model_errors",
        }

    def details(self) -> dict[str, Any]:
        if self.records:
            with suppress(SolverError):  # a grid that has collapsed has no angles
                self._stage(self.network.tick - 1).warn_of_angles(self._schedule())
        best = self._optima.get(self._stage(self.network.tick - 1))
        binding = np.flatnonzero(abs(best.line_prices) > 1e-6).tolist() if best else []
        networks = {"model": self.iso.model, "measured": self.iso.estimate, "true": best and best.network}
        return {
            "intervals": self.records,
            "sensitivities": {
                kind: network and self._factors(network, binding) for kind, network in networks.items()
            },
        }

    def secrets(self) -> dict[str, dict[str, float]]:
        return super().secrets() | self._loads()

    def knowledge(self, name: str) -> dict[str, Any]:
        return {HANDED: self._loads()} if name == self.iso.name else super().knowledge(name)

    def public(self) -> dict[str, Any]:
        """Each unit is registered at its bus."""
        units: dict[str, list[str]] = {pmu_name(bus): [] for bus in self.system.case.buses.number.tolist()}
        for name, offer in self._offers.items():
            units[pmu_name(offer.bus)].append(name)
        return {"units_at": units}

    def charts(self, reference: dict[str, Any] | None) -> list[Chart]:
        optima = [self._optimum_at_end(k + 1) for k in range(len(self.records))]
        return measured_charts(self.records, optima, self.system.outages)

    def agent_errors(self) -> list[float]:
        return self.distances(self._optimum_at_end(len(self.records)))

    def _loads(self) -> dict[str, dict[str, float]]:
        buses = self.system.case.buses
        loads = zip(buses.number.tolist(), buses.load_mw.tolist(), strict=True)
        return {pmu_name(bus): {"load": load} for bus, load in loads if load}

    def _optimum_at_end(self, intervals: int) -> dict[str, float] | None:
        best = self._optima.get(self._stage(self.timetable.tick(intervals) - 1))
        return best.dispatch if best else None

    def _plan_stages(self) -> dict[int, Stage]:
        """The true grid from each tick at which it changes."""
        case, out, grids = self.system.case, set[int](), {0: self.system.case}
        for outage in sorted(self.system.outages, key=lambda outage: outage.at):
            with blame(f"system.outages: {outage.line}"):
                out |= circuits_of(case, outage.line).keys()
                require_one_island(grid := without(case, out))
            if (tick := round(to_ns(outage.at) / self.network.period_ns)) < self._end_tick:
                grids[tick] = grid
            else:
                warn(f"The run ends before the outage of {outage.line} at {outage.at:g} s.")
        lines = self.system.lines
        with blame("system.case"):
            try:
                return {tick: Stage(case, grid, lines, self.params.physics) for tick, grid in grids.items()}
            except SolverError as error:
                raise InputError(f'{error} Or set params.physics = "dc".') from None

    def _stage(self, tick: int) -> Stage:
        return self._stages[max((start for start in self._stages if start <= tick), default=0)]

    def _set_points(self) -> dict[str, float]:
        return {agent.name: agent.output_mw for agent in self.participants}

    def _schedule(self) -> Floats:
        loads, outputs = self.system.case.buses.load_mw, [agent.output_mw for agent in self.participants]
        return np.asarray(np.bincount(self._at, outputs, len(loads)) - loads)

    def _next_frame(self) -> None:
        tick = self.network.tick
        if tick < self._end_tick and not self._collapse:
            try:
                self._meters.measure(tick, self._stage(tick), self._schedule())
            except SolverError:
                reason = (
                    f"At {self.network.time:.4g} s the AC power flow had no solution: the grid collapsed."
                )
                self._collapse = Finding("diverged", reason)

    def _factors(self, network: Sensitivities, binding: list[int]) -> dict[str, Any]:
        buses, lines = list(map(str, network.buses.tolist())), self.system.lines
        return {
            "shift_factors": {
                lines[k].name: dict(zip(buses, network.shift_factors[k].tolist(), strict=True))
                for k in binding
            },
            "loss_factors": dict(zip(buses, network.loss_factors.tolist(), strict=True)),
        }
