"""Recognising an iteration that has fallen into a cycle."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_REPEATS = 3


class Cycle(NamedTuple):
    period: int
    amplitude: float
    """The widest swing of any one quantity, from its lowest value to its highest."""


def find_cycle(history: ArrayLike, least_amplitude: float, closeness: float = 1e-6) -> Cycle | None:
    """The shortest cycle that the last rows of `history` have gone round three times.

    A row repeats if it is within `closeness` times the amplitude, so a swing that decays is no cycle.

    >>> find_cycle([[5], [1], [4], [1], [4], [1], [4]], least_amplitude=0.1)
    Cycle(period=2, amplitude=3.0)
    """
    rows = np.asarray(history, float)
    for period in range(2, len(rows) // _REPEATS + 1):
        recent = rows[-_REPEATS * period :]
        amplitude = float(np.ptp(recent[-period:], axis=0).max())
        if (
            amplitude > least_amplitude
            and abs(recent[period:] - recent[:-period]).max() <= closeness * amplitude
        ):
            return Cycle(period, amplitude)
    return None
