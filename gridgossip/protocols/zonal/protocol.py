"""Zonal price control from the simulator's side: the grid on the clock, the load schedule, the verdict."""

import logging
import math
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

from gridgossip.errors import InfeasibleError, InputError, SolverError
from gridgossip.grid.dynamics.plant import Collapse, Plant
from gridgossip.grid.dynamics.rest import Condition, find_rest
from gridgossip.networks.clock import SECOND, Phase, to_ns
from gridgossip.networks.graphs import GraphChoice
from gridgossip.protocols.base import TRACED_PER_KEY, Finding, Protocol, numbers_in
from gridgossip.protocols.zonal.continuous import Continuous
from gridgossip.protocols.zonal.layout import lay_out
from gridgossip.protocols.zonal.links import link_graph
from gridgossip.protocols.zonal.params import ZonalParams
from gridgossip.protocols.zonal.readings import Readings
from gridgossip.protocols.zonal.sampled import Sampled
from gridgossip.protocols.zonal.stability import Mode, weakest_mode
from gridgossip.protocols.zonal.stages import StageScore
from gridgossip.protocols.zonal.system import ZonalSystem

LAST_STAGE_S = 300.0

logger = logging.getLogger("gridgossip")


class Zonal(Protocol[ZonalSystem, ZonalParams]):
    System = ZonalSystem
    Params = ZonalParams
    period_s = 0.1
    units = dict.fromkeys(("error", "prices", "tie_flows", "losses", "generation", "voltages"), "p.u.") | {
        "frequency_deviation": "rad/s",
        "frequency": "rad/s",
    }
    connected = False  # cells with prices of their own do not talk; `link_graph` checks each

    def create_agents(self) -> None:
        self._period_s = self.network.period_ns / SECOND
        self.layout = layout = lay_out(self.system, self.params)
        kind = Sampled if self.params.controller == "sampled" else Continuous
        self._steps = -(-self.network.period_ns // to_ns(self.params.plant_step or kind.default_step_s))
        self.plant = Plant(layout.model, layout.set_points, self._period_s / self._steps)
        bounds = self.system.vmin, self.system.vmax
        self.controller = kind(layout, self.params, self.network, self.plant, bounds)
        self.controller.create_agents()

    def default_graph(self) -> str:
        return "grid"

    def graph(self, choice: GraphChoice) -> nx.Graph:
        return link_graph(choice, self.layout, list(self.network.by_name))

    def prepare(self) -> None:
        self._stages = self._schedule()
        self._closed = 0
        self.duration_s = self._stages[-1].end * self.network.period_ns / SECOND
        self._readings = Readings(self.layout)
        self._witnesses = np.unique(self.layout.market.cell, return_index=True)[1].tolist()
        self._collapse: Finding | None = None
        self._mode: Mode | None = None
        self.controller.prepare()
        self._begin_tick()
        self.network.clock.every(self.network.period_ns, Phase.PLANT, self._advance)

    def solve(self) -> dict[str, Any]:
        model, market = self.layout.model, self.layout.market
        set_points, shortfall = self.controller.rest_set_points(self._stages[-1].end), None
        for stage in self._stages:
            try:
                stage.rest = find_rest(model, market, stage.load, set_points)
            except InfeasibleError as error:
                shortfall = shortfall or f"In {self._name(stage)}, {error}."
            except SolverError as error:
                logger.warning(f"Found no rest for {self._name(stage)}: {error}.")
        self._warn()
        self._observe()
        if shortfall:
            raise InfeasibleError(shortfall)
        return {"stages": [stage.rest and self._readings.of(stage.rest) for stage in self._stages]}

    def solution(self) -> dict[str, Any]:
        return {"stages": [self._readings.of(stage.last) for stage in self._stages if stage.last]}

    def error(self) -> float:
        """The worst of the stages that have ended, and of the present one as it stands."""
        return max(stage.error for stage in self._stages[: self._closed + 1])

    def trace(self) -> dict[str, float]:
        return dict(numbers_in(self._readings.over_time(self._now), most=TRACED_PER_KEY))

    def rounds(self) -> int:
        return self.network.tick

    def diagnose(self) -> Finding | None:
        return self._collapse

    def objection(self) -> Finding | None:
        swinging = [f"the price of cell {cell}" for cell in self.layout.market.cells]
        swinging += [f"the frequency at bus {bus}" for bus in self.layout.producer_names]
        for stage in self._stages:
            if swing := stage.swing:
                return Finding(
                    "oscillating",
                    f"In {self._name(stage)}, {swinging[swing.column]} {swing}.",
                )
        for stage in self._stages:
            if stage.rest is None:
                return Finding(
                    "inaccurate", f"Root finding gave no rest to compare {self._name(stage)} with."
                )
        return None

    def remark(self) -> str:
        remarks = []
        ended = self._stages[: self._closed]
        worst = max(ended, key=lambda stage: stage.error, default=None)
        if worst and worst.error > self.tolerance() and not any(stage.swing for stage in ended):
            remarks += [f"The worst is the end of {self._name(worst)}.", self.controller.remark()]
        if self._mode and not self._mode.stable:
            remarks.append(f"The starting point is unstable: {self._mode}.")
        return " ".join(filter(None, remarks))

    def details(self) -> dict[str, Any]:
        layout, market = self.layout, self.layout.market
        return {
            "stages": [
                {
                    "start_s": stage.start * self.network.period_ns / SECOND,
                    "end_s": stage.end * self.network.period_ns / SECOND,
                    "error": stage.error if stage.rest else None,
                    "settling_time_s": stage.settling_time_s,
                    "peak_frequency_deviation": stage.peak_frequency,
                    "overloaded": self._overloaded(stage.last),
                }
                for stage in self._stages
                if stage.last
            ],
            "cells": {
                name: layout.model.buses[market.cell == k].tolist() for k, name in enumerate(market.cells)
            },
            "tie_limits": {
                line: limit
                for line, limit in zip(layout.tie_names, market.limits.tolist(), strict=True)
                if limit < math.inf
            },
            "set_points": dict(zip(layout.producer_names, self.plant.set_points.tolist(), strict=True)),
            "small_signal": self._mode and {"stable": self._mode.stable} | self._mode._asdict(),
            "buses": layout.buses,
        }

    def _schedule(self) -> list[StageScore]:
        """The stages that begin before the run ends. Each begins on a tick."""
        given, period = self.system.stages, self.network.period_ns
        duration = self.params.duration or given[-1].at + LAST_STAGE_S
        if duration <= given[0].at:
            raise InputError(
                f"params.duration: the run ends before its first stage. Give more than {given[0].at:g} s."
            )
        times = [*(stage.at for stage in given if stage.at < duration), duration]
        spans = list(pairwise(-(-to_ns(time) // period) for time in times))
        for number, (start, end) in enumerate(spans, start=1):
            if start == end:
                raise InputError(
                    f"system.stages[{number}]: it is within one period, {self._period_s:g} s. Lengthen it."
                )
        return [
            StageScore(self.layout.model, load, *span, self._period_s, self.params.settling_band)
            for load, span in zip(self.layout.loads, spans, strict=False)
        ]

    def _advance(self) -> None:
        """Integrate the period that has just passed, under the set points that the agents left."""
        try:
            for _ in range(self._steps):
                self.controller.act()
                self.plant.step()
        except Collapse as collapse:
            self._collapse = Finding("diverged", f"At {self.network.time:.9g} s, {collapse}.")
        self._observe()
        if self.network.tick == (stage := self._stages[self._closed]).end:
            stage.close(self.tolerance())
            self._closed += 1
        if self._closed < len(self._stages):
            self._begin_tick()

    def _begin_tick(self) -> None:
        if self.network.tick == (stage := self._stages[self._closed]).start:
            self.plant.set_load(stage.load)
        self.controller.measure()

    def _observe(self) -> None:
        controller, plant = self.controller, self.plant
        self._now = Condition(plant.point, controller.prices(), plant.output.copy(), controller.kappa())
        self._stages[self._closed].observe(self.network.tick, self._now, self._witnesses)

    def _warn(self) -> None:
        first, market = self._stages[0], self.layout.market
        if first.rest:
            self._mode = weakest_mode(self.controller, first.rest, first.load)
            if self._mode is None:
                logger.warning(
                    "The grid is too large for the check of small-signal stability, which is left out."
                )
            elif not self._mode.stable:
                logger.warning(
                    f"The starting point is unstable: {self._mode}. More damping, a lower "
                    "system.resistance_factor or a shorter network.period may cure it."
                )
        for stage in self._stages:
            if (
                market.threshold is not None
                and stage.rest
                and stage.rest.prices.min() < 0
                and np.ptp(stage.rest.kappa)
            ):
                logger.warning(
                    f"In {self._name(stage)}, a tie line is congested at a negative price. "
                    "There κ acts the wrong way, and congestion control adds to the flow."
                )

    def _overloaded(self, condition: Condition) -> list[str]:
        market = self.layout.market
        beyond = abs(market.ties.flows(condition.point.phasors)) > market.limits
        return [line for line, over in zip(self.layout.tie_names, beyond, strict=True) if over]

    def _name(self, stage: StageScore) -> str:
        return f"the stage from {stage.start * self._period_s:.9g} s"
