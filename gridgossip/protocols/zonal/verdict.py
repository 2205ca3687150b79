"""Judging zonal control: the score of each stage of load, kept tick by tick in bounded memory."""

from collections import deque
from itertools import pairwise

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.errors import InputError
from gridgossip.grid.dynamics.equilibrium import Condition
from gridgossip.grid.dynamics.model import Load
from gridgossip.networks.clock import SECOND, to_ns
from gridgossip.protocols.base import Finding
from gridgossip.protocols.cycles import find_cycle
from gridgossip.protocols.zonal.layout import Layout
from gridgossip.protocols.zonal.params import ZonalParams

LAST_STAGE_S = 300.0

_ACCURACY = 1e-6
_SHARE = 1e-4  # of the power that the stages move
_SETTLED = 10  # times the default accuracy
_ROUNDING = 1e-11
_HISTORY_SPACING_NS = SECOND // 5  # fine enough for the machines' swings
_HISTORY_ROWS = 10_000
_FADING = 0.05  # a stage is short, and a limit cycle is often still closing in from outside


class StageScore:
    """A stage runs from `start` to `end`, in nanoseconds."""

    def __init__(
        self, layout: Layout, params: ZonalParams, load: Load, start: int, end: int, period: int
    ) -> None:
        self.load, self.start, self.end = load, start, end
        self.equilibrium: Condition | None = None
        """None if root finding found none."""
        self.last: Condition | None = None
        """None before the stage begins."""
        self.error = self.peak_frequency = 0.0
        self.settling_time_s: float | None = None
        self.swing = ""
        """A clause on what still swung at the stage's end."""
        self._layout, self._params = layout, params
        self.fit(_ACCURACY)
        self._witnesses = np.unique(layout.market.cell, return_index=True)[1]  # a bus of each cell
        self._spacing = period * max(1, _HISTORY_SPACING_NS // period)
        self._history: deque[Floats] = deque(maxlen=_HISTORY_ROWS)

    def __str__(self) -> str:
        return f"the stage from {self.start / SECOND:.9g} s"

    def fit(self, accuracy: float) -> None:
        """Take this as the default accuracy."""
        self.tolerance = self._params.accuracy or accuracy
        self._settling_band = self._params.settling_band or _SETTLED * accuracy

    def observe(self, time: int, now: Condition) -> None:
        frequency = now.point.state[self._layout.model.frequencies]
        self.last, self.error = now, float(abs(frequency).max())
        if time < self.start:  # the wait for a first stage that begins late
            return
        self.peak_frequency = max(self.peak_frequency, self.error)
        if self.equilibrium is not None:
            gap = float(abs(now.output - self.equilibrium.output).max())
            self.error = max(self.error, gap, float(abs(now.prices - self.equilibrium.prices).max()))
            if gap > self._settling_band:
                self.settling_time_s = None
            elif self.settling_time_s is None:
                self.settling_time_s = (time - self.start) / SECOND
        if time % self._spacing == 0:
            self._history.append(np.concatenate([now.prices[self._witnesses], frequency]))

    def close(self) -> None:
        tolerance = self.tolerance
        if self.error > tolerance and (
            cycle := find_cycle(self._history, tolerance, ended=True, fading=_FADING)
        ):
            columns = [f"the price of cell {cell}" for cell in self._layout.market.cells]
            columns += [f"the frequency at bus {bus}" for bus in self._layout.producer_names]
            self.swing = (
                f"{columns[cycle.column]} swings with a period of "
                f"{cycle.mean_period * self._spacing / SECOND:.3g} s and "
                f"{'a growing' if cycle.growing else 'a'} peak-to-peak amplitude of {cycle.amplitude:.2g}"
            )
        self._history.clear()

    def overloads(self) -> dict[str, tuple[float, float]]:
        """The flow and the limit of each tie line that was last seen beyond its limit."""
        if self.last is None:
            return {}
        market = self._layout.market
        flows = abs(market.ties.flows(self.last.point.phasors))
        lines = zip(self._layout.tie_names, flows.tolist(), market.limits.tolist(), strict=True)
        return {line: (flow, limit) for line, flow, limit in lines if flow > limit}


def default_accuracy(stages: list[StageScore]) -> float:
    """The usual one, or a share of the most power that a stage moves if that is less."""
    moved = [abs(stage.load.p).sum() for stage in stages]
    moved += [abs(stage.equilibrium.output).sum() for stage in stages if stage.equilibrium]
    return min(_ACCURACY, max(_SHARE * float(max(moved)), _ROUNDING)) if any(moved) else _ACCURACY


def objection(stages: list[StageScore], layout: Layout, set_points: Floats) -> Finding | None:
    for stage in stages:
        if stage.swing:
            return Finding("oscillating", f"In {stage}, {stage.swing}.")
    for stage in stages:
        if stage.equilibrium is None:
            return Finding("inaccurate", f"Root finding gave no equilibrium to compare {stage} with.")
    beyond = abs(set_points - set_points.clip(*layout.bounds))
    if beyond.max() > max(_ACCURACY, stages[-1].tolerance):
        return Finding(
            "inaccurate",
            f"The voltage set point of bus {layout.producer_names[beyond.argmax()]} is still "
            f"{beyond.max():.3g} p.u. beyond its bounds.",
        )
    return None


def schedule(starts_s: list[float], layout: Layout, params: ZonalParams, period: int) -> list[StageScore]:
    """The stages that begin before the run ends. Each begins on the first tick from its time."""
    duration = params.duration or starts_s[-1] + LAST_STAGE_S
    if duration <= starts_s[0]:
        raise InputError(
            f"params.duration: the run ends before its first stage. Give more than {starts_s[0]:g} s."
        )
    times = map(to_ns, [*(start for start in starts_s if start < duration), duration])
    stages = []
    for number, (span, load) in enumerate(zip(pairwise(times), layout.loads, strict=False), start=1):
        if span[1] - span[0] < period:
            raise InputError(
                f"system.stages[{number}]: it lasts less than a period, {period / SECOND:g} s. Lengthen it."
            )
        start, end = (time + -time % period for time in span)
        stages.append(StageScore(layout, params, load, start, end, period))
    return stages
