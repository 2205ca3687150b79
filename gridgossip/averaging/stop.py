"""Stopping together: how agents learn, from neighbours alone, that everyone's estimates agree.

An average runs in epochs. Each floods the lowest and the highest estimate, while a counter tells an agent how
many hops its knowledge reaches. At the diameter it holds the same two numbers as everyone else, so all take
the same decision and get the same bits. Whoever has finished passes the result on to laggards.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.averaging import questions
from gridgossip.averaging.liveness import count_silence, hears, is_live, read_notice
from gridgossip.averaging.rule import Rule, entries
from gridgossip.engines.fields import Fields, array, joined
from gridgossip.engines.steps import Record, Steps

ROUNDING = 1e-13
"""The finest agreement that floating point can be trusted to reach, relative to the largest input."""
OF_SIZE, OF_SPREAD = 1e-9, 1e-7
"""With no tolerance given, an entry must agree to these shares of its largest input and of their spread."""

_MOST_PATIENCE = 2**30


class State(Fields):
    tolerance: float  # 0 if none is given
    diameter: np.int32
    roll_limit: float
    epoch: np.int32
    counter: np.int32
    stretch: np.int32 = np.int32(1)  # by which every link's first patience is multiplied
    snapshot: Floats = array("capacity")
    low: Floats = array("capacity")
    high: Floats = array("capacity")
    allowed: Floats = array("entries")  # high - low: one for all entries, or with no tolerance one for each
    allowed_length: np.int32
    result: Floats = array("entries")  # of the last question
    result_length: np.int32


class Link(Fields):
    first_patience: np.int32
    stretch: np.int32 = np.int32(1)
    counter: np.int32
    busy: bool  # the neighbour was not idle when last heard


class Message(Fields):
    epoch: np.int32
    counter: np.int32
    stretch: np.int32
    low: Floats = array("capacity", exact=True)
    high: Floats = array("capacity", exact=True)
    allowed: Floats = array("entries", exact=True)
    result: Floats = array("entries", exact=True)


@cache
def until_agreed(rule: type[Rule]) -> Steps:
    """The rule's step functions, with the stop rule around them."""

    def start(me: Record, links: Any, params: Record) -> None:
        questions.begin(me)
        rule.start(me, links, params)
        _begin(me, links, params.roll)
        for link in links:
            _write_question(me, link.out)

    def step(me: Record, links: Any, params: Record) -> None:
        roll, link_died, answered = params.roll, False, False
        for link in links:
            if _is_as_usual(me, link):
                link.silence = 0
                continue
            was_live = is_live(link)
            answered |= _sort_message(me, link, roll)
            if rule.drops_links and me.size:
                read_notice(link, link.heard.values[0])
            link_died |= was_live and not is_live(link)
        if questions.is_idle(me):
            return
        if not answered:
            rule.step(me, links, params)
            questions.take_maxima(me, links)
            if not _all_agree(me, links, roll, link_died):
                return
        me.result_length = _asked(me, roll)
        for k in range(me.result_length):
            me.result[k] = me.maxima[k] if me.maxima_size else me.estimate[roll + k]
        questions.finish(me)

    def send(me: Record, link: Record, params: Record) -> None:
        if questions.is_idle(me):  # it only answers neighbours that may still need it
            link.silent = not (link.busy or (me.number > 1 and not link.incoming))
            _write_question(me, link.out)
        _write_progress(me, link.out)
        rule.send(me, link, params)

    return Steps(
        state=joined(rule.State, questions.Asking, State),
        link=joined(rule.Link, Link),
        message=joined(rule.Message, questions.Numbered, Message),
        start=start,
        step=step,
        send=send,
        lingers=True,
        spares_heard=True,
        always_compiled=True,
    )


def _begin(me: Record, links: Any, roll: int) -> None:
    me.allowed_length = min(me.size - roll, 1) if me.tolerance else me.size - roll
    for k in range(me.allowed_length):
        me.allowed[k] = me.tolerance
    for k in range(me.size):
        me.snapshot[k] = me.low[k] = me.high[k] = me.estimate[k]
    _open_epoch(me, links, roll, 0)


def _asked(me: Record, roll: int) -> int:
    """How many numbers the question under way is about."""
    return me.maxima_size or me.size - roll  # type: ignore[no-any-return]


def _is_as_usual(me: Record, link: Record) -> bool:
    """Whether a live link brings news of the same question, with the same timeout, as nearly always."""
    heard = link.heard
    if not (link.fresh and link.busy and hears(link)) or link.unheard:
        return False
    if math.isnan(heard.values[0]):  # a notice, for `read_notice`
        return False
    same = questions.is_current(me, heard) and heard.stretch == me.stretch == link.stretch
    return same and not questions.is_idle(me)


