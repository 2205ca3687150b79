"""What the stop rule's first epoch shows. It floods the lowest and the highest inputs themselves.

A message covers every agent within `counter` hops of its sender, and none whose word cannot have come yet.
So a new extreme belongs to an agent between those two distances, and often only one lies there.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gridgossip.arrays import Floats
from gridgossip.averaging.setup import TOPIC
from gridgossip.networks.clock import to_ns
from gridgossip.privacy.linear.plan import Plan
from gridgossip.privacy.view import Heard, View


class Sighting(NamedTuple):
    """An input that stands in a message."""

    entry: int
    value: float
    round: int
    owners: frozenset[int]
    """The agents whose input it can be."""


class Extremes:
    """Of a run that is one average, with no defence."""

    def __init__(self, view: View, plan: Plan) -> None:
        self._plan, self._members = plan, {plan.index[name] for name in view.members}
        heard = plan.by_number(view.heard).get(1, []) if plan.stop_rule else []
        first = (m for m in heard if m.topic == TOPIC and m.payload.epoch == 0 and len(m.payload.low))
        self._messages = sorted(first, key=lambda message: message.sent_round)
        senders = list({plan.index[message.sender] for message in self._messages})
        least = [
            max(1, math.ceil(to_ns(view.links[link].delay) / to_ns(view.period_s))) for link in plan.ports
        ]
        back = csr_array((least, (plan.receivers, plan.senders)), (len(plan.names),) * 2)
        self._hops = dict(zip(senders, dijkstra(back, indices=senders, unweighted=True), strict=True))
        self._ticks = dict(zip(senders, dijkstra(back, indices=senders), strict=True))

    def sightings(self, known: Mapping[tuple[int, int], tuple[float, float]]) -> list[Sighting]:
        """`known` gives a value and its error by agent and entry, and so rules out owners."""
        found: dict[tuple[int, float], Sighting] = {}
        before: dict[tuple[str, str], Heard] = {}
        for message in self._messages:
            sender, earlier = self._plan.index[message.sender], before.get(message[:2])
            covered = earlier.payload.counter if earlier else -1
            between = (self._hops[sender] > covered) & (self._ticks[sender] <= message.sent_round)
            for side, values in enumerate(_bounds(message)):
                changed = values != _bounds(earlier)[side] if earlier else np.ones(len(values), bool)
                for entry in np.flatnonzero(changed).tolist():
                    value, owners = float(values[entry]), frozenset(np.flatnonzero(between).tolist())
                    new = Sighting(entry, value, message.round or 0, owners)
                    old = found.get((entry, value), new)
                    # With nobody in common, two agents hold the same value.
                    found[entry, value] = old._replace(owners=old.owners & owners or old.owners)
            before[message[:2]] = message

        def fits(agent: int, one: Sighting) -> bool:
            value, error = known.get((agent, one.entry), (one.value, 0.0))
            return abs(value - one.value) <= error

        return [
            one._replace(owners=frozenset(agent for agent in one.owners if fits(agent, one)))
            for one in found.values()
        ]

    def identified(
        self, known: Mapping[tuple[int, int], tuple[float, float]]
    ) -> dict[tuple[int, int], Sighting]:
        """Those that only one agent can own, by that agent and the entry. It is no member."""
        sure = (
            one for one in self.sightings(known) if len(one.owners) == 1 and not one.owners & self._members
        )
        return {(min(one.owners), one.entry): one for one in sure}

    def ranges(self, entries: int) -> tuple[Floats, Floats]:
        """The least and the most that each agent's input can be, with a row for each agent."""
        lows = np.full((len(self._plan.names), entries), -math.inf)
        highs = -lows
        for message in self._messages:
            covered = self._hops[self._plan.index[message.sender]] <= message.payload.counter
            low, high = _bounds(message)
            lows[covered], highs[covered] = np.maximum(lows[covered], low), np.minimum(highs[covered], high)
        return lows, highs


def _bounds(message: Heard) -> tuple[Floats, Floats]:
    return message.payload.low, message.payload.high
