"""The public timetable of a real-time market."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from gridgossip.networks.agent import Agent, Behaviour, Wait

# The moments of an interval, as shares of its length. Offers and reports leave at 0.
BIDS = 0.1
"""Aggregators send their bids."""
GATE = 0.2
"""The ISO dispatches on what it holds."""
DEADLINE = 0.6
"""The ISO stops asking for better bids, so that its instructions can still arrive."""
END = 1.0
"""The grid's state is recorded."""


class Timetable(NamedTuple):
    """Intervals are numbered from 0 here, and from 1 in results."""

    interval_ticks: int
    intervals: int

    def tick(self, interval: int, moment: float = 0.0) -> int:
        return interval * self.interval_ticks + round(moment * self.interval_ticks)

    def ahead(self, agent: Agent) -> Iterator[int]:
        """Each interval in turn, but for those that have passed while the agent was down."""
        interval = 0
        while (interval := max(interval, agent.tick // self.interval_ticks)) < self.intervals:
            yield interval
            interval += 1


def attend(agent: Agent, until: int, read_mail: Callable[[], None]) -> Behaviour[None]:
    """Wait for a tick, and deal with mail as it comes."""
    while agent.tick < until:
        yield Wait(until - agent.tick, or_mail=True)
        read_mail()
