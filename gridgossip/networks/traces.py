"""A measured trace, as links hold it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gridgossip.arrays import Integers
from gridgossip.networks.clock import SECOND
from gridgossip.networks.fate import DELAY, NO_COPY, TIME

Seconds = Sequence[float | None]


@dataclass(eq=False)
class Trace:
    """What a link does to one message after another, or at one time after another."""

    rows: Integers
    """In nanoseconds, the time, the latency and that of a duplicate. `NO_COPY` is a loss, or no duplicate."""
    span: int = 0
    """The time after which it starts again, or 0 if it has no times."""
    whole_way: bool = False
    """Whether it is a run's own log, in which any queue and backbone are counted already."""
    expected: int = 0
    """The latency that the agents are told, if not the trace's own."""

    @classmethod
    def of(cls, delay: Seconds, time: Seconds | None = None, copy: Seconds | None = None) -> Self:
        rows = np.full((len(delay), 3), NO_COPY)
        for place, given in enumerate((time, delay, copy)):
            if given is not None:
                seconds = np.array(given, float)
                rows[:, place] = np.where(np.isnan(seconds), NO_COPY, np.rint(seconds * SECOND))
        if time is None:
            return cls(rows)
        rows[:, TIME] -= rows[0, TIME]
        gaps = np.diff(np.unique(rows[:, TIME]))  # the last row holds for as long as most do
        return cls(rows, int(rows[-1, TIME] + np.median(gaps)) if len(gaps) else 1)

    @property
    def delivers(self) -> bool:
        return bool(len(self._latencies))

    def latency_bound(self, tail: float) -> int:
        """Nanoseconds that at most the share `tail` of the messages exceed."""
        latencies = self._latencies
        return int(latencies[-1 - int(tail * len(latencies))]) if len(latencies) else 0

    @cached_property
    def _latencies(self) -> Integers:
        latencies = self.rows[:, DELAY:]
        return np.sort(latencies[latencies != NO_COPY])
