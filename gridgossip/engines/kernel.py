"""The compiled loop of the fast engine: every seat, tick after tick, until one has a result.

Messages wait in a calendar with a slot for each coming tick and a row for each port. A seat reads only
the newest message on a link, so a later one may overwrite an earlier one in the same slot.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridgossip.arrays import Floats
from gridgossip.averaging import tick
from gridgossip.averaging.state import SEQUENCE, Form, State, Task, lay_out, span, task_of
from gridgossip.jit import inline, prefetch
from gridgossip.networks.fate import ARRIVES, Records, fate, ticks_until_used
from gridgossip.networks.messages import NUMBER_BYTES

COUNTS = ("sent", "delivered", "lost", "duplicated", "bytes")
SENT, DELIVERED, LOST, DUPLICATED, BYTES = range(5)

_UNSENT, _NEVER = -1, -2  # in place of a slot
_CACHED_OUTLETS, _LOOK_AHEAD = 8000, 32


class Wires(NamedTuple):
    links: Records
    channels: Records
    crashed: NDArray[np.bool_]
    calendar: Floats  # [slot, port, column]
    copies: NDArray[np.uint16]  # [slot, port]: how many messages are due
    counts: NDArray[np.int64]
    period: int


@cache
def kernel_for(form: Form, plain: bool) -> Callable[[State, Wires, int, int], tuple[int, bool]]:
    """`_run` with these as constants, so that the compiler drops all that this run does not use."""

    def run(state: State, wires: Wires, step: int, last: int) -> tuple[int, bool]:
        state = State(state.seats, state.ports, state.outlets, state.own, state.memory, form)
        return _run(state, wires, step, last, plain)

    return run


@inline
def _run(state: State, wires: Wires, step: int, last: int, plain: bool) -> tuple[int, bool]:
    """Do the half-ticks `step` to `last`, and return the last one done and whether a seat is ready.

    Half-tick 2k is the thinking of tick k and 2k + 1 its sending. Stop early after a seat gets a result.
    """
    while True:
        slot = step // 2 % len(wires.calendar)
        if step % 2:
            _send(state, wires, slot, plain)
        elif _think(state, wires, slot):
            return step, True
        if step == last:
            return step, False
        step += 1


@inline
def _think(state: State, wires: Wires, slot: int) -> bool:
    mail, copies = wires.calendar[slot], wires.copies[slot]
    ready, due, lost = False, 0, 0
    for s in span(0, len(state.seats)):
        seat = state.seats[s]
        seat.frozen = wires.crashed[seat.agent]
        if seat.frozen:
            for p in range(seat.first_port, seat.end_port):
                lost += copies[p]
                mail[p, SEQUENCE] = 0
        elif _is_scalar(state, s):
            ready |= tick.think(state, s, _scalar_task(state.form), mail)
        else:
            ready |= tick.think(state, s, task_of(state, s), mail)
    for p in span(0, len(copies)):
        due += copies[p]
        copies[p] = 0
    wires.counts[DELIVERED] += due - lost
    wires.counts[LOST] += lost
    return ready


@inline
def _send(state: State, wires: Wires, slot: int, plain: bool) -> None:
    """Draw every message's fate, and then write those that will arrive.

    In one pass, each store's address would wait on a hash, which is slower.
    """
    usual_latency, usual_slot = -1, 0
    for s in span(0, len(state.seats)):
        seat = state.seats[s]
        mute = wires.crashed[seat.agent] or seat.frozen  # one that has just recovered wrote nothing
        for o in range(seat.first_outlet, seat.end_outlet):
            outlet = state.outlets[o]
            if mute or not tick.speaks(state, s, outlet):
                outlet.due = _UNSENT
                continue
            link = wires.links[outlet.link]
            outcome, latency, copy_latency = fate(link, wires.channels[link.channel], plain)
            if latency != usual_latency:  # which saves most divisions
                usual_latency, usual_slot = latency, _slot_after(wires, slot, latency)
            outlet.due = usual_slot if outcome == ARRIVES else _NEVER
            if not plain:
                outlet.copy_due = _slot_after(wires, slot, copy_latency) if copy_latency >= 0 else _UNSENT
    for s in span(0, len(state.seats)):
        if _is_scalar(state, s):
            _post(state, s, _scalar_task(state.form), wires, plain)
        else:
            _post(state, s, task_of(state, s), wires, plain)


@inline
def _post(state: State, s: int, task: Task, wires: Wires, plain: bool) -> None:
    seat, sent, lost = state.seats[s], 0, 0
    for o in range(seat.first_outlet, seat.end_outlet):
        outlet = state.outlets[o]
        if len(state.outlets) > _CACHED_OUTLETS:  # each row is then a cache miss, so ask for it early
            soon = state.outlets[min(int(np.int64(o)) + _LOOK_AHEAD, len(state.outlets) - 1)]
            prefetch(wires.calendar[max(soon.due, 0), soon.port])
        if outlet.due < 0:
            lost += outlet.due == _NEVER
            continue
        for copy in range(1 if plain or outlet.copy_due < 0 else 2):
            due = np.uint32(outlet.copy_due if copy else outlet.due)
            wires.copies[due, outlet.port] += 1
            tick.write(state, s, task, outlet, wires.calendar[due, outlet.port])
            sent += 1
            if copy:
                wires.counts[DUPLICATED] += 1
    wires.counts[SENT] += sent + lost
    wires.counts[LOST] += lost
    wires.counts[BYTES] += (sent + lost) * task.length * NUMBER_BYTES


@inline
def _slot_after(wires: Wires, slot: int, latency: int) -> int:
    slot += ticks_until_used(latency, wires.period)
    return slot - len(wires.calendar) if slot >= len(wires.calendar) else slot


@inline
def _scalar_task(form: Form) -> Task:
    """The first average, of one number. Given it as a constant, the compiler drops the loops over lanes."""
    return lay_out(form, form.roll + 1, form.roll + 1, 0)


@inline
def _is_scalar(state: State, s: int) -> bool:
    seat, lanes = state.seats[s], state.form.roll + 1
    return bool(state.form.scalar and seat.mixed == lanes and seat.lanes == lanes and seat.previous == 0)
