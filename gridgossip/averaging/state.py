"""The arrays that hold every agent's averaging state, and the layout of its messages.

A *seat* is one agent's place in one group that averages. It has a *port* for each link in and an *outlet*
for each link out. It works on *lanes*: the roll call's number, if any, then the entries of its vector.

Every function in this package that takes a seat's number reads and writes that seat's rows alone.
The arrays are shared only so that the kernel can loop over them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridgossip.networks.fate import Record, Records
from gridgossip.networks.jit import inline

Floats = NDArray[np.float64]

METHODS = ("admm", "metropolis", "push-sum", "gossip")
ADMM, METROPOLIS, PUSH_SUM, GOSSIP = range(4)

SEAT = np.dtype(
    [
        ("agent", "u4"),
        ("first_port", "u4"),
        ("end_port", "u4"),
        ("first_outlet", "u4"),
        ("end_outlet", "u4"),
        ("method", "u1"),
        ("roll", "i1"),  # lanes taken by the roll call: 0 or 1
        ("stop_rule", "?"),
        ("ready", "?"),  # has a result that its behaviour has not taken yet
        ("frozen", "?"),  # missed the last tick, in the kernel
        ("ticks", "i8"),
        ("number", "i8"),  # of the average under way, or of the next one while idle
        ("lanes", "i4"),  # 0 while idle
        ("mixed", "i4"),  # the first lanes, which are averaged; the others take the maximum
        ("previous", "i4"),  # entries in the last result
        ("counter", "i4"),
        ("epoch", "i4"),
        ("diameter", "i4"),
        ("remaining", "i8"),  # rounds left, when there is no stop rule
        ("rho", "f8"),
        ("scale", "f8"),  # the largest input heard of, in size
        ("tolerance", "f8"),
        ("relative", "f8"),
        ("roll_limit", "f8"),
    ],
    align=True,
)
PORT = np.dtype(
    [
        ("newest", "f8"),
        ("weight", "f8"),
        ("silence", "i4"),
        ("patience", "i4"),
        ("counter", "i4"),
        ("usable", "?"),  # holds a new message of the average under way
        ("unheard", "?"),  # the neighbour says that it does not hear this seat
        ("busy", "?"),  # the neighbour was still averaging when last heard
    ],
    align=True,
)
OUTLET = np.dtype(
    [
        ("quantum", "f8"),
        ("link", "u4"),
        ("port", "u4"),  # at the far end
        ("back", "i4"),  # this seat's port from the same neighbour, or -1
    ],
    align=True,
)

# Rows of a seat's own lanes.
INPUT, ESTIMATE, SNAPSHOT, LOW, HIGH, RESULT, MASS, TOTAL = range(8)
ROWS = 8

# A message is a row of floats. It starts with
SEQUENCE, NUMBER, SHAPE = range(3)
SHORT_HEADER = 3
# and under the stop rule goes on with
EPOCH, COUNTER, SCALE, PREVIOUS = range(3, 7)
HEADER = 7
# and the previous result, the lows and the highs. Last come the rule's values, then the maxima.


class State(NamedTuple):
    seats: Records
    ports: Records
    outlets: Records
    own: Floats  # [seat, row, lane]
    memory: Floats  # [port, lane]: admm's z, or the last totals that push-sum received


@inline
def shape(seat: Record) -> int:
    """Tells an average from a maximum and one length from another. It is 0 while idle."""
    return int(seat.lanes if seat.mixed == seat.lanes else -seat.lanes)


@inline
def lows_start(seat: Record) -> int:
    return int(HEADER + seat.previous)


@inline
def values_start(seat: Record) -> int:
    return int(lows_start(seat) + 2 * seat.mixed if seat.stop_rule else SHORT_HEADER)


@inline
def value_count(seat: Record) -> int:
    """How many numbers the rule sends: one for each mixed lane, and push-sum's weight."""
    return int(seat.mixed + (1 if seat.method == PUSH_SUM and seat.mixed else 0))


@inline
def message_length(seat: Record) -> int:
    return int(values_start(seat) + value_count(seat) + seat.lanes - seat.mixed)


@inline
def hears(port: Record) -> bool:
    return bool(port.silence <= port.patience)


@inline
def is_live(port: Record) -> bool:
    return hears(port) and not port.unheard


def row_length(lanes: int, stop_rule: bool) -> int:
    """Room for any message, when a seat's rows hold this many lanes."""
    return int(HEADER + 4 * lanes if stop_rule else SHORT_HEADER + lanes)
