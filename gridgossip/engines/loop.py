"""The one compiled loop: every agent's step functions, tick after tick, until one of them is done.

It is compiled once for each algorithm, with the names below bound to its functions and its message's layout.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridgossip.arrays import Floats, Integers
from gridgossip.engines.calendar import (
    BYTES,
    COUNT_BITS,
    COUNT_MASK,
    DELIVERED,
    LOST,
    SENT,
    UNSENT,
    AnyLinks,
    Layout,
    Mail,
    PlainLinks,
    Trimming,
    post,
)
from gridgossip.engines.states import FINISHED, IDLE, RUNNING, STARTING, States
from gridgossip.engines.steps import Record, do_nothing, measure_nothing, say_nothing
from gridgossip.jit import call_at
from gridgossip.networks.fate import Records

THINK, RESUME, SEND = range(3)
PARTS = 3
"""Of a tick. In RESUME those agents go on whose behaviours have just run. Part p of tick t is at 3t + p."""

WELL, DEAF, FROZEN = range(3)

start, step, send, meter = do_nothing, do_nothing, say_nothing, measure_nothing
LINGERS, LAYOUT = False, Layout(0, 0, 0, 0)


def bindings(states: States, layout: Layout) -> dict[str, Any]:
    functions = {name: getattr(states.steps, name) for name in ("start", "step", "send", "meter")}
    return functions | {"LINGERS": states.steps.lingers, "LAYOUT": layout}


class Team(NamedTuple):
    agents: Records
    links: Records
    params: Records
    first: NDArray[np.uint32]
    status: NDArray[np.uint8]
    health: NDArray[np.uint8]
    last_round: int


class Log(NamedTuple):
    """The arrays of a `History`."""

    agents: Floats
    words: Integers
    values: Floats
    counts: Integers
    filled: Integers


class Network(NamedTuple):
    trimming: Trimming
    plain: PlainLinks
    other: AnyLinks
    is_plain: bool
    address: int
    """Of `draw_plain_fates` if the links are plain, and else of `post_on_any_links`."""


def run(team: Team, mail: Mail, network: Network, log: Log, now: int, last: int) -> tuple[int, bool]:
    """Do the parts of ticks from `now` to `last`. Return the next, and whether an agent is done first."""
    while now <= last:
        tick, part = divmod(now, PARTS)
        slot = tick % mail.slots
        if part != SEND:
            if _think(team, mail, slot, part == RESUME, tick < team.last_round):
                return PARTS * tick + RESUME, True
            if len(log.words):
                _record(log, tick, mail.counts[SENT], mail.counts[BYTES])
            now = PARTS * tick + RESUME
        elif network.is_plain:
            call_at(network.address, (mail, network.plain, slot))  # type: ignore[call-arg]
            due, sequences, size = network.plain.due, network.plain.sent, 0
            for k in range(len(due)):
                if due[k] != UNSENT:
                    size += post(mail.calendar, due[k], sequences[k], mail.words, k, LAYOUT, network.trimming)
            mail.counts[BYTES] += size
        else:
            call_at(network.address, (mail, network.trimming, network.other, tick))  # type: ignore[call-arg]
        now += 1
    return now, False


def _think(team: Team, mail: Mail, slot: int, resuming: bool, sending: bool) -> bool:
    """Let every agent read, step and write; or if `resuming`, those that wait. Say whether any is done."""
    params, due = team.params[0], mail.calendar[slot * len(team.links) * (1 + LAYOUT.width) :]
    any_done, delivered, lost = False, 0, 0
    if not resuming:
        meter(team.agents)
    for agent in range(len(team.agents)):
        me, status = team.agents[agent], team.status[agent]
        first, end = team.first[agent], team.first[np.uint64(agent + 1)]
        links = team.links[first:end]
        if resuming:
            if status == STARTING:
                me.round, me.done, status = 0, False, RUNNING
                start(me, links, params)
            elif status == FINISHED:
                status = IDLE
            else:
                continue
        else:
            if team.health[agent] != WELL:
                for k in range(first, end):
                    lost += due[k * (1 + LAYOUT.width)] & COUNT_MASK
                    due[k * (1 + LAYOUT.width)] = mail.written[k] = 0
                if team.health[agent] == FROZEN:
                    continue
            for k in range(first, end):
                delivered += _read(team.links[k], mail.words, due, k)
            if status == RUNNING or LINGERS:
                me.round += 1
                step(me, links, params)
        if status == RUNNING and me.done:
            status, any_done = FINISHED, True
        team.status[agent] = status
        speaks = sending and (status == RUNNING or (LINGERS and status == IDLE))
        for k in range(first, end):
            link, written = team.links[k], False
            if speaks and link.outgoing:
                link.silent = False
                send(me, link, params)
                written = not link.silent
            mail.written[k] = written
    mail.counts[DELIVERED] += delivered
    mail.counts[LOST] += lost
    return any_done


def _read(link: Record, words: Integers, due: Integers, number: int) -> int:
    """Take the link's row of the calendar into `heard`, if it is news. Return how many messages were due."""
    heard, place = np.uint64(number * LAYOUT.link), np.uint64(number * (1 + LAYOUT.width))
    sequence, count = due[place] >> COUNT_BITS, due[place] & COUNT_MASK
    due[place] = 0
    # With no branch, as the processor cannot predict a loss.
    link.fresh = fresh = sequence > link._newest
    link._newest, link.age, link.known = (
        max(sequence, link._newest),
        (link.age + 1) * (not fresh),
        link.known | fresh,
    )
    if fresh or LAYOUT.width <= 2:
        for k in range(LAYOUT.width):
            old, new = words[heard + np.uint64(k)], due[place + np.uint64(1 + k)]
            words[heard + np.uint64(k)] = new if LAYOUT.width > 2 else old ^ ((old ^ new) & -np.int64(fresh))
    return int(count)


def _record(log: Log, tick: int, sent: int, size: int) -> None:
    row = log.filled[0]
    log.filled[0] += 1
    log.counts[row, 0], log.counts[row, 1], log.counts[row, 2], log.counts[row, 3] = tick, tick, sent, size
    for field in range(len(log.words)):
        values, word = log.values[row, field], np.uint64(log.words[field])
        for agent in range(len(values)):
            values[agent] = log.agents[agent, word]
