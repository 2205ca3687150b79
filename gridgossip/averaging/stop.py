"""Stopping together: how seats learn, from neighbours alone, that everyone's estimates agree.

An average runs in epochs. Each floods the lowest and highest estimate, while a counter tells a seat how
many hops its knowledge reaches. At the diameter it holds the same two numbers as everyone else, so all
take the same decision and get the same bits.
"""

from gridgossip.averaging.state import (
    COUNTER,
    EPOCH,
    ESTIMATE,
    HEADER,
    HIGH,
    INPUT,
    LOW,
    PREVIOUS,
    RESULT,
    SCALE,
    SNAPSHOT,
    Floats,
    State,
    is_live,
    lows_start,
)
from gridgossip.networks.jit import inline

ROUNDING = 1e-13
"""The finest agreement that floating point can be trusted to reach, relative to the largest input."""


@inline
def begin(state: State, s: int) -> None:
    seat, own = state.seats[s], state.own
    seat.scale = 0.0
    for lane in range(seat.mixed):
        own[s, SNAPSHOT, lane] = own[s, ESTIMATE, lane]
        if lane >= seat.roll:
            seat.scale = max(seat.scale, abs(own[s, INPUT, lane]))
    _open_epoch(state, s, 0)


@inline
def _open_epoch(state: State, s: int, epoch: int) -> None:
    seat, own = state.seats[s], state.own
    seat.epoch, seat.counter = epoch, 0
    for p in range(seat.first_port, seat.end_port):
        state.ports[p].counter = -1
    for lane in range(seat.mixed):
        # Two snapshots, because admm's estimates can swing past the answer together.
        now, before = own[s, ESTIMATE, lane], own[s, SNAPSHOT, lane]
        own[s, LOW, lane], own[s, HIGH, lane] = min(now, before), max(now, before)
        own[s, SNAPSHOT, lane] = now


@inline
def update(state: State, s: int, mail: Floats, link_died: bool) -> bool:
    """Take in one tick's messages. Return whether the estimate now holds the result."""
    seat, own = state.seats[s], state.own
    # A link that dies takes with it what it had yet to bring. Without a fresh epoch, the two sides
    # of a new partition could each finish this one, with different results.
    epoch = seat.epoch + 1 if link_died else seat.epoch
    for p in range(seat.first_port, seat.end_port):
        if state.ports[p].usable:
            epoch = max(epoch, int(mail[p, EPOCH]))
    if epoch > seat.epoch:
        _open_epoch(state, s, epoch)

    lows = lows_start(seat)
    highs = lows + seat.mixed
    least = seat.diameter
    for p in range(seat.first_port, seat.end_port):
        port = state.ports[p]
        if port.usable and mail[p, EPOCH] == epoch:
            port.counter = int(mail[p, COUNTER])
            seat.scale = max(seat.scale, mail[p, SCALE])
            for lane in range(seat.mixed):
                own[s, LOW, lane] = min(own[s, LOW, lane], mail[p, lows + lane])
                own[s, HIGH, lane] = max(own[s, HIGH, lane], mail[p, highs + lane])
        if is_live(port):
            least = min(least, port.counter)
    seat.counter = max(seat.counter, least + 1)

    if seat.counter < seat.diameter:
        return False
    if not _agreed(state, s):
        _open_epoch(state, s, epoch + 1)
        return False
    for lane in range(seat.roll, seat.mixed):
        own[s, ESTIMATE, lane] = (own[s, LOW, lane] + own[s, HIGH, lane]) / 2
    return True


@inline
def _agreed(state: State, s: int) -> bool:
    seat, own = state.seats[s], state.own
    allowed = max(seat.tolerance, max(seat.relative, ROUNDING) * seat.scale)
    for lane in range(seat.roll, seat.mixed):
        if not own[s, HIGH, lane] - own[s, LOW, lane] <= allowed:
            return False
    if seat.roll:
        limit = min(seat.roll_limit, max(2 * allowed, ROUNDING))
        return bool(-limit <= own[s, LOW, 0] and own[s, HIGH, 0] <= limit)
    return True


@inline
def write(state: State, s: int, out: Floats, row: int) -> None:
    """Put the stop rule's part into a message."""
    seat, own = state.seats[s], state.own
    out[row, EPOCH], out[row, COUNTER] = seat.epoch, seat.counter
    out[row, SCALE], out[row, PREVIOUS] = seat.scale, seat.previous
    for entry in range(seat.previous):
        out[row, HEADER + entry] = own[s, RESULT, entry]
    lows = lows_start(seat)
    highs = lows + seat.mixed
    for lane in range(seat.mixed):
        out[row, lows + lane] = own[s, LOW, lane]
        out[row, highs + lane] = own[s, HIGH, lane]