def _sort_message(me: Record, link: Record, roll: int) -> bool:
    """Leave the link fresh only if its message is of use. If that has the answer, take it and say so."""
    heard, arrived, was_heard, answered = link.heard, link.fresh, hears(link), False
    link.fresh = arrived and questions.is_current(me, heard)
    count_silence(link)
    if arrived:
        lead, link.busy = heard.number - me.number, heard.values_length + heard.maxima_length > 0
        answered = lead == 1 and heard.result_length == _asked(me, roll)
        for k in range(heard.result_length * answered):
            if me.maxima_size:
                me.maxima[k] = heard.result[k]
            else:
                me.estimate[roll + k] = heard.result[k]
        # A neighbour that has just left this question, or is about to join it, is still there.
        if answered or lead == -1 or (lead == 0 and not link.busy):
            link.silence = 0
        me.stretch = max(me.stretch, heard.stretch)
        if not (was_heard or link.silence):  # it was taken for dead too soon, so all wait twice as long
            me.stretch = max(me.stretch, 2 * link.stretch)
        if not link.silence:
            link.stretch = me.stretch
            link.patience = min(link.first_patience * np.int64(me.stretch), _MOST_PATIENCE)
    if questions.is_idle(me):
        questions.excuse_silence(link)
    return answered


def _open_epoch(me: Record, links: Any, roll: int, epoch: int) -> None:
    me.epoch, me.counter = epoch, 0
    for link in links:
        link.counter = -1
    for k in range(me.size):
        if k >= roll:
            # Rounding adds up in a long average, in the running totals of push-sum above all.
            size, place = abs(me.value[k]), 0 if me.tolerance else k - roll
            default = 0.0 if me.tolerance else min(OF_SIZE * size, OF_SPREAD * (me.high[k] - me.low[k]))
            me.allowed[place] = max(me.allowed[place], default, ROUNDING * size * (1 + me.round / 1000))
        # Two snapshots, because admm's estimates can swing past the answer together.
        now, before = me.estimate[k], me.snapshot[k]
        me.low[k], me.high[k], me.snapshot[k] = min(now, before), max(now, before), now


def _all_agree(me: Record, links: Any, roll: int, link_died: bool) -> bool:
    """Take in one tick's messages. If that settles the question, put the answer in the estimate."""
    # A link that dies takes with it what it had yet to bring. Without a fresh epoch, the two sides
    # of a new partition could each finish this one, with different results.
    epoch = me.epoch + link_died
    for link in links:
        if link.fresh:
            epoch = max(epoch, link.heard.epoch)
    if epoch > me.epoch:
        _open_epoch(me, links, roll, epoch)

    least, low, high, allowed = me.diameter, me.low, me.high, me.allowed
    for link in links:
        heard = link.heard
        if link.fresh and heard.epoch == epoch:
            link.counter, lows, highs = heard.counter, heard.low, heard.high
            for k in entries(me):
                low[k], high[k] = min(low[k], lows[k]), max(high[k], highs[k])
            for k in _allowances(me):
                allowed[k] = max(allowed[k], heard.allowed[k])
        if is_live(link):
            least = min(least, link.counter)
    me.counter = max(me.counter, least + 1)
    if me.counter < me.diameter:
        return False

    agreed = True
    if roll and not me.gave_up:
        limit = min(me.roll_limit, max(2 * me.tolerance, 1e-10) if me.tolerance else OF_SPREAD)
        agreed = -limit <= low[0] and high[0] <= limit
    for k in range(roll, me.size):
        agreed = agreed and high[k] - low[k] <= allowed[0 if me.tolerance else k - roll]
    if agreed:
        for k in range(roll, me.size):
            me.estimate[k] = (low[k] + high[k]) / 2
    else:
        _open_epoch(me, links, roll, epoch + 1)
    return agreed


def _write_question(me: Record, out: Record) -> None:
    """The part of a message that stays the same throughout a question."""
    questions.write(me, out)
    out.low_length = out.high_length = me.size
    out.allowed_length, out.result_length = me.allowed_length if me.size else 0, me.result_length
    for k in range(me.result_length):
        out.result[k] = me.result[k]


def _write_progress(me: Record, out: Record) -> None:
    out.epoch, out.counter, out.stretch = me.epoch, me.counter, me.stretch
    for k in entries(me):
        out.low[k], out.high[k] = me.low[k], me.high[k]
    for k in _allowances(me):
        out.allowed[k] = me.allowed[k]
    questions.write_maxima(me, out)


def _allowances(me: Record) -> range:
    return range(me.allowed_length if len(me.allowed) > 1 else 1)  # as `entries` does
