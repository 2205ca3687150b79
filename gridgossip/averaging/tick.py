"""One seat's tick: read the ports, update, test for the end, and write the messages.

The events engine calls these for one agent at a time, and the kernel calls them in a loop.
"""

import math

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.averaging import rules, stop
from gridgossip.averaging.state import (
    ADMM,
    ESTIMATE,
    HEADER,
    INPUT,
    NUMBER,
    PREVIOUS,
    RESULT,
    SEQUENCE,
    SHAPE,
    State,
    Task,
    hears,
    is_live,
    task_of,
)
from gridgossip.jit import inline
from gridgossip.networks.fate import Record


def begin(state: State, s: int, inputs: Floats, largest: bool, tolerance: float, rounds: int) -> None:
    """Start an average of `inputs`, or their maximum."""
    seat, roll = state.seats[s], state.form.roll
    seat.lanes = roll + len(inputs)
    seat.mixed = roll if largest else seat.lanes
    seat.tolerance, seat.remaining, seat.ready = tolerance, rounds, False
    for entry in range(len(inputs)):
        state.own[s, INPUT, roll + entry] = inputs[entry]
    task = task_of(state, s)
    rules.begin(state, s, task)
    stop.begin(state, s, task)


@inline
def think(state: State, s: int, task: Task, mail: Floats) -> bool:
    """Use the row of `mail` at each of the seat's ports, if it is news. Return whether the seat is ready."""
    seat, form = state.seats[s], state.form
    seat.ticks += 1
    link_died, ahead = _read_ports(state, s, task, mail)
    if task.lanes == 0:
        return False
    if ahead >= 0:
        for entry in range(task.lanes - form.roll):
            state.own[s, ESTIMATE, form.roll + entry] = mail[ahead, HEADER + entry]
    else:
        rules.update(state, s, task, mail)
        seat.remaining -= 1
        if not (stop.update(state, s, task, mail, link_died) if form.stop_rule else seat.remaining == 0):
            return False

    seat.previous = task.lanes - form.roll
    for entry in range(seat.previous):
        state.own[s, RESULT, entry] = state.own[s, ESTIMATE, form.roll + entry]
    seat.number += 1
    seat.lanes = seat.mixed = 0
    seat.ready = True
    return True


@inline
def _read_ports(state: State, s: int, task: Task, mail: Floats) -> tuple[bool, int]:
    """Mark the usable ports. Return whether a link has just died, and a port that brings the result or -1."""
    seat, form = state.seats[s], state.form
    number, link_died, ahead = float(seat.number), False, -1
    for p in range(seat.first_port, seat.end_port):
        port, message = state.ports[p], mail[p]
        fresh = message[SEQUENCE] > port.newest
        port.newest = max(port.newest, message[SEQUENCE])
        lead = message[NUMBER] - number
        usable = fresh & (lead == 0) & (message[SHAPE] == task.shape)
        port.usable = usable
        if not (form.stop_rule or form.method == ADMM):
            continue  # nothing else asks whether a link is live

        was_live = is_live(port)
        port.silence = 0 if usable else port.silence + hears(port)
        if form.stop_rule and fresh:
            port.busy = message[SHAPE] != 0
            port.usable &= message[PREVIOUS] == task.previous
            # A neighbour that has just left this average, or is about to join it, is still there.
            if lead == 1 and message[PREVIOUS] == task.lanes - form.roll:
                port.silence, ahead = 0, int(np.int64(p))  # Numba keeps int(p) unsigned
            elif lead == -1 or (lead == 0 and message[SHAPE] == 0):
                port.silence = 0
        if form.method == ADMM and task.mixed and port.usable:
            port.unheard = math.isnan(message[task.values])
            port.usable = not port.unheard
        if task.lanes == 0:
            # Idle neighbours are silent by right. The next average starts with time for a round trip.
            port.silence, port.unheard = -port.patience, False
        link_died |= was_live and not is_live(port)
    return link_died, ahead


@inline
def speaks(state: State, s: int, outlet: Record) -> bool:
    """Whether to send on an outlet. An idle seat only answers neighbours that may still need it."""
    if state.seats[s].lanes:
        return True
    return bool(state.form.stop_rule and (outlet.back < 0 or state.ports[outlet.back].busy))


@inline
def write(state: State, s: int, task: Task, outlet: Record, message: Floats) -> None:
    """Put together the seat's message for an outlet."""
    seat = state.seats[s]
    message[SEQUENCE], message[NUMBER], message[SHAPE] = seat.ticks + 1, seat.number, task.shape
    if state.form.stop_rule:
        stop.write(state, s, task, message)
    rules.write(state, s, task, outlet, message)


def accept(calendar: Floats, port: int, message: Floats) -> None:
    """Put a message in its port's row, unless a newer one is there. The events engine needs one slot."""
    if message[SEQUENCE] > calendar[0, port, SEQUENCE]:
        for column in range(min(len(message), calendar.shape[2])):
            calendar[0, port, column] = message[column]


def think_one(state: State, s: int, calendar: Floats) -> bool:
    return think(state, s, task_of(state, s), calendar[0])


def write_all(state: State, s: int, out: Floats) -> int:
    """Fill a row of `out` for each outlet, with sequence number 0 where silent. Return their length."""
    task = task_of(state, s)
    for row in range(len(out)):
        outlet = state.outlets[state.seats[s].first_outlet + row]
        if speaks(state, s, outlet):
            write(state, s, task, outlet, out[row])
        else:
            out[row, SEQUENCE] = 0
    return task.length
