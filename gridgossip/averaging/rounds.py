"""Ending an average after a fixed number of rounds, as papers do. Each agent counts its own."""

from functools import cache
from typing import Any

from gridgossip.averaging import questions
from gridgossip.averaging.liveness import count_silence, judge, read_notice
from gridgossip.averaging.rule import Rule
from gridgossip.engines.fields import Fields, joined
from gridgossip.engines.steps import Record, Steps


class Counting(Fields):
    rounds: int


@cache
def one_average(rule: type[Rule]) -> Steps:
    """For a run that is a single average, whose messages then hold nothing but the rule's own numbers."""

    def start(me: Record, links: Any, params: Record) -> None:
        for k in range(me.size):
            me.estimate[k] = me.value[k]
        rule.start(me, links, params)

    def step(me: Record, links: Any, params: Record) -> None:
        if rule.drops_links:
            for link in links:
                count_silence(link)
                read_notice(link, link.heard.values[0])
                judge(link)
        rule.step(me, links, params)
        me.done = me.round == me.rounds

    state = joined(rule.State, Counting)
    return Steps(
        state=state,
        link=rule.Link,
        message=rule.Message,
        start=start,
        step=step,
        send=rule.send,
        always_compiled=True,
    )


@cache
def many_questions(rule: type[Rule]) -> Steps:
    def start(me: Record, links: Any, params: Record) -> None:
        questions.begin(me)
        rule.start(me, links, params)

    def step(me: Record, links: Any, params: Record) -> None:
        for link in links:
            link.fresh = link.fresh and questions.is_current(me, link.heard)
            if questions.is_idle(me):
                questions.excuse_silence(link)
            elif rule.drops_links:
                count_silence(link)
                if me.size:
                    read_notice(link, link.heard.values[0])
                judge(link)
        if not questions.is_idle(me):
            rule.step(me, links, params)
            questions.take_maxima(me, links)
            if me.round == me.rounds:
                questions.finish(me)

    def send(me: Record, link: Record, params: Record) -> None:
        link.silent = questions.is_idle(me)
        questions.write(me, link.out)
        questions.write_maxima(me, link.out)
        rule.send(me, link, params)

    return Steps(
        state=joined(rule.State, questions.Asking, Counting),
        link=rule.Link,
        message=joined(rule.Message, questions.Numbered),
        start=start,
        step=step,
        send=send,
        lingers=True,
        spares_heard=True,
        always_compiled=True,
    )
