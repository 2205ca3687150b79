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
    PACKERS,
    SENT,
    UNSENT,
    Layout,
    Mail,
    Trimming,
    copy_used,
    copy_whole,
    stamp,
)
from gridgossip.engines.states import FINISHED, IDLE, RUNNING, STARTING, States
from gridgossip.engines.steps import Record, do_nothing, measure_nothing, say_nothing
from gridgossip.jit.intrinsics import call_at, prefetch, section
from gridgossip.networks.fate import Records

THINK, RESUME, SEND = range(3)
PARTS = 3
"""Of a tick. In RESUME those agents go on whose behaviours have just run. Part p of tick t is at 3t + p."""

_SHORT, _LOOK_AHEAD = 2, 12

WELL, DEAF, FROZEN = range(3)

start, step, send, meter = do_nothing, do_nothing, say_nothing, measure_nothing
pack = unpack = copy_whole
LINGERS, LAYOUT = False, Layout(0, 0, 0, 0, 0, 0)


def bindings(states: States, layout: Layout) -> dict[str, Any]:
    functions = {name: getattr(states.steps, name) for name in ("start", "step", "send", "meter")}
    pack = PACKERS[layout.packing]
    unpack = copy_used if pack is copy_used and states.steps.spares_heard else copy_whole
    functions |= {"pack": pack, "unpack": unpack}
    functions |= {"_post": _post, "_write": _write}  # binding them says that their arguments never overlap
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
    addresses: tuple[int, int]
    """Of `draw_plain_fates` if the links are plain, and else of `post_on_any_links`."""
    due: NDArray[np.uint32]
    sent: Integers
    """As in `PlainLinks`. Both are empty for other links."""


def run(
    team: Team, mail: Mail, trimming: Trimming, network: Network, log: Log, now: int, last: int
) -> tuple[int, bool]:
    """Do the parts of ticks from `now` to `last`. Return the next, and whether an agent is done first."""
    while now <= last:
        tick, part = now // PARTS, now % PARTS
        if part != SEND:
            if _think(team, mail, trimming, tick % mail.slots, part == RESUME, tick < team.last_round):
                return PARTS * tick + RESUME, True
            if len(log.words):
                _record(log, tick, mail.counts[SENT], mail.counts[BYTES])
            now = PARTS * tick + RESUME
        else:
            call_at(network.addresses, (tick,))
            _post(mail, trimming, network.due, network.sent)
        now += 1
    return now, False


def _post(mail: Mail, trimming: Trimming, due: NDArray[np.uint32], sent: Integers) -> None:
    size, last, width = 0, len(due) - 1, LAYOUT.width
    for before in range(last + 1):
        link = last - before  # backwards, as the last links are still in the cache
        if width > _SHORT and link >= _LOOK_AHEAD:  # the calendar outgrows the cache, so ask for rows early
            soon = due[np.uint64(link - _LOOK_AHEAD)] * (1 + width)
            for word in range(0, width + 8 if width < 24 else 32, 8):
                prefetch(mail.calendar, soon + word)
        row = due[np.uint64(link)]
        if row != UNSENT:
            place = stamp(mail.calendar, row, sent[np.uint64(link)], width)
            size += pack(mail.calendar, place, mail.words, link * LAYOUT.link + width, LAYOUT, trimming)
    mail.counts[BYTES] += size


def _think(team: Team, mail: Mail, trimming: Trimming, slot: int, resuming: bool, sending: bool) -> bool:
    """Let every agent read, step and write; or if `resuming`, those that wait. Say whether any is done."""
    params, due = team.params[0], mail.calendar[slot * len(team.links) * (1 + LAYOUT.width) :]
    any_done, delivered, lost = False, 0, 0
    if not resuming:
        meter(team.agents)
    for agent in range(len(team.agents)):
        me, status = team.agents[agent], team.status[agent]
        first = team.first[agent]
        count = team.first[np.uint64(agent + 1)] - first
        links, written = section(team.links, first, count), section(mail.written, first, count)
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
                for k in range(len(links)):
                    place = (first + k) * (1 + LAYOUT.width)
                    lost += due[place] & COUNT_MASK
                    due[place] = written[k] = 0
                if team.health[agent] == FROZEN:
                    continue
            for k in range(len(links)):
                delivered += _read(links[k], mail.words, due, first + k, trimming)
            if status == RUNNING or LINGERS:
                me.round += 1
                step(me, links, params)
        if status == RUNNING and me.done:
            status, any_done = FINISHED, True
        team.status[agent] = status
        if sending and (status == RUNNING or (LINGERS and status == IDLE)):
            _write(me, links, params, written)
        else:
            for k in range(len(links)):
                written[k] = False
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
        unpack(words, number * LAYOUT.link, due, number * (1 + LAYOUT.width) + 1, LAYOUT, trimming)
    else:
        link.age += 1
    return count  # type: ignore[no-any-return]


def _write(me: Record, links: Records, params: Record, written: NDArray[np.bool_]) -> None:
    for k in range(len(links)):
        link = links[k]
        if link.outgoing:
            link.silent = False
            send(me, link, params)
            written[k] = not link.silent
        else:
            written[k] = False


def _record(log: Log, tick: int, sent: int, size: int) -> None:
    row = log.filled[0]
    log.filled[0] += 1
    log.counts[row, 0], log.counts[row, 1], log.counts[row, 2], log.counts[row, 3] = tick, tick, sent, size
    for field in range(len(log.words)):
        values, word = log.values[row, field], np.uint64(log.words[field])
        for agent in range(len(values)):
            values[agent] = log.agents[agent, word]
