"""The arrays that hold every agent's averaging state, and the layout of its messages.

A *seat* is one agent's place in one group that averages. It has a *port* for each link in and an *outlet*
for each link out. It works on *lanes*: the roll call's number, if any, then the entries of its vector.

Every function in this package that takes a seat's number reads and writes that seat's rows alone.
The arrays are shared only so that the kernel can loop over them.
"""

from typing import NamedTuple

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.jit import inline
from gridgossip.networks.fate import Record, Records

METHODS = ("admm", "metropolis", "push-sum", "gossip")
ADMM, METROPOLIS, PUSH_SUM, GOSSIP = range(4)

SEAT = np.dtype(
    [
        ("agent", "u4"),
        ("first_port", "u4"),
        ("end_port", "u4"),
        ("first_outlet", "u4"),
        ("end_outlet", "u4"),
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
        ("due", "i2"),  # the kernel's slot for this tick's message, and for its duplicate
        ("copy_due", "i2"),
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


class Form(NamedTuple):
    """What holds for every seat throughout a run. The kernel is compiled for these as constants."""

    method: int
    stop_rule: bool
    roll: int  # lanes taken by the roll call: 0 or 1
    scalar: bool  # the run is mostly one average of one number, which gets a copy of the loops to itself


class State(NamedTuple):
    seats: Records
    ports: Records
    outlets: Records
    own: Floats  # [seat, row, lane]
    memory: Floats  # [port, lane]: admm's z, or the last totals that push-sum received
    form: Form


class Task(NamedTuple):
    """The size of what a seat is working on, and where its parts lie in a message."""

    lanes: int
    mixed: int
    previous: int
    shape: int  # tells an average from a maximum and one length from another; 0 while idle
    lows: int
    highs: int
    values: int
    maxima: int  # also the end of the values, which under push-sum include the weight
    length: int


@inline
def task_of(state: State, s: int) -> Task:
    seat = state.seats[s]
    return lay_out(state.form, seat.lanes, seat.mixed, seat.previous)


@inline
def lay_out(form: Form, lanes: int, mixed: int, previous: int) -> Task:
    lows = HEADER + previous
    values = lows + 2 * mixed if form.stop_rule else SHORT_HEADER
    maxima = values + mixed + (1 if form.method == PUSH_SUM and mixed else 0)
    shape = lanes if mixed == lanes else -lanes
    return Task(lanes, mixed, previous, shape, lows, lows + mixed, values, maxima, maxima + lanes - mixed)


@inline
def span(start: int, end: int) -> range:
    """A range of unsigned indices, which compiled code need not test for being negative."""
    return range(np.uint64(start), np.uint64(end))


@inline
def hears(port: Record) -> bool:
    return bool(port.silence <= port.patience)


@inline
def is_live(port: Record) -> bool:
    return hears(port) and not port.unheard


def row_length(lanes: int, stop_rule: bool) -> int:
    """Room for any message, when a seat's rows hold this many lanes."""
    return int(HEADER + 4 * lanes if stop_rule else SHORT_HEADER + lanes)
