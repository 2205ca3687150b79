"""How agents learn, from neighbours alone, that everyone's estimates agree.

An average runs in epochs. Each floods the lowest and the highest estimate, while a counter tells an agent how
many hops its knowledge reaches. At the diameter it holds the same two numbers as everyone else, so all take
the same decision and get the same bits. It floods in the same way whether the roll call has passed for all.
"""

from typing import Any

import numpy as np

from gridgossip import jit
from gridgossip.arrays import Floats
from gridgossip.engines.fields import Fields, array
from gridgossip.engines.steps import Record

ROUNDING = 1e-13
"""The finest agreement that floating point can be trusted to reach, relative to the largest input."""
OF_SIZE, OF_SPREAD = 1e-9, 1e-7
"""With no tolerance given, an entry must agree to these shares of its largest input and of their spread."""


class State(Fields):
    """`low` and `high` lie apart. Side by side they would be read as one, which stalls after a write."""

    epoch: int  # as wide as sums are, or the functions that take it would compile twice
    diameter: np.int32
    counter: np.int32
    tolerance: float  # 0 if none is given
    roll_limit: float
    all_present: bool
    low: Floats = array("entries")
    snapshot: Floats = array("capacity")
    high: Floats = array("entries")
    low_size: np.int32
    allowed: Floats = array("allowances")  # high - low, for all entries or with no tolerance for each
    allowed_size: np.int32


class Link(Fields):
    counter: np.int32


class Message(Fields):
    epoch: np.int32
    counter: np.int32
    all_present: bool
    low: Floats = array("entries", exact=True)
    high: Floats = array("entries", exact=True)
    allowed: Floats = array("allowances", exact=True)


def begin(me: Record, links: Any, roll: int) -> None:
    me.low_size = me.size - roll
    me.allowed_size = min(me.low_size, 1) if me.tolerance else me.low_size
    for k in range(me.allowed_size):
        me.allowed[k] = me.tolerance
    for k in range(me.size):
        me.snapshot[k] = me.estimate[k]
    for k in range(me.low_size):
        me.low[k] = me.high[k] = me.estimate[roll + k]
    _open(me, links, roll, 0)


def all_agree(me: Record, links: Any, roll: int, epoch: int) -> bool:
    """Take in one tick's messages of `epoch`. If they settle the question, put the answer in the estimate."""
    if epoch > me.epoch:
        _open(me, links, roll, epoch)

    least, present, low, high, allowed = me.diameter, me.all_present, me.low, me.high, me.allowed
    for link in links:
        heard = link.heard
        if link.fresh and heard.epoch == epoch:
            link.counter, lows, highs = heard.counter, heard.low, heard.high
            present &= heard.all_present
            for k in _in_use(low, me.low_size):
                low[k], high[k] = min(low[k], lows[k]), max(high[k], highs[k])
            for k in _in_use(allowed, me.allowed_size):
                allowed[k] = max(allowed[k], heard.allowed[k])
        if link.live:
            least = min(least, link.counter)
    me.counter, me.all_present = max(me.counter, least + 1), present
    if me.counter < me.diameter:
        return False

    agreed: bool = me.all_present or me.gave_up
    for k in range(me.low_size):
        agreed = agreed and high[k] - low[k] <= allowed[0 if me.tolerance else k]
    if agreed:
        for k in range(me.low_size):
            me.estimate[roll + k] = (low[k] + high[k]) / 2
    else:
        _open(me, links, roll, epoch + 1)
    return agreed


def write(me: Record, out: Record) -> None:
    out.epoch, out.counter, out.all_present = me.epoch, me.counter, me.all_present
    for k in _in_use(me.low, me.low_size):
        out.low[k], out.high[k] = me.low[k], me.high[k]
    for k in _in_use(me.allowed, me.allowed_size):
        out.allowed[k] = me.allowed[k]


@jit.cold
def _open(me: Record, links: Any, roll: int, epoch: int) -> None:
    """It goes by two snapshots, because admm's estimates can swing past the answer together."""
    me.epoch, me.counter = epoch, 0
    for link in links:
        link.counter = -1
    limit = min(me.roll_limit, max(2 * me.tolerance, 1e-10) if me.tolerance else OF_SPREAD)
    me.all_present = not roll or (abs(me.estimate[0]) <= limit and abs(me.snapshot[0]) <= limit)
    for k in range(me.low_size):
        # Rounding adds up in a long average, in the running totals of push-sum above all.
        size, place = abs(me.value[roll + k]), 0 if me.tolerance else k
        default = 0.0 if me.tolerance else min(OF_SIZE * size, OF_SPREAD * (me.high[k] - me.low[k]))
        me.allowed[place] = max(me.allowed[place], default, ROUNDING * size * (1 + me.round / 1000))
        now, before = me.estimate[roll + k], me.snapshot[roll + k]
        me.low[k], me.high[k] = min(now, before), max(now, before)
    for k in range(me.size):
        me.snapshot[k] = me.estimate[k]


def _in_use(array: Floats, size: int) -> range:
    return range(min(size, len(array)) if len(array) > 1 else 1)  # as `rule.entries` does
