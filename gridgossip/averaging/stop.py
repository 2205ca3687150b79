"""Stopping together: the stop rule, around the step functions of any rule for an average.

It sorts each tick's messages and keeps the links' timeouts. `epochs` finds out when all agree, and by
`answers` whoever has finished passes the result on to laggards.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from gridgossip import jit
from gridgossip.averaging import answers, epochs, questions
from gridgossip.averaging.liveness import count_silence, hears, judge, read_notice
from gridgossip.averaging.rule import Rule
from gridgossip.engines.fields import Fields, joined
from gridgossip.engines.steps import Record, Steps

_MOST_PATIENCE = 2**30


class Stretch(Fields):
    stretch: np.int32 = np.int32(1)  # by which every link's first patience is multiplied


class Link(Stretch):
    first_patience: np.int32
    busy: bool  # the neighbour was not idle when last heard


@cache
def until_agreed(rule: type[Rule], single: bool) -> Steps:
    """`single` promises that the run is one average."""
    asked = answers.One if single else answers.Many

    def start(me: Record, links: Any, params: Record) -> None:
        questions.begin(me)
        rule.start(me, links, params)
        epochs.begin(me, links, params.roll)
        for link in links:
            asked.write_question(me, link.out)

    @jit.cold
    def sort_message(me: Record, link: Record, roll: int) -> bool:
        """Leave the link fresh only if its message is of use. If that has the answer, take it and say so."""
        heard, arrived, was_heard, answered = link.heard, link.fresh, hears(link), False
        link.fresh = arrived and asked.is_current(me, heard)
        count_silence(link)
        if arrived:
            lead, link.busy = heard.number - me.number, asked.is_busy(heard)
            answered = lead == 1 and asked.take_answer(me, heard, roll)
            # A neighbour that has just left this question, or is about to join it, is still there.
            if answered or lead == -1 or (lead == 0 and not link.busy):
                link.silence = 0
            _stretch_timeout(me, link, was_heard)
        if questions.is_idle(me):
            questions.excuse_silence(link)
        elif rule.drops_links and me.size:
            read_notice(link, heard.values[0])
        judge(link)
        return answered

    def step(me: Record, links: Any, params: Record) -> None:
        if questions.is_idle(me):
            for link in links:
                sort_message(me, link, params.roll)
            return
        epoch, answered = me.epoch, False
        for link in links:
            # The first two cases are short cuts for nearly all links: news as usual, and a lost message.
            if _is_as_usual(me, link) and asked.is_current(me, link.heard) and link.heard.epoch <= epoch:
                link.silence = 0
            elif not link.fresh and link.silence < link.patience:
                count_silence(link)
            else:
                was_live = link.live
                answered |= sort_message(me, link, params.roll)
                # A link that dies takes with it what it had yet to bring. Without a fresh epoch, the two
                # sides of a new partition could each finish this one, with different results.
                if was_live and not link.live:
                    epoch = max(epoch, me.epoch + 1)
                if link.fresh:
                    epoch = max(link.heard.epoch, epoch)
        if not answered:
            rule.step(me, links, params)
            asked.take_maxima(me, links)
            if not epochs.all_agree(me, links, params.roll, epoch):
                return
        asked.keep_answer(me, params.roll)
        questions.finish(me)

    def send(me: Record, link: Record, params: Record) -> None:
        link.out.stretch = me.stretch
        if questions.is_idle(me):  # it only answers neighbours that may still need it
            link.silent = not (link.busy or (me.number > 1 and not link.incoming))
            asked.write_question(me, link.out)
        else:
            epochs.write(me, link.out)
            asked.write_maxima(me, link.out)
            rule.send(me, link, params)

    return Steps(
        state=joined(rule.State, questions.Asking, Stretch, epochs.State, asked.State),
        link=joined(rule.Link, Link, epochs.Link),
        message=joined(rule.Message, asked.Message, Stretch, epochs.Message),
        start=start,
        step=step,
        send=send,
        lingers=True,
        spares_heard=True,
        always_compiled=True,
    )


def _is_as_usual(me: Record, link: Record) -> bool:
    """Whether a live link brings a message with the same timeout, and no notice."""
    if not (link.fresh and link.live and link.busy):
        return False
    return link.heard.stretch == me.stretch == link.stretch and not math.isnan(link.heard.values[0])


def _stretch_timeout(me: Record, link: Record, was_heard: bool) -> None:
    """On a message's arrival."""
    me.stretch = max(me.stretch, link.heard.stretch)
    if not (was_heard or link.silence):  # it was taken for dead too soon, so all wait twice as long
        me.stretch = max(me.stretch, 2 * link.stretch)
    if not link.silence:
        link.stretch = me.stretch
        link.patience = min(link.first_patience * np.int64(me.stretch), _MOST_PATIENCE)
