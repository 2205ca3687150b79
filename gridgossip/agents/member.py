"""An agent of a problem that comes with its algorithm left open, as dispatch and consensus do."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from gridgossip.averaging import Averager
from gridgossip.averaging.averager import Value
from gridgossip.engines.stepper import Stepper
from gridgossip.engines.steps import Record
from gridgossip.networks.agent import Agent, Behaviour
from gridgossip.networks.network import Network


class Algorithm(NamedTuple):
    """What a member gets from its protocol. None of it tells of another agent."""

    program: Callable[[Any], Behaviour[None]]
    averager_of: Callable[["Member"], Averager]
    stepper_of: Callable[["Member"], Stepper]


class Cover(Protocol):
    """A privacy defence, as it concerns what a behaviour sends."""

    def conceal(self, member: "Member", neighbour: str, payload: Any, topic: str) -> Any:
        """What to send in place of this payload."""

    def note_maximum(self) -> None:
        """An agent asks for a maximum, which nothing can hide."""


class Held:
    """An attribute that is the field of its name on `me`, once the agent has step functions."""

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, agent: "Member", _: type) -> Any:
        if agent is None:
            return self
        if (stepper := agent._stepper) is None:
            return agent.__dict__[self._name]
        value = stepper.states.column(self._name)[stepper.row]
        return value if value.ndim else value.item()

    def __set__(self, agent: "Member", value: Any) -> None:
        if (stepper := agent._stepper) is None:
            agent.__dict__[self._name] = value
        else:
            stepper.states.column(self._name)[stepper.row] = value


class Member(Agent):
    """Runs the behaviour or the step functions of its protocol."""

    __slots__ = ("_algorithm", "_stepper", "count", "cover")

    def __init__(self, network: Network, name: str, count: int, algorithm: Algorithm) -> None:
        super().__init__(network, name)
        self.count = count
        """The number of agents that solve the problem."""
        self.cover: Cover | None = None
        self._algorithm = algorithm
        self._stepper: Stepper | None = None

    def behaviour(self) -> Behaviour[None]:
        return self._algorithm.program(self)

    def send(self, neighbour: str, payload: Any, topic: str = "") -> None:
        if self.cover and topic not in self._served:
            payload = self.cover.conceal(self, neighbour, payload, topic)
        super().send(neighbour, payload, topic)

    def broadcast(self, payload: Any, topic: str = "") -> None:
        if not self.cover:
            return super().broadcast(payload, topic)
        for neighbour in self.neighbours:
            self.send(neighbour, payload, topic)
        return None

    def average(
        self, value: Value, tolerance: float | None = None, identical: bool = True
    ) -> Behaviour[Value]:
        """The mean of every agent's `value`, a number or an array: `mean = yield from agent.average(x)`.

        All must ask the same questions in the same order. They stop by themselves, with the same bits, once
        their estimates agree to `tolerance`. With a fixed number of rounds and no stop rule, it takes
        a further maximum to give all the same bits, which `identical=False` leaves out.
        """
        return self._algorithm.averager_of(self).average(value, tolerance, identical)

    def maximum(self, value: Value, rounds: int | None = None) -> Behaviour[Value]:
        """The largest of every agent's `value`, entry by entry: `most = yield from agent.maximum(x)`.

        Where there is no stop rule it is flooded for `rounds`: by default, the bound on the diameter.
        """
        if self.cover:
            self.cover.note_maximum()
        return self._algorithm.averager_of(self).maximum(value, rounds)

    def steps(self) -> Behaviour[None]:
        """Hand over to the protocol's step functions until they set `me.done`: `yield from agent.steps()`."""
        yield self._algorithm.stepper_of(self).hand_over()

    @cached_property
    def me(self) -> Record:
        """The fields that the protocol's step functions work on."""
        return self._algorithm.stepper_of(self).me
