"""Many short runs of the same step functions on the same links, through one set-up of the compiled loop.

Setting the loop up, and making an object of each message, take far longer than a few dozen rounds do.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gridgossip.arrays import Integers
from gridgossip.engines import loop
from gridgossip.engines.looping import Loop
from gridgossip.engines.overhearing import HEAD, Overhearing
from gridgossip.engines.states import RUNNING, STARTING, States
from gridgossip.networks.clock import ticks_in


class Carried(NamedTuple):
    """The messages on the links that are listened to, each once, if they were delivered or lost in time."""

    links: Integers
    sent: Integers
    read: Integers
    """The tick, or 0 for one that was lost."""
    records: np.ndarray
    ended: bool
    """Whether every agent was done."""


class Rewinder:
    """Takes over `states`, which must not have run, on a network with nothing on its clock."""

    def __init__(self, states: States) -> None:
        overhearing = Overhearing(states.network)
        self._states, self._most_parts = states, loop.PARTS * overhearing.most_ticks
        self._loop = Loop(states, None, overhearing, None, loop.RESUME)
        states.status[:] = STARTING
        arrays = (each for each in _arrays(self._loop.arguments) if each is not self._loop.overheard.rows)
        self._start = [(each, each.copy()) for each in arrays if each.flags.writeable]

    def run(self, other: States, ticks: int) -> Carried | None:
        """From the starting values and parameters of another run. None if those do not fit the loop."""
        own, team, overheard = self._states, self._loop.team, self._loop.overheard
        changed = [
            (team.agents, other.agents),
            (team.links, other.links),
            (team.params, other.steps.parameters(other.params)),
        ]
        if any((old.dtype, old.shape) != (new.dtype, new.shape) for old, new in changed):
            return None
        for array, values in (*self._start, *changed):
            array.view(np.uint8).data.cast("B")[:] = values.tobytes()
        now, last, ended, rows = loop.RESUME, loop.PARTS * ticks + loop.RESUME, False, []
        while now <= last and not ended:
            now, _ = self._loop._run.call((now, min(last, now + self._most_parts - 1)))
            rows.append(overheard.rows[: overheard.filled[0]].copy())
            overheard.filled[0], ended = 0, not (own.status == RUNNING).any()
        return self._carried(np.vstack(rows), now // loop.PARTS, ended)

    def _carried(self, rows: Integers, last_tick: int, ended: bool) -> Carried:
        links, sent, _, lost, latencies = rows[:, :5].T
        read = (sent + np.maximum(1, ticks_in(latencies, self._states.network.period_ns))) * (lost == 0)
        order = np.argsort(read)
        first = order[np.unique((sent * (links.max(initial=0) + 1) + links)[order], return_index=True)[1]]
        first = first[read[first] <= last_tick]
        records = np.frombuffer(rows[first, HEAD:].tobytes(), self._states.format.dtype)
        return Carried(links[first], sent[first], read[first], records, ended)


def _arrays(data: Any) -> Iterator[np.ndarray]:
    if isinstance(data, np.ndarray) and data.size:
        yield data
    elif isinstance(data, tuple):
        for part in data:
            yield from _arrays(part)
