"""Simulated time: whole nanoseconds on SimPy, so that ties never depend on rounding."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import TypeVar

import numpy as np
import simpy

from gridgossip.arrays import Integers

SECOND = 1_000_000_000

_Spans = TypeVar("_Spans", int, Integers)


def to_ns(seconds: float) -> int:
    return round(seconds * SECOND)


def ticks_in(span_ns: _Spans, period_ns: int) -> _Spans:
    """Rounded up."""
    return -(-span_ns // period_ns)


class Phase(IntEnum):
    """The order of things that happen at the same nanosecond.

    A run pauses after WATCH. A fault made by hand in a pause thus acts like one scheduled for that time.
    """

    PLANT = 0  # physics advances
    THINK = 1  # messages arrive and agents act
    WATCH = 2  # the simulator looks on
    PAUSE = 3
    FAULT = 4  # links and agents go down and come back
    SEND = 5  # what the agents wrote leaves


PHASES = len(Phase)


# The collector's threshold belongs to the process, so the last run to end puts back what the first found.
_threshold_lock = threading.Lock()
_thresholds_found: list[tuple[int, ...]] = []


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Hold off the cycle collector. Messages and agents are no garbage, yet so many would set it going."""
    with _threshold_lock:
        _thresholds_found.append(found := gc.get_threshold())
        gc.set_threshold(found[0] and max(found[0], 1_000_000), *found[1:])
    try:
        yield
    finally:
        with _threshold_lock:
            gc.set_threshold(*_thresholds_found.pop())


class Clock:
    """A SimPy environment whose instants are (nanosecond, phase) pairs, counted as one integer."""

    def __init__(self) -> None:
        self.env = simpy.Environment()
        self.expects_overflow = False
        """If so, as under a lie, infinity and NaN are for the verdict to report, and NumPy keeps quiet."""
        self._pause = 0

    @property
    def now(self) -> int:
        """The time in nanoseconds."""
        return int(self.env.now) // PHASES

    def at(self, time: int, phase: Phase, action: Callable[[], None]) -> None:
        """Call `action` at `time` nanoseconds."""
        event = self.env.timeout(time * PHASES + phase - self.env.now)
        event.callbacks.append(lambda _: action())

    def every(self, period: int, phase: Phase, action: Callable[[], None]) -> None:
        """Call `action` each `period` nanoseconds, first one period from now."""

        def repeat() -> None:
            action()
            self.every(period, phase, action)

        self.at(self.now + period, phase, repeat)

    def horizon(self, phase: Phase) -> int:
        """The last time at which `phase` comes before everything that is scheduled, and the pause."""
        return (int(min(self.env.peek(), self._pause)) - 1 - phase) // PHASES

    def run(self, until: int) -> None:
        """Run to the pause at `until` nanoseconds, or to an earlier one that `stop` asks for."""
        env = self.env
        self._pause = until * PHASES + Phase.PAUSE
        with seldom_collecting(), np.errstate(all="ignore" if self.expects_overflow else None):
            while env.peek() < self._pause:
                env.step()
        if env.now < self._pause:
            env.run(until=self._pause)

    def stop(self) -> None:
        """Pause at the current time. Call it no later than the WATCH phase."""
        self._pause = self.now * PHASES + Phase.PAUSE
