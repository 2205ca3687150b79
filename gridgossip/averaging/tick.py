"""One seat's tick: read the ports, update, test for the end, and write the messages.

The events engine calls these for one agent at a time, and the kernel calls them in a loop.
"""

import math

import numpy as np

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
    Floats,
    State,
    hears,
    is_live,
    message_length,
    shape,
    value_count,
    values_start,
)
from gridgossip.networks.fate import Record
from gridgossip.networks.jit import inline


def begin(state: State, s: int, inputs: Floats, largest: bool, tolerance: float, rounds: int) -> None:
    """Start an average of `inputs`, or their maximum."""
    seat = state.seats[s]
    seat.lanes = seat.roll + len(inputs)
    seat.mixed = seat.roll if largest else seat.lanes
    seat.tolerance, seat.remaining, seat.ready = tolerance, rounds, False
    for entry in range(len(inputs)):
        state.own[s, INPUT, seat.roll + entry] = inputs[entry]
    rules.begin(state, s)
    stop.begin(state, s)


@inline
def think(state: State, s: int, mail: Floats) -> bool:
    """Use the row of `mail` at each of the seat's ports, if it is news. Return whether the seat is ready."""
    seat = state.seats[s]
    seat.ticks += 1
    link_died, ahead = False, -1
    for p in range(seat.first_port, seat.end_port):
        port = state.ports[p]
        was_live = is_live(port)
        port.silence += hears(port)
        port.usable = False
        if mail[p, SEQUENCE] > port.newest:
            port.newest = mail[p, SEQUENCE]
            port.busy = mail[p, SHAPE] != 0
            lead = mail[p, NUMBER] - seat.number
            if lead == 0 and mail[p, SHAPE] == shape(seat):
                port.usable = not seat.stop_rule or mail[p, PREVIOUS] == seat.previous
                port.silence = 0
                if seat.method == ADMM and seat.mixed and port.usable:
                    port.unheard = math.isnan(mail[p, values_start(seat)])
                    port.usable = not port.unheard
            elif seat.stop_rule and _is_in_step(seat, mail, p, lead):
                port.silence = 0
                if lead == 1:
                    ahead = int(np.int64(p))  # Numba keeps int(p) unsigned
        if seat.lanes == 0:
            # Idle neighbours are silent by right. The next average starts with time for a round trip.
            port.silence, port.unheard = -port.patience, False
        link_died |= was_live and not is_live(port)

    if seat.lanes == 0:
        return False
    if ahead >= 0:
        for entry in range(seat.lanes - seat.roll):
            state.own[s, ESTIMATE, seat.roll + entry] = mail[ahead, HEADER + entry]
    else:
        rules.update(state, s, mail, values_start(seat))
        seat.remaining -= 1
        if not (stop.update(state, s, mail, link_died) if seat.stop_rule else seat.remaining == 0):
            return False
    _finish(state, s)
    return True


@inline
def _is_in_step(seat: Record, mail: Floats, p: int, lead: float) -> bool:
    """Whether a neighbour that is not in this average is about to join it, or has just left it."""
    if lead == 1:
        return bool(mail[p, PREVIOUS] == seat.lanes - seat.roll)
    return bool(lead == -1 or (lead == 0 and (mail[p, SHAPE] == 0 or seat.lanes == 0)))


@inline
def _finish(state: State, s: int) -> None:
    seat = state.seats[s]
    seat.previous = seat.lanes - seat.roll
    for entry in range(seat.previous):
        state.own[s, RESULT, entry] = state.own[s, ESTIMATE, seat.roll + entry]
    seat.number += 1
    seat.lanes = seat.mixed = 0
    seat.ready = True


@inline
def speaks(state: State, s: int, outlet: Record) -> bool:
    """Whether to send on an outlet. An idle seat only answers neighbours that may still need it."""
    seat = state.seats[s]
    return bool(seat.lanes or (seat.stop_rule and (outlet.back < 0 or state.ports[outlet.back].busy)))


@inline
def write(state: State, s: int, outlet: Record, out: Floats, row: int) -> None:
    """Put the seat's message for an outlet into a row of `out`."""
    seat = state.seats[s]
    out[row, SEQUENCE], out[row, NUMBER], out[row, SHAPE] = seat.ticks + 1, seat.number, shape(seat)
    if seat.stop_rule:
        stop.write(state, s, out, row)
    at, count = values_start(seat), value_count(seat)
    for lane in range(count):
        out[row, at + lane] = rules.value(state, s, outlet, lane)
    if outlet.quantum:
        for lane in range(seat.roll, count):
            out[row, at + lane] = np.rint(out[row, at + lane] / outlet.quantum) * outlet.quantum
    at += count - seat.mixed
    for lane in range(seat.mixed, seat.lanes):
        out[row, at + lane] = state.own[s, ESTIMATE, lane]


def think_one(state: State, s: int, mail: Floats) -> bool:
    return think(state, s, mail)


def write_all(state: State, s: int, out: Floats) -> int:
    """Fill a row of `out` for each outlet, with sequence number 0 where silent. Return their length."""
    seat = state.seats[s]
    for row in range(len(out)):
        outlet = state.outlets[seat.first_outlet + row]
        if speaks(state, s, outlet):
            write(state, s, outlet, out, row)
        else:
            out[row, SEQUENCE] = 0
    return message_length(seat)
