"""The score of one stage of the load schedule, kept tick by tick in bounded memory."""

from collections import deque

import numpy as np

from gridgossip.grid.case import Floats
from gridgossip.grid.dynamics.model import Load, Model
from gridgossip.grid.dynamics.rest import Condition
from gridgossip.protocols.zonal.swings import Swing, find_swing

_HISTORY_SPACING_S = 0.2  # fine enough for the machines' swings
_HISTORY_ROWS = 10_000


class StageScore:
    """A stage runs from tick `start` to tick `end`."""

    def __init__(self, model: Model, load: Load, start: int, end: int, period_s: float, band: float) -> None:
        self.load, self.start, self.end = load, start, end
        self.rest: Condition | None = None
        """None if root finding found none."""
        self.last: Condition | None = None
        """None before the stage begins."""
        self.error = self.peak_frequency = 0.0
        self.swing: Swing | None = None
        """Found at the stage's end. Its column counts the cells' prices, then the producers' frequencies."""
        self._model, self._period_s, self._band = model, period_s, band
        self._settled: int | None = None
        self._stride = max(1, round(_HISTORY_SPACING_S / period_s))
        self._history: deque[Floats] = deque(maxlen=_HISTORY_ROWS)

    @property
    def settling_time_s(self) -> float | None:
        return None if self._settled is None else round((self._settled - self.start) * self._period_s, 9)

    def observe(self, tick: int, now: Condition, witnesses: list[int]) -> None:
        """`witnesses` are the buses, one in each cell, whose prices are watched for swings."""
        frequency = now.point.state[self._model.frequencies]
        self.last, self.error = now, float(abs(frequency).max())
        if tick < self.start:  # the wait for a first stage that begins late
            return
        self.peak_frequency = max(self.peak_frequency, self.error)
        if self.rest is not None:
            gap = float(abs(now.output - self.rest.output).max())
            self.error = max(self.error, gap, float(abs(now.prices - self.rest.prices).max()))
            if gap > self._band:
                self._settled = None
            elif self._settled is None:
                self._settled = tick
        if tick % self._stride == 0:
            self._history.append(np.concatenate([now.prices[witnesses], frequency]))

    def close(self, tolerance: float) -> None:
        if self.error > tolerance and self._history:
            self.swing = find_swing(np.array(self._history), self._stride * self._period_s, tolerance)
        self._history.clear()
