"""Telling a swing that lasts from one that dies away, when lost messages keep it from repeating exactly."""

from typing import NamedTuple

import numpy as np

from gridgossip.arrays import Floats

_CYCLES = 3
_ALIKE = 0.7  # the correlation of one cycle with the next
_LASTING = 0.9  # the share of its size that a swing must keep


class Swing(NamedTuple):
    column: int
    period_s: float
    amplitude: float
    """From its lowest value to its highest, in the last cycle."""
    growing: bool

    def __str__(self) -> str:
        size = f"{'a growing' if self.growing else 'an'} amplitude of {self.amplitude:.2g}"
        return f"swings with a period of {self.period_s:.3g} s and {size}"


def find_swing(rows: Floats, spacing_s: float, least_amplitude: float) -> Swing | None:
    """The widest swing in the second half of `rows`, if it goes round regularly and does not shrink.

    >>> time = np.arange(0, 100, 0.1)
    >>> round(find_swing(np.sin(time)[:, None], 0.1, least_amplitude=1e-6).period_s, 1)
    6.3
    >>> find_swing((np.sin(time) * np.exp(-time / 100))[:, None], 0.1, least_amplitude=1e-6) is None
    True
    """
    recent = rows[len(rows) // 2 :]
    if len(recent) < 2 * _CYCLES:
        return None
    column = int(np.ptp(recent, axis=0).argmax())
    signal = recent[:, column]
    # A cycle starts on rising from the low band to the high one, so that ripples do not count.
    low, high = np.quantile(signal, [0.3, 0.7])
    outside = np.flatnonzero((signal < low) | (signal > high))
    starts = outside[1:][(signal[outside[:-1]] < low) & (signal[outside[1:]] > high)]
    if len(starts) < _CYCLES:
        return None
    lengths = np.diff(starts)
    usual = np.quantile(lengths, 0.5, method="nearest")
    period = float(lengths[abs(lengths - usual) <= max(1, usual / 4)].mean())
    # Over a quarter of the window or more, so that two beating modes do not pass for growth or decay.
    reach = max(round(period), len(signal) // 4)
    first, last = float(np.ptp(signal[:reach])), float(np.ptp(signal[-reach:]))
    regular = _likeness(signal, round(period)) > _ALIKE and _likeness(signal, round(period / 2)) < 0
    if not regular or last <= least_amplitude or last < _LASTING * first:
        return None
    amplitude = float(np.ptp(signal[-round(1.25 * period) :]))
    return Swing(column, period * spacing_s, amplitude, growing=last * _LASTING > first)


def _likeness(signal: Floats, lag: int) -> float:
    return float(np.corrcoef(signal[:-lag], signal[lag:])[0, 1])
