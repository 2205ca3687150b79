"""Zonal price control from the simulator's side: the grid on the clock, the load schedule, the verdict."""

import math
from typing import Any

import networkx as nx
import numpy as np

from gridgossip.agents.zonal_bus import ZonalBus
from gridgossip.charts import Chart
from gridgossip.errors import InfeasibleError, SolverError
from gridgossip.grid.dynamics.equilibrium import Condition, find_equilibrium
from gridgossip.grid.dynamics.plant import Collapse, Plant
from gridgossip.networks.clock import SECOND, Phase, ticks_in, to_ns
from gridgossip.networks.graphs import GraphChoice
from gridgossip.networks.links import list_names
from gridgossip.notices import warn
from gridgossip.protocols.angles import warn_of_angles
from gridgossip.protocols.base import Finding, Protocol
from gridgossip.protocols.unused import warn_unless
from gridgossip.protocols.zonal import verdict
from gridgossip.protocols.zonal.charts import zonal_charts
from gridgossip.protocols.zonal.continuous import Continuous
from gridgossip.protocols.zonal.estimator import estimate_injections
from gridgossip.protocols.zonal.graph import link_graph
from gridgossip.protocols.zonal.layout import lay_out
from gridgossip.protocols.zonal.params import ZonalParams
from gridgossip.protocols.zonal.readings import Readings
from gridgossip.protocols.zonal.sampled import Sampled
from gridgossip.protocols.zonal.stability import Mode, check_stability
from gridgossip.protocols.zonal.system import ZonalSystem


