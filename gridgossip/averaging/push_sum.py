"""Averaging by push-sum. An agent splits a mass y and a weight w evenly among itself and those it sends to,
and its estimate is y/w. It sends running totals, so the next message makes up for a lost one.

Kempe, Dobra and Gehrke (2003), with the totals of Hadjicostis, Vaidya and Domínguez-García (2016).
It serves directed graphs, and keeps the mean under loss and delay, but not past a lasting cut.
"""

from typing import Any

from gridgossip.arrays import Floats
from gridgossip.averaging.rule import Rule, entries
from gridgossip.engines.fields import array
from gridgossip.engines.steps import Record

_LEAST_WEIGHT = 1e-200  # an agent that is cut off keeps giving, until its weight underflows
_DRAINED = 1e-4


class PushSum(Rule):
    class State(Rule.State):
        mass: Floats = array("capacity")
        weight: float
        mass_sent: Floats = array("capacity")
        weight_sent: float
        roll_ticks: int  # for how long to wait for a missing weight; 0 if there is no roll call
        waited: int

    class Link(Rule.Link):
        mass_seen: Floats = array("capacity")
        weight_seen: float

    class Message(Rule.Message):
        weight: float

    noisy_field = "mass"

    @staticmethod
    def start(me: Record, links: Any, params: Record) -> None:
        me.weight, me.weight_sent = 1.0, 0.0
        for k in entries(me):
            me.mass[k], me.mass_sent[k] = me.value[k], 0.0
        for link in links:
            link.weight_seen = 0.0
            for k in entries(me):
                link.mass_seen[k] = 0.0
        _split(me)

    @staticmethod
    def step(me: Record, links: Any, params: Record) -> None:
        mass = me.mass
        for link in links:
            if link.fresh:
                totals, seen = link.heard.values, link.mass_seen
                for k in entries(me):
                    mass[k] += totals[k] - seen[k]
                    seen[k] = totals[k]
                me.weight += link.heard.weight - link.weight_seen
                link.weight_seen = link.heard.weight
        if me.weight > _LEAST_WEIGHT:
            for k in entries(me):
                me.estimate[k] = mass[k] / me.weight
        if not (me.roll_ticks and me.weight < _DRAINED and _waits(me)):
            me.waited = 0
            _split(me)

    @staticmethod
    def send(me: Record, link: Record, params: Record) -> None:
        link.out.weight = me.weight_sent
        for k in entries(me):
            link.out.values[k] = me.mass_sent[k]


def _split(me: Record) -> None:
    parts = 1.0 + me.out_degree
    me.weight /= parts
    me.weight_sent += me.weight
    for k in entries(me):
        me.mass[k] /= parts
        me.mass_sent[k] += me.mass[k]


def _waits(me: Record) -> bool:
    """Weight drains into a link that is down. Keep the last of it, or rounding would swamp the estimate.

    It comes back when the link does. If that takes too long, go on from the estimate with a new weight.
    """
    me.waited += 1
    me.gave_up |= me.waited > me.roll_ticks
    if me.gave_up:
        me.weight += 1
        for k in entries(me):
            me.mass[k] += me.estimate[k]
    return not me.gave_up
