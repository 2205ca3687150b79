"""W-MSR, a consensus that withstands liars. Of its neighbours' newest values, an agent drops the `trim`
highest above its own and the `trim` lowest below. It takes the mean of the rest and its own.

LeBlanc, Zhang, Koutsoukos and Sundaram, "Resilient asymptotic consensus in robust networks" (2013).
The agents agree on some value between the honest inputs, which is not their mean.
"""

import math
from typing import Any

import numpy as np

from gridgossip.averaging.metropolis import Metropolis
from gridgossip.averaging.rule import Rule
from gridgossip.engines.fields import Fields
from gridgossip.engines.steps import Record


class TrimmedLink(Fields):
    """The fields of a link that `trim` works on."""

    offer: float
    kept: bool


def trim(links: Any, own: float, count: int) -> int:
    """Drop the `count` highest offers that are above `own`, and the `count` lowest that are below.

    First set each link's `offer` to the neighbour's number. Afterwards `link.kept` says whether it stays,
    which NaN and a link that was never heard do not. Returns how many stay.
    """
    staying = 0
    for link in links:
        link.kept = link.known and not math.isnan(link.offer)
        staying += link.kept
    for sign in (1.0, -1.0):
        for _ in range(min(count, len(links))):
            furthest, extreme = -1, sign * own
            for k in range(len(links)):
                if links[k].kept and sign * links[k].offer > extreme:
                    furthest, extreme = k, sign * links[k].offer
            if furthest >= 0:
                links[furthest].kept = False
                staying -= 1
    return staying


class WMsr(Metropolis):
    class State(Rule.State):
        trim: np.int32

    class Link(Rule.Link, TrimmedLink):
        pass

    @staticmethod
    def step(me: Record, links: Any, params: Record) -> None:
        for k in range(me.size):
            own, change = me.estimate[k], 0.0
            for link in links:
                link.offer = link.heard.values[k]
            staying = trim(links, own, me.trim)
            for link in links:
                if link.kept:
                    change += link.offer - own
            me.estimate[k] = own + change / (1 + staying)
