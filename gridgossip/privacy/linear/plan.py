"""What everyone knows of a group that averages, and how to read its messages."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from gridgossip.arrays import Floats, Integers
from gridgossip.averaging import gossip, seat
from gridgossip.averaging.state import (
    EPOCH,
    HEADER,
    METHODS,
    NUMBER,
    PREVIOUS,
    SEQUENCE,
    SHAPE,
    Form,
    lay_out,
)
from gridgossip.privacy.view import Heard, Link


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """The plain Python of a function that is written for Numba, and of those that it calls by name."""
    plain = getattr(function, "py_func", function)
    called = {name: plain.__globals__.get(name) for name in plain.__code__.co_names}
    calls = {name: interpreted(callee) for name, callee in called.items() if hasattr(callee, "py_func")}  # type: ignore[arg-type]
    return FunctionType(plain.__code__, plain.__globals__ | calls)


_lay_out = interpreted(lay_out)


class Row(NamedTuple):
    """The parts of one message of a seat, without the roll call's lane."""

    heard: Heard
    sequence: int
    values: Floats
    """What the update rule sent; empty in a maximum, or from an idle seat."""
    maxima: Floats
    previous: Floats
    """The last result, which only the stop rule sends."""
    opening: Floats | None
    """The sender's own inputs, if the stop rule's extremes are still nothing else."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A link is known by its port: its place in the order of the receivers."""

    names: list[str]
    senders: Integers
    receivers: Integers
    method: str
    rho: float
    stop_rule: bool
    roll: int
    noise: float
    """The deviation of each mask, of the first decaying noise, or of the Laplace noise."""
    last_replay: dict[str, Any] = field(default_factory=dict, repr=False)
    """Saves working it out twice. Each view has a copy of the plan, and so a memory of its own."""

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}

    @cached_property
    def ports(self) -> dict[Link, int]:
        ends = zip(self.senders.tolist(), self.receivers.tolist(), strict=True)
        return {(self.names[u], self.names[v]): port for port, (u, v) in enumerate(ends)}

    @cached_property
    def first_port(self) -> Integers:
        return np.searchsorted(self.receivers, np.arange(len(self.names) + 1))

    @cached_property
    def degrees(self) -> Integers:
        """The links out of each seat."""
        return np.bincount(self.senders, minlength=len(self.names))

    def by_number(self, messages: Iterable[Heard]) -> dict[int, list[Heard]]:
        """The group's messages, by the number of the average or maximum that they belong to."""
        found: dict[int, list[Heard]] = {}
        for message in messages:
            if message.topic in (seat.TOPIC, gossip.TOPIC) and message[:2] in self.ports:
                number = message.payload[NUMBER] if message.topic == seat.TOPIC else message.payload.average
                found.setdefault(int(number), []).append(message)
        return found

    def rows(self, messages: Iterable[Heard]) -> list[Row]:
        """Take apart the seats' own messages, which leaves out the exchanges of gossip."""
        return [self._row(message) for message in messages if message.topic == seat.TOPIC]

    def _row(self, heard: Heard) -> Row:
        payload, roll = heard.payload, self.roll
        lanes = abs(shape := int(payload[SHAPE]))
        mixed, previous = lanes if shape >= 0 else roll, int(payload[PREVIOUS]) if self.stop_rule else 0
        task = _lay_out(Form(METHODS.index(self.method), self.stop_rule, roll, False), lanes, mixed, previous)
        values, lows, highs = (payload[at + roll : at + mixed] for at in (task.values, task.lows, task.highs))
        alone = self.stop_rule and shape > 0 and payload[EPOCH] == 0 and (lows == highs).all()
        maxima, result = payload[task.maxima : task.length], payload[HEADER : HEADER + previous]
        return Row(heard, int(payload[SEQUENCE]), values, maxima, result, lows if alone else None)
