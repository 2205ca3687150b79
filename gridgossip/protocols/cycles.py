"""Recognising an iteration that goes round and round: exactly, or in a swing that noise keeps uneven."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridgossip.arrays import Floats

_TURNS = 3
_LONG = 64  # rows. In so many, noise with few levels repeats three times by chance
_LEAST_ROWS = 32  # for a swing, which takes statistics to tell from noise
_ALIKE = 0.7  # the correlation of one turn with the next
_LAGS_PER_ROW = 8
_DRIFT = 0.04  # of a column's own swing, from one half of the history to the other
_BLOCKS = 7


class Cycle(NamedTuple):
    period: int
    """In rows, rounded if the cycle is not exact."""
    amplitude: float
    """The widest swing of any one column in the last turn, from its lowest value to its highest."""
    column: int
    """The column that swings so."""
    mean_period: float
    """The period before rounding."""
    exact: bool = True
    growing: bool = False


def find_cycle(
    history: ArrayLike,
    least_amplitude: float,
    closeness: float = 1e-6,
    *,
    ended: bool = False,
    fading: float = 0.002,
) -> Cycle | None:
    """The cycle in which `history` ends, if it is wider than `least_amplitude`.

    `history` has a row for each consecutive round and a column for each number. A column that is not
    all finite is left out.

    A cycle is exact if its rows repeat to within `closeness` times the amplitude, for three turns and, in
    a long history, for its whole second half. Failing that, a swing counts if it is regular for eight
    turns and the whole history, neither shrinks nor grows, and no column drifts meanwhile. Either is
    ground to end a run. For one that has `ended` anyway, four turns in the second half do, and the swing
    may grow or drift. `fading` is the share of its size that a swing may lose and still count as lasting.

    >>> find_cycle([[5], [1], [4], [1], [4], [1], [4]], least_amplitude=0.1)[:2]
    (2, 3.0)
    >>> time = np.arange(600)
    >>> find_cycle(np.sin(time / 4), least_amplitude=0.1).period
    25
    >>> find_cycle(np.sin(time / 4) * 0.9999**time, least_amplitude=0.1) is None
    True
    """
    rows = np.asarray(history, float)
    if len(rows) < 2 * _TURNS or not rows.size:
        return None
    rows = rows.reshape(len(rows), -1)
    rows = np.where((abs(rows) < 1e300).all(axis=0), rows, 0.0)
    if not np.ptp(rows[len(rows) // 2 :], axis=0).max() > least_amplitude:
        return None
    return _exact_cycle(rows, least_amplitude, closeness) or _lasting_swing(
        rows[len(rows) // 2 :] if ended else rows, least_amplitude, ended, fading
    )


def _exact_cycle(rows: Floats, least_amplitude: float, closeness: float) -> Cycle | None:
    back, longest = rows[::-1], len(rows) // _TURNS
    # Row p - 1 of these is about a period of p.
    swings = np.maximum.accumulate(back[:longest]) - np.minimum.accumulate(back[:longest])
    amplitudes, gaps = swings.max(axis=1), abs(back[1 : longest + 1] - back[0]).max(axis=1)
    for k in np.flatnonzero((amplitudes > least_amplitude) & (gaps <= closeness * amplitudes)).tolist():
        period, column = k + 1, int(swings[k].argmax())
        recent = back[: max(_TURNS * period, len(rows) // 2 if len(rows) > _LONG else 0)]
        # The widest column alone rules out most periods, and cheaply.
        parts = recent[:, column], recent
        if all(abs(part[period:] - part[:-period]).max() <= closeness * amplitudes[k] for part in parts):
            return Cycle(period, float(amplitudes[k]), column, period)
    return None


def _lasting_swing(rows: Floats, least_amplitude: float, ended: bool, fading: float) -> Cycle | None:
    if len(rows) < _LEAST_ROWS:
        return None
    spans = np.ptp(rows, axis=0)
    column = int(spans.argmax())
    signal = (rows[:, column] - rows[-1, column]) / spans[column]
    period = _period(signal, turns=4 if ended else 8)
    if period is None:
        return None
    amplitude = float(np.ptp(rows[-max(8, round(1.25 * period)) :, column]))
    growth, doubt = _growth(signal, period)
    # A trend counts as none while the scatter can explain it, but only up to a point.
    slack = fading + min(3 * doubt, 0.1 if ended else 0.05)
    if amplitude <= least_amplitude or growth < -slack:
        return None
    if not ended:
        half = len(rows) // 2
        drift = abs(np.average(rows[-half:] - rows[:half], axis=0, weights=np.hanning(half)))
        if growth > slack or (drift > _DRIFT * spans + 0.01 * least_amplitude).any():
            return None
    return Cycle(round(period), amplitude, column, period, exact=False, growing=growth > 0.1)


def _period(signal: Floats, turns: int) -> float | None:
    """The first lag at which the signal is like itself again, having been unlike itself in between."""
    count, centred = len(signal), signal - signal.mean()
    power = abs(np.fft.rfft(centred, 2 * count)) ** 2
    power[-1] /= 2  # padding the spectrum counts its last line twice
    # The padding fills in the lags between rows, where the peak of a short period lies.
    products = np.fft.irfft(power, 2 * count * _LAGS_PER_ROW)[: (count // turns + 1) * _LAGS_PER_ROW]
    lags = np.arange(len(products)) / _LAGS_PER_ROW
    likeness = products / products[0] * count / (count - lags)
    opposed = np.logical_or.accumulate(likeness < 0)
    peaks = (likeness[1:-1] >= likeness[:-2]) & (likeness[1:-1] > likeness[2:])
    found = lags[1:-1][peaks & opposed[1:-1] & (likeness[1:-1] > _ALIKE)]
    return max(2.0, float(found[0])) if len(found) else None


def _growth(signal: Floats, period: float) -> tuple[float, float]:
    """By what share the swing grows from the first block of rows to the last, and the standard error."""
    length = min(max(round(3 * period), len(signal) // 4), len(signal) // 2)
    starts = np.linspace(0, len(signal) - length, _BLOCKS).round().astype(int)
    blocks, taper = signal[starts[:, None] + np.arange(length)], np.hanning(length)
    centred = blocks - np.average(blocks, axis=1, weights=taper)[:, None]
    sizes = np.log(centred**2 @ taper + 1e-300) / 2
    time = np.linspace(-0.5, 0.5, _BLOCKS)
    slope = float(time @ sizes / (time @ time))
    scatter = sizes - sizes.mean() - slope * time
    # The blocks overlap, so they are worth about half as many.
    return slope, float(np.sqrt(2 * scatter @ scatter / (_BLOCKS - 2) / (time @ time)))
