"""What the rules for an average share. Each works on the first `me.size` entries of a vector."""

from typing import Any, ClassVar

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.averaging.liveness import LiveLink
from gridgossip.engines.fields import Fields, array
from gridgossip.engines.steps import Record


def entries(me: Record) -> range:
    """Those to work on. A short array is taken whole, which compiles to no loop at all."""
    room = len(me.value)
    return range(min(me.size, room) if room > 2 else room)  # the bound spares a check of each index


class Rule:
    """Step functions that take every agent's `estimate` from its `value` towards the mean of the values."""

    class State(Fields):
        size: np.int32
        gave_up: bool  # on the roll call, which the rule has found that it can never pass
        value: Floats = array("capacity")
        estimate: Floats = array("capacity")

    class Link(LiveLink):
        pass

    class Message(Fields):
        values: Floats = array("capacity", exact="roll")._replace(subject=True)

    drops_links: ClassVar[bool] = False
    """Whether the rule asks which links are live, and tells a neighbour by NaN that it does not hear it."""
    noisy_field: ClassVar[str] = "estimate"
    """Where a number that is added in the middle of an average counts towards the mean."""

    @staticmethod
    def start(me: Record, links: Any, params: Record) -> None:
        """`estimate` already equals `value`."""

    @staticmethod
    def step(me: Record, links: Any, params: Record) -> None:
        """Take in the fresh messages."""

    @staticmethod
    def send(me: Record, link: Record, params: Record) -> None:
        """Write `link.out.values`."""
