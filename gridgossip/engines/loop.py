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
    WIDE,
    AnyLinks,
    Layout,
    Mail,
    PlainLinks,
    Trimming,
    copy_used,
    post,
)
from gridgossip.engines.states import FINISHED, IDLE, RUNNING, STARTING, States
from gridgossip.engines.steps import Record, do_nothing, measure_nothing, say_nothing
from gridgossip.jit.intrinsics import call_at, copy, prefetch
from gridgossip.networks.fate import Records

THINK, RESUME, SEND = range(3)
PARTS = 3
"""Of a tick. In RESUME those agents go on whose behaviours have just run. Part p of tick t is at 3t + p."""

_SHORT, _LOOK_AHEAD = 2, 12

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
            if _think(team, mail, network.trimming, slot, part == RESUME, tick < team.last_round):
                return PARTS * tick + RESUME, True
            if len(log.words):
                _record(log, tick, mail.counts[SENT], mail.counts[BYTES])
            now = PARTS * tick + RESUME
        elif network.is_plain:
            call_at(network.address, (mail, network.plain, slot))
            _post(mail, network.plain, network.trimming)
        else:
            call_at(network.address, (mail, network.trimming, network.other, tick))
        now += 1
    return now, False


def _post(mail: Mail, links: PlainLinks, trimming: Trimming) -> None:
    size, last = 0, len(links.due) - 1
    for before in range(last + 1):
        k = np.uint64(last - before)  # backwards, as the last links are still in the cache
        if LAYOUT.width > _SHORT:  # the calendar then outgrows the cache, so ask for its rows early
            soon = links.due[np.uint64(max(last - before - _LOOK_AHEAD, 0))] * (1 + LAYOUT.width)
            for word in range(0, min(LAYOUT.width + 8, 32), 8):
                prefetch(mail.calendar, soon + word)
        if links.due[k] != UNSENT:
            size += post(
                mail.calendar, links.due[k], links.sent[k], mail.words, last - before, LAYOUT, trimming
            )
    mail.counts[BYTES] += size


def _think(team: Team, mail: Mail, trimming: Trimming, slot: int, resuming: bool, sending: bool) -> bool:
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
                delivered += _read(team.links[k], mail.words, due, k, trimming)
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


def _read(link: Record, words: Integers, due: Integers, number: int, trimming: Trimming) -> int:
    """Take the link's row of the calendar into `heard`, if it is news. Return how many messages were due."""
    place = np.uint64(number * (1 + LAYOUT.width))
    sequence, count = due[place] >> COUNT_BITS, due[place] & COUNT_MASK
    due[place] = 0
    link.fresh = sequence > link._newest
    if link.fresh:
        link._newest, link.age, link.known = sequence, 0, True
        if WIDE < LAYOUT.width > LAYOUT.head:
            copy_used(words, number * LAYOUT.link, due, place + np.uint64(1), LAYOUT, trimming)
        else:
            copy(words, number * LAYOUT.link, due, place + np.uint64(1), LAYOUT.width)
    else:
        link.age += 1
    return int(count)


def _record(log: Log, tick: int, sent: int, size: int) -> None:
    row = log.filled[0]
    log.filled[0] += 1
    log.counts[row, 0], log.counts[row, 1], log.counts[row, 2], log.counts[row, 3] = tick, tick, sent, size
    for field in range(len(log.words)):
        values, word = log.values[row, field], np.uint64(log.words[field])
        for agent in range(len(values)):
            values[agent] = log.agents[agent, word]
