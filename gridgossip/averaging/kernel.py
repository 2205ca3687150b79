"""The compiled loop of the fast engine: every seat, tick after tick, until one has a result.

Messages wait in a calendar with a slot for each coming tick and a row for each port. A seat reads only
the newest message on a link, so a later one may overwrite an earlier one in the same slot.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridgossip.averaging import tick
from gridgossip.averaging.state import SEQUENCE, Floats, State, message_length
from gridgossip.networks.fate import NO_COPY, Record, Records, fate, ticks_until_used
from gridgossip.networks.jit import inline
from gridgossip.networks.messages import NUMBER_BYTES

COUNTS = ("sent", "delivered", "lost", "duplicated", "bytes")
SENT, DELIVERED, LOST, DUPLICATED, BYTES = range(5)


class Wires(NamedTuple):
    links: Records
    channels: Records
    crashed: NDArray[np.bool_]
    calendar: Floats  # [slot, port, column]
    copies: NDArray[np.uint16]  # [slot, port]: how many messages are due
    counts: NDArray[np.int64]
    period: int


def run(state: State, wires: Wires, step: int, last: int) -> int:
    """Do the half-ticks `step` to `last`, and return the last one done.

    Half-tick 2k is the thinking of tick k and 2k + 1 its sending. Stop early after a seat gets a result.
    """
    while True:
        slot = step // 2 % len(wires.calendar)
        if step % 2:
            _send(state, wires, slot)
        elif _think(state, wires, slot):
            return step
        if step == last:
            return step
        step += 1


@inline
def _think(state: State, wires: Wires, slot: int) -> bool:
    mail, copies = wires.calendar[slot], wires.copies[slot]
    ready, due, lost = False, 0, 0
    for s in range(np.uint64(len(state.seats))):
        seat = state.seats[s]
        seat.frozen = wires.crashed[seat.agent]
        if seat.frozen:
            for p in range(seat.first_port, seat.end_port):
                lost += copies[p]
                mail[p, SEQUENCE] = 0
        else:
            ready |= tick.think(state, s, mail)
    for p in range(len(copies)):
        due += copies[p]
        copies[p] = 0
    wires.counts[DELIVERED] += due - lost
    wires.counts[LOST] += lost
    return ready


@inline
def _send(state: State, wires: Wires, slot: int) -> None:
    sent, lost, duplicated, numbers = 0, 0, 0, 0
    for s in range(np.uint64(len(state.seats))):
        seat = state.seats[s]
        if wires.crashed[seat.agent] or seat.frozen:  # one that has just recovered wrote nothing
            continue
        before = sent
        for o in range(seat.first_outlet, seat.end_outlet):
            outlet = state.outlets[o]
            if not tick.speaks(state, s, outlet):
                continue
            link = wires.links[outlet.link]
            latency, copy_latency = fate(link, wires.channels[link.channel])
            sent += 1
            if latency < 0:
                lost += 1
                continue
            _post(state, s, outlet, wires, slot, latency)
            if copy_latency != NO_COPY:
                sent += 1
                duplicated += 1
                _post(state, s, outlet, wires, slot, copy_latency)
        numbers += (sent - before) * message_length(seat)
    wires.counts[SENT] += sent
    wires.counts[LOST] += lost
    wires.counts[DUPLICATED] += duplicated
    wires.counts[BYTES] += numbers * NUMBER_BYTES


@inline
def _post(state: State, s: int, outlet: Record, wires: Wires, slot: int, latency: int) -> None:
    slot += ticks_until_used(latency, wires.period)
    if slot >= len(wires.calendar):
        slot -= len(wires.calendar)
    due = np.uint64(slot)
    wires.copies[due, outlet.port] += 1
    tick.write(state, s, outlet, wires.calendar[due], outlet.port)
