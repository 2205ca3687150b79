"""What an agent's behaviour calls to agree with its group: `average` and `largest`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.averaging.state import ESTIMATE, RESULT, SEQUENCE
from gridgossip.averaging.table import Group, Table
from gridgossip.networks.agent import UNTIL_WOKEN, Agent, Behaviour
from gridgossip.networks.messages import NUMBER_BYTES, Message

TOPIC = "average"

Value = TypeVar("Value", float, Floats)


class Question(NamedTuple):
    """One average or maximum, as a seat took part in it."""

    inputs: Floats
    """What it put in, with any masks and noise."""
    answer: Floats
    """NaN until it comes."""


class Seat:
    """One agent's place in a group. Every member must ask the same questions in the same order.

    The agent's code waits while the seat does the rounds, on whichever engine runs.
    """

    def __init__(self, agent: Agent, table: Table, group: Group, row: int) -> None:
        self.agent = agent
        self.size = len(group.members)
        """How many agents are in the group."""
        self.settings = table.settings
        self.conceal: Callable[[Floats], Behaviour[Floats]] | None = None
        """A privacy defence, which changes the inputs of each average before anything is sent."""
        self.journal: list[Question] | None = None
        """Set it to a list to keep each question, for an agent that is an observer."""
        self._table, self._group, self._row = table, group, row
        self._entries = 0
        self._busy = False
        agent.services.append(self)

    def average(
        self, value: Value, tolerance: float | None = None, identical: bool = True
    ) -> Behaviour[Value]:
        """The mean of the members' values, which may be vectors. Use it with `yield from`.

        Under the stop rule everyone gets the same bits. A fixed number of rounds leaves small differences,
        which would send agents down different branches; a maximum removes them unless `identical` is off.
        """
        tolerance = self.settings.tolerance if tolerance is None else tolerance
        mean = yield from self._ask(value, False, tolerance, self.settings.rounds or 0)
        if identical and not self._table.stop_rule:
            return (yield from self.largest(mean))
        return mean

    def largest(self, value: Value, rounds: int | None = None) -> Behaviour[Value]:
        """The maximum of the members' values, entry by entry. With no stop rule it floods for `rounds`."""
        return (yield from self._ask(value, True, np.inf, rounds or max(1, self._group.diameter)))

    @cached_property
    def peers(self) -> tuple[str, ...]:
        """The members of the group that it sends to."""
        return tuple(neighbour for neighbour, _ in self._wiring.outlets)

    @property
    def number(self) -> int:
        """Of the average or maximum under way, or else of the next. They count from 1."""
        return int(self._table.state.seats["number"][self._row])

    @property
    def busy(self) -> bool:
        """Whether an average or a maximum is under way."""
        return self._busy

    @property
    def estimate(self) -> Floats:
        """The seat's present estimate of the answer."""
        roll = self._table.roll
        return self._table.state.own[self._row, ESTIMATE, roll : roll + self._entries].copy()

    def nudge(self, row: int, change: Floats) -> None:
        """Add to one row of the seat's own state in the middle of an average, as a defence may."""
        roll = self._table.roll
        self._table.state.own[self._row, row, roll : roll + len(change)] += change

    def _ask(self, value: Value, largest: bool, tolerance: float, rounds: int) -> Behaviour[Value]:
        inputs = np.array(value, float).ravel()
        if not inputs.size:
            raise ValueError(f"{self.agent.name} brought an empty vector to average.")
        if self.conceal and not largest:
            inputs = yield from self.conceal(inputs)
        if self.journal is not None:
            self.journal.append(Question(inputs, np.full(inputs.size, np.nan)))
        table, self._entries, self._busy = self._table, inputs.size, True
        table.make_room(inputs.size)
        table.begin(table.state, self._row, inputs, largest, float(tolerance), rounds)
        yield UNTIL_WOKEN
        self._busy = False
        answer = table.state.own[self._row, RESULT, : inputs.size]
        if self.journal:
            self.journal[-1].answer[:] = answer
        result: Any = answer.reshape(np.shape(value)).copy() if np.ndim(value) else float(answer[0])
        return result  # type: ignore[no-any-return]

    # The rest serves the events engine.

    def receive(self, inbox: list[Message]) -> None:
        table, ports = self._table, self._wiring.ports
        mail, accept = table.mail, table.accept
        for message in inbox:
            if message.topic == TOPIC and message.link in ports:
                accept(mail, ports[message.link], message.payload)
        # Tick 0 only starts the behaviour, here as in the kernel.
        if self.agent.tick and table.think(table.state, self._row, mail):
            self.agent.wake()

    def send(self) -> None:
        table, outlets, name, outbox = self._table, self._wiring.outlets, self.agent.name, self.agent.outbox
        rows = np.empty((len(outlets), table.row_length))
        length = table.write(table.state, self._row, rows)
        size, busy = length * NUMBER_BYTES, self._busy
        if length < table.row_length:
            rows = rows[:, :length]
        for k, (neighbour, link) in enumerate(outlets):
            if busy or rows[k, SEQUENCE]:
                outbox.append(Message(name, neighbour, link, rows[k], size, TOPIC))

    @cached_property
    def _wiring(self) -> "_Wiring":
        table, links = self._table, self._table.network.links
        seat = table.state.seats[self._row]
        outgoing = table.state.outlets["link"][seat["first_outlet"] : seat["end_outlet"]].tolist()
        ports = {int(table.port_links[p]): p for p in range(seat["first_port"], seat["end_port"])}
        outlets = [(links.ends(link)[1], link) for link in outgoing]
        return _Wiring(ports, outlets)


class _Wiring(NamedTuple):
    ports: dict[int, int]  # by link
    outlets: list[tuple[str, int]]
