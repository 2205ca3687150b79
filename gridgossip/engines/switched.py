"""Step functions on a switching graph. Only such a run is compiled with these additions.

A step weighs each message as its sender did. Both ends of a link then use the same weight for the same
exchange, even if the graph has changed meanwhile, and so Metropolis weights keep the mean.
"""

from dataclasses import replace
from functools import cache
from typing import Any

from gridgossip.engines.fields import Fields, joined
from gridgossip.engines.steps import Record, Steps


class _Link(Fields):
    _weight: float  # in the graph in force
    _weight_before: float  # in the last round


class _Message(Fields):
    _weight: float  # the receiver knows the schedule, so this is not counted as sent


@cache
def switched(steps: Steps) -> Steps:
    own_start, own_step, own_send = steps.start, steps.step, steps.send

    def start(me: Record, links: Any, params: Record) -> None:
        for link in links:
            link._weight_before = link._weight
        own_start(me, links, params)

    def step(me: Record, links: Any, params: Record) -> None:
        for link in links:
            link.weight = link.heard._weight if link.fresh else link._weight_before
            if link.absent and not link.fresh:
                link.age -= 1
        own_step(me, links, params)
        for link in links:
            link.weight = link._weight_before = link._weight

    def send(me: Record, link: Record, params: Record) -> None:
        if link.outgoing:
            own_send(me, link, params)
            link.out._weight = link._weight
        else:
            link.silent = True

    return replace(
        steps,
        start=start,
        step=step,
        send=send,
        link=joined(steps.link, _Link),
        message=joined(steps.message, _Message),
    )
