"""Stopping together: how seats learn, from neighbours alone, that everyone's estimates agree.

An average runs in epochs. Each floods the lowest and highest estimate, while a counter tells a seat how
many hops its knowledge reaches. At the diameter it holds the same two numbers as everyone else, so all
take the same decision and get the same bits.
"""

from gridgossip.arrays import Floats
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
    State,
    Task,
    is_live,
    span,
)
from gridgossip.jit import inline

ROUNDING = 1e-13
"""The finest agreement that floating point can be trusted to reach, relative to the largest input."""


@inline
def begin(state: State, s: int, task: Task) -> None:
    seat, own = state.seats[s], state.own[s]
    seat.scale = 0.0
    for lane in range(task.mixed):
        own[SNAPSHOT, lane] = own[ESTIMATE, lane]
        if lane >= state.form.roll:
            seat.scale = max(seat.scale, abs(own[INPUT, lane]))
    _open_epoch(state, s, task, 0)


@inline
def _open_epoch(state: State, s: int, task: Task, epoch: int) -> None:
    seat, own = state.seats[s], state.own[s]
    seat.epoch, seat.counter = epoch, 0
    for p in range(seat.first_port, seat.end_port):
        state.ports[p].counter = -1
    for lane in range(task.mixed):
        # Two snapshots, because admm's estimates can swing past the answer together.
        now, before = own[ESTIMATE, lane], own[SNAPSHOT, lane]
        own[LOW, lane], own[HIGH, lane] = min(now, before), max(now, before)
        own[SNAPSHOT, lane] = now


@inline
def update(state: State, s: int, task: Task, mail: Floats, link_died: bool) -> bool:
    """Take in one tick's messages. Return whether the estimate now holds the result."""
    seat, low, high = state.seats[s], state.own[s, LOW], state.own[s, HIGH]
    # A link that dies takes with it what it had yet to bring. Without a fresh epoch, the two sides
    # of a new partition could each finish this one, with different results.
    epoch = seat.epoch + 1 if link_died else seat.epoch
    for p in range(seat.first_port, seat.end_port):
        if state.ports[p].usable:
            epoch = max(epoch, int(mail[p, EPOCH]))
    if epoch > seat.epoch:
        _open_epoch(state, s, task, epoch)

    least = seat.diameter
    for p in range(seat.first_port, seat.end_port):
        port = state.ports[p]
        if port.usable and mail[p, EPOCH] == epoch:
            port.counter = int(mail[p, COUNTER])
            seat.scale = max(seat.scale, mail[p, SCALE])
            lows, highs = mail[p, task.lows :], mail[p, task.highs :]
            for lane in span(0, task.mixed):
                low[lane], high[lane] = min(low[lane], lows[lane]), max(high[lane], highs[lane])
        if is_live(port):
            least = min(least, port.counter)
    seat.counter = max(seat.counter, least + 1)

    if seat.counter < seat.diameter:
        return False
    if not _agreed(state, s, task):
        _open_epoch(state, s, task, epoch + 1)
        return False
    for lane in range(state.form.roll, task.mixed):
        state.own[s, ESTIMATE, lane] = (low[lane] + high[lane]) / 2
    return True


@inline
def _agreed(state: State, s: int, task: Task) -> bool:
    seat, low, high = state.seats[s], state.own[s, LOW], state.own[s, HIGH]
    allowed = max(seat.tolerance, max(seat.relative, ROUNDING) * seat.scale)
    for lane in range(state.form.roll, task.mixed):
        if not high[lane] - low[lane] <= allowed:
            return False
    if state.form.roll:
        limit = min(seat.roll_limit, max(2 * allowed, ROUNDING))
        return bool(-limit <= low[0] and high[0] <= limit)
    return True


@inline
def write(state: State, s: int, task: Task, message: Floats) -> None:
    """Put the stop rule's part into a message."""
    seat, own = state.seats[s], state.own[s]
    message[EPOCH], message[COUNTER] = seat.epoch, seat.counter
    message[SCALE], message[PREVIOUS] = seat.scale, task.previous
    previous, lows, highs = message[HEADER:], message[task.lows :], message[task.highs :]
    for entry in span(0, task.previous):
        previous[entry] = own[RESULT, entry]
    for lane in span(0, task.mixed):
        lows[lane], highs[lane] = own[LOW, lane], own[HIGH, lane]
