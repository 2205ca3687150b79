"""What everyone knows of a group that averages, and how to read its messages."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridgossip.arrays import Floats, Integers
from gridgossip.averaging import gossip, setup
from gridgossip.privacy.view import Heard, Link


class Row(NamedTuple):
    """The parts of one message of an agent, without the roll call's entry."""

    heard: Heard
    step: int
    """Of its sender, within this average."""
    values: Floats
    """What the update rule sent; empty in a maximum, or from an idle agent."""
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
        """The links out of each agent."""
        return np.bincount(self.senders, minlength=len(self.names))

    def by_number(self, messages: Iterable[Heard]) -> dict[int, list[Heard]]:
        """The group's messages, by the number of the average or maximum that they belong to."""
        found: dict[int, list[Heard]] = {}
        for message in messages:
            if message.topic in (setup.TOPIC, gossip.TOPIC) and message[:2] in self.ports:
                # A run of one average does not number it.
                found.setdefault(getattr(message.payload, "number", 1), []).append(message)
        return found

    def rows(self, messages: Iterable[Heard]) -> list[Row]:
        """Take apart the agents' own messages, which leaves out the exchanges of gossip."""
        return [self._row(message) for message in messages if message.topic == setup.TOPIC]

    def _row(self, heard: Heard) -> Row:
        payload, roll = heard.payload, self.roll
        values, maxima = payload.values[roll:], getattr(payload, "maxima", np.zeros(0))
        assert heard.step is not None
        if not self.stop_rule:
            return Row(heard, heard.step, values, maxima, np.zeros(0), None)
        lows, result = payload.low, getattr(payload, "result", None)
        if result is None and payload.number > 1:  # the answer of a run's one average
            return Row(heard, heard.step, np.zeros(0), maxima, lows, None)
        alone = len(values) and payload.epoch == 0 and (lows == payload.high).all()
        previous = np.zeros(0) if result is None else result
        return Row(heard, heard.step, values, maxima, previous, lows if alone else None)
