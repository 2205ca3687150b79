"""Recognising a market that swings for ever, although the limits that clip it make no exact cycle."""

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.protocols.cycles import Cycle

_WINDOWS = 3
_LEAST_SWINGS = 8  # in each window
_KEPT = 0.99  # of the amplitude, from the first window to the last
_DRIFT = 0.02  # of a price's own swing


class Swings:
    """Watches outputs and prices in windows of rounds.

    A swing lasts if three windows in a row show it undamped, around prices that go nowhere.
    """

    def __init__(self, window_rounds: int, least_amplitude: float) -> None:
        self._window_rounds, self._least_amplitude = window_rounds, least_amplitude
        self.forget()

    def forget(self) -> None:
        self._rows: list[Floats] = []
        self._windows: list[tuple[Cycle, Floats]] = []

    def add(self, outputs: Floats, prices: Floats) -> Cycle | None:
        """Take in one round. Return the swing of the outputs once it is seen to last."""
        self._rows.append(np.array([outputs, prices]))
        if len(self._rows) < self._window_rounds:
            return None
        history, quoted = np.swapaxes(self._rows, 0, 1)
        swing = history[:, np.ptp(history, axis=0).argmax()]
        taper = np.hanning(len(swing))
        swings = 1 + int(abs(np.fft.rfft((swing - swing.mean()) * taper))[1:].argmax())
        cycle = Cycle(round(len(swing) / swings), float(np.ptp(swing)))
        if swings < _LEAST_SWINGS or cycle.amplitude <= self._least_amplitude:
            self.forget()
            return None
        centre = np.average(quoted, axis=0, weights=taper)
        self._rows, self._windows = [], [*self._windows[1 - _WINDOWS :], (cycle, centre)]
        first, first_centre = self._windows[0]
        steady = (abs(centre - first_centre) <= _DRIFT * np.ptp(quoted, axis=0) + 1e-12).all()
        lasting = len(self._windows) == _WINDOWS and steady and cycle.amplitude >= _KEPT * first.amplitude
        return cycle if lasting else None