class Zonal(Protocol[ZonalSystem, ZonalParams]):
    System = ZonalSystem
    Params = ZonalParams
    period_s = 0.1
    units = {
        **dict.fromkeys(("prices", "tie_flows", "losses", "generation", "voltages"), "p.u."),
        **dict.fromkeys(("frequency_deviation", "frequency"), "rad/s"),
    }
    error_label = "Distance from equilibrium (p.u.)"
    agent_error_label = "Distance of the price from the stage's equilibrium (p.u.)"
    connected = False  # cells with prices of their own do not talk; `link_graph` checks each
    estimator = estimate_injections

    def create_agents(self) -> None:
        period, params = self.network.period_ns, self.params
        warn_unless(params, "coupling", "congestion", "tau_psi", "threshold")
        warn_unless(params, "controller", "sampled", "rho", "alpha", "timeout", "price_limit")
        self.layout = layout = lay_out(self.system, params)
        self._stages = verdict.schedule([stage.at for stage in self.system.stages], layout, params, period)
        self.duration_s = self._stages[-1].end / SECOND
        kind = Sampled if params.controller == "sampled" else Continuous
        self._steps = ticks_in(period, to_ns(params.plant_step or kind.default_step_s))
        self.plant = Plant(layout.model, layout.set_points, period / SECOND / self._steps)
        self.controller = kind(layout, params, self.network, self.plant)
        self.controller.create_agents()

    def default_graph(self) -> str:
        return "grid"

    def graph(self, choice: GraphChoice) -> nx.Graph:
        return link_graph(choice, self.layout, list(self.network.by_name))

    def prepare(self) -> None:
        self._readings = Readings(self.layout)
        self._ended = 0  # stages
        self._solved = False
        self._shortfall: str | None = None
        self._collapse: Finding | None = None
        self._mode: Mode | None = None
        self.controller.prepare()
        self._begin_tick()
        self.network.clock.every(self.network.period_ns, Phase.PLANT, self._advance)

    def _find_equilibria(self) -> None:
        """Once only. The default accuracy follows from them."""
        if self._solved:
            return
        model, market = self.layout.model, self.layout.market
        set_points = self.controller.final_set_points(self._stages[-1].end // self.network.period_ns)
        shortfall = None
        for stage in self._stages:
            try:
                stage.equilibrium = equilibrium = find_equilibrium(model, market, stage.load, set_points)
            except InfeasibleError as error:
                shortfall = shortfall or f"In {stage}, {error}."
            except SolverError as error:
                warn(f"Found no equilibrium for {stage}: {error}.")
            else:
                if (
                    market.threshold is not None
                    and equilibrium.prices.min() < 0
                    and np.ptp(equilibrium.kappa)
                ):
                    warn(
                        f"In {stage}, a tie line is congested at a negative price. "
                        "There κ acts the wrong way, and congestion control adds to the flow."
                    )
        accuracy = verdict.default_accuracy(self._stages)
        for stage in self._stages:
            stage.fit(accuracy)
        self._solved, self._shortfall = True, shortfall

    def solve(self) -> dict[str, Any]:
        self._find_equilibria()
        first = self._stages[0]
        self._mode = first.equilibrium and check_stability(self.controller, first.equilibrium, first.load)
        self._observe()
        if self._shortfall:
            raise InfeasibleError(self._shortfall)
        return {
            "stages": [stage.equilibrium and self._readings.of(stage.equilibrium) for stage in self._stages]
        }

    def solution(self) -> dict[str, Any]:
        return {"stages": [self._readings.of(stage.last) for stage in self._stages if stage.last]}

    def tolerance(self) -> float:
        self._find_equilibria()
        return self._stages[0].tolerance

    def error(self) -> float:
        """The worst of the stages that have ended, and of the present one as it stands."""
        if any(stage.equilibrium is None for stage in self._stages):
            return math.nan  # there is nothing to be near
        return max(stage.error for stage in self._stages[: self._ended + 1])

    def trace(self) -> dict[str, float]:
        return self._readings.over_time(self._now)

    def rounds(self) -> int:
        return self.network.tick

    def diagnose(self) -> Finding | None:
        return self._collapse

    def objection(self) -> Finding | None:
        return verdict.objection(self._stages, self.layout, self.plant.set_points)

    def remark(self) -> str:
        remarks, ended = [], self._stages[: self._ended]
        worst = max(ended, key=lambda stage: stage.error, default=None)
        if worst and worst.error > self.tolerance() and not any(stage.swing for stage in ended):
            if len(self._stages) > 1:
                remarks.append(f"The worst is the end of {worst}.")
            faultless = not self.network.faults.history and not self.network.tally.lost
            short = "If it was too short to settle, lengthen it or params.duration." if faultless else ""
            remarks.append(self.controller.remark() or short)
        elif self._collapse and self.params.controller == "sampled":
            remarks.append(self.controller.remark())
        if self._mode and not self._mode.stable:
            remarks.append(f"The starting point is unstable: {self._mode}.")
        return " ".join(filter(None, remarks))

    def assumptions(self) -> dict[str, Any]:
        params, market = self.params, self.layout.market
        told = {"tau_s": params.tau, "tau_g_s": params.tau_g}
        congestion = {"tau_psi_s": params.tau_psi, "threshold": params.threshold} if market.threshold else {}
        kappa = dict(zip(market.cells, market.kappa.tolist(), strict=True))
        return told | congestion | {"kappa": kappa} | self.controller.assumptions()

    def details(self) -> dict[str, Any]:
        layout, market = self.layout, self.layout.market
        grid, angles = self.system.case, self._now.point.state[layout.model.angles]
        islands = market.cell * (self.params.coupling == "isolated")  # whose angles have nothing in common
        for within in (islands == island for island in np.unique(islands)):
            warn_of_angles(grid.part(grid.buses.number[within]), angles[within])
        limits = zip(layout.tie_names, market.limits.tolist(), strict=True)
        return {
            "stages": [
                {
                    "start_s": stage.start / SECOND,
                    "end_s": stage.end / SECOND,
                    "error": stage.error if stage.equilibrium else None,
                    "settling_time_s": stage.settling_time_s,
                    "peak_frequency_deviation": stage.peak_frequency,
                    "overloaded": list(stage.overloads()),
                }
                for stage in self._stages
                if stage.last
            ],
            "cells": {
                name: layout.model.buses[market.cell == k].tolist() for k, name in enumerate(market.cells)
            },
            "tie_limits": {line: limit for line, limit in limits if limit < math.inf},
            "set_points": dict(zip(layout.producer_names, self.plant.set_points.tolist(), strict=True)),
            "small_signal": self._mode and {"stable": self._mode.stable} | self._mode._asdict(),
            "collapse": self._collapse and {"time_s": self.network.time, "reason": self._collapse.reason},
            "buses": layout.buses,
        }

    def figures_for_studies(self) -> dict[str, Any]:
        return {"settling_s": [stage.settling_time_s for stage in self._stages[1:]]}

    def secrets(self) -> dict[str, dict[str, float]]:
        meters = {bus.name: bus.terminal for bus in self._bus_agents()}
        return {name: {"injection": at.output - at.load - at.loss_share} for name, at in meters.items()}

    def public(self) -> dict[str, Any]:
        return {"buses": self.layout.names, "gains": next((bus.gains for bus in self._bus_agents()), None)}

    def _bus_agents(self) -> list[ZonalBus]:
        return [agent for agent in self.network.by_name.values() if isinstance(agent, ZonalBus)]

    def charts(self, reference: dict[str, Any] | None) -> list[Chart]:
        return zonal_charts(self.details(), reference, self.layout.market.threshold is not None)

    def agent_errors(self) -> list[float]:
        now, coordinators = self.network.clock.now, len(self.network.by_name) - len(self._now.prices)
        stage = next((stage for stage in self._stages if stage.start < now <= stage.end), None)
        equilibrium = stage.equilibrium.prices if stage and stage.equilibrium else math.nan
        return [*abs(self._now.prices - equilibrium).tolist(), *[math.nan] * coordinators]

    def _advance(self) -> None:
        """Integrate the period that has just passed, under the set points that the agents left."""
        try:
            for _ in range(self._steps):
                self.controller.act()
                self.plant.step()
        except Collapse as collapse:
            self._collapse = Finding("diverged", f"At {self.network.time:.9g} s, {collapse}.")
        self._observe()
        if self.network.clock.now == (stage := self._stages[self._ended]).end:
            stage.close()
            self._ended += 1
            if overloads := [
                f"{line} ({flow:.4g} > {limit:g})" for line, (flow, limit) in stage.overloads().items()
            ]:
                warn(f"Overloaded at the end of {stage}: {list_names(overloads)}.")
        if self._ended < len(self._stages):
            self._begin_tick()

    def _begin_tick(self) -> None:
        if self.network.clock.now == (stage := self._stages[self._ended]).start:
            self.plant.set_load(stage.load)
        self.controller.measure()

    def _observe(self) -> None:
        controller, plant = self.controller, self.plant
        self._now = Condition(plant.point, controller.prices(), plant.output.copy(), controller.kappa())
        self._stages[self._ended].observe(self.network.clock.now, self._now)
