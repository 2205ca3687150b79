"""The true grid under measured dispatch: it fluctuates about its schedule, and loses lines."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from gridgossip.agents.pmu import Frame
from gridgossip.arrays import Floats, Integers
from gridgossip.grid.case import Grid
from gridgossip.grid.market.ac import AcGrid, ac_optimum
from gridgossip.grid.market.clearing import Clearing, clear
from gridgossip.grid.market.lines import Line, summing_matrix
from gridgossip.grid.market.offers import Offer
from gridgossip.grid.market.sensitivities import dc_angles, dc_sensitivities, slack_of
from gridgossip.networks.randomness import stream
from gridgossip.protocols.angles import warn_of_angles
from gridgossip.protocols.measured_dispatch.params import MeasuredParams


class Stage:
    """The grid between two outages. `case` is the grid before any."""

    def __init__(self, case: Grid, grid: Grid, lines: Sequence[Line], physics: str) -> None:
        self._grid, self._lines, self._slack = grid, lines, slack_of(grid)
        self._live = np.isin(case.branches.position, grid.branches.position)
        self._summing = summing_matrix(lines, case.branches)
        self._flow: Callable[[Floats], tuple[Floats, Floats]]
        if physics == "ac":
            self._ac = AcGrid(grid, lines)
            self._flow = self._ac.flow
        else:
            self._dc = dc_sensitivities(grid, [Line("", np.inf, {row: 1}) for row in grid.branches.position])
            self._flow = self._dc_flow
        self._physics = physics

    def flow(self, injections_mw: Floats) -> tuple[Floats, Floats]:
        """The injections once the slack has balanced them, and the flow on each branch of the case."""
        flows = np.zeros(len(self._live))
        balanced, flows[self._live] = self._flow(injections_mw)
        return balanced, flows

    def line_flows(self, injections_mw: Floats) -> Floats:
        return np.asarray(self._summing @ self.flow(injections_mw)[1])

    def warn_of_angles(self, injections_mw: Floats) -> None:
        if (grid := self._grid).branches.angle_limited.any():
            ac = self._physics == "ac"
            warn_of_angles(grid, self._ac.angles(injections_mw) if ac else dc_angles(grid, injections_mw))

    def imbalance(self, injections_mw: Floats) -> float:
        """What the slack has to give beyond its schedule, in MW."""
        return float((self.flow(injections_mw)[0] - injections_mw)[self._slack])

    def optimum(self, offers: Mapping[str, Offer]) -> Clearing:
        if self._physics == "ac":
            return ac_optimum(self._grid, self._lines, offers)
        return clear(dc_sensitivities(self._grid, self._lines), self._grid.buses.load_mw, offers)

    def _dc_flow(self, injections_mw: Floats) -> tuple[Floats, Floats]:
        balanced = injections_mw.copy()
        balanced[self._slack] += self._dc.loss_offset_mw - injections_mw.sum()
        return balanced, self._dc.flows(balanced)


class Meters:
    """What each PMU reads. The buses that inject, but for the slack, fluctuate independently."""

    def __init__(self, case: Grid, injecting: Integers, params: MeasuredParams, seed: int) -> None:
        self._injecting = np.isin(case.buses.number, injecting)
        self._leaving = [np.flatnonzero(case.branches.from_bus == bus) for bus in case.buses.number]
        self._params = params
        self._fluctuations, self._errors = stream(seed, "fluctuation"), stream(seed, "measurement noise")

    def measure(self, stamp: int, stage: Stage, schedule_mw: Floats) -> None:
        params, count = self._params, len(schedule_mw)
        swing = self._injecting * self._fluctuations.normal(0, params.fluctuation, count)
        injections, flows = stage.flow(schedule_mw + swing)
        if params.noise:
            errors = self._errors.normal(0, params.noise, count + len(flows))
            injections, flows = injections + errors[:count], flows + errors[count:]
        self._stamp, self._flows = stamp, flows
        self._injections = np.where(self._injecting, injections, 0.0).tolist()

    def read(self, position: int) -> Frame:
        """The latest frame of the bus at this position."""
        return Frame(self._stamp, self._injections[position], self._flows[self._leaving[position]])
