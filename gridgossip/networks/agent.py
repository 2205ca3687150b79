"""The agent: a behaviour, written as a generator, that sees its inbox and sends to its neighbours."""

import math
from collections import defaultdict
from collections.abc import Generator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias, TypeVar

import mesa
import numpy as np

from gridgossip.errors import GridgossipError, InputError
from gridgossip.networks.clock import SECOND, to_ns
from gridgossip.networks.links import list_names
from gridgossip.networks.messages import HEADER_BYTES, NUMBER_BYTES, Message, is_immutable, pack
from gridgossip.networks.randomness import stream

if TYPE_CHECKING:
    from gridgossip.networks.network import Network


class Wait(NamedTuple):
    """What a behaviour yields to wait longer than one tick."""

    ticks: float
    or_mail: bool = False


UNTIL_WOKEN = Wait(math.inf)
_NEXT_TICK, _ENDED = Wait(1), Wait(math.inf)

Returned = TypeVar("Returned")
Behaviour: TypeAlias = Generator[Wait | None, None, Returned]


def require_steps(steps: Behaviour[Returned] | None) -> Behaviour[Returned]:
    """Refuse a behaviour that was written as a plain function."""
    if steps is None:
        raise InputError("the behaviour has no `yield`. Add one wherever the agent waits for its next tick.")
    return steps


class Service(Protocol):
    """A part of an agent that works on every tick, even while its behaviour waits or has ended."""

    def receive(self, inbox: list[Message]) -> None: ...

    def send(self) -> None: ...


class Agent(mesa.Agent):  # type: ignore[misc]
    """Subclass this and write `behaviour`. Each bare `yield` in it waits for the agent's next tick.

    An agent may use its own attributes, its inbox, its meters and public parameters, and nothing else.
    """

    # What the engines read of every agent. On a large graph, fetching each one's dict slows a run by a sixth.
    __slots__ = (
        "_network",
        "_served",
        "_steps",
        "_unread",
        "_ways",
        "finished",
        "inbox",
        "index",
        "listening",
        "name",
        "outbox",
        "period_ns",
        "services",
        "tick",
        "wake_tick",
    )

    daemon = False
    """True for an agent that serves others for ever: the run does not wait for it to finish."""

    def __init__(self, network: "Network", name: str) -> None:
        super().__init__(network)
        self.name = name
        self.index = network.enrol(self)
        self.inbox: list[Message] = []
        """What arrived since the agent last acted, in order of arrival."""
        self.tick = 0
        """The count of its own clock, or in lockstep its round."""
        self.period_ns = network.period_ns
        self.finished = False
        self.services: list[Service] = []
        self._served: tuple[str, ...] = ()
        self.outbox: list[Message] = []
        self.wake_tick: float = 0
        self.listening = False
        self._network = network
        self._unread: list[Message] = []
        self._ways: dict[str, tuple[int, float | None]] | None = None
        self._steps: Behaviour[Any] | None = None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"

    def behaviour(self) -> Behaviour[None]:
        """What this agent does, from start to end."""
        raise NotImplementedError(f"{type(self).__name__} needs a behaviour() method.")

    @property
    def time(self) -> float:
        """Seconds on the agent's own clock, which may drift."""
        return self.tick * self._network.period_ns / SECOND

    @cached_property
    def rng(self) -> np.random.Generator:
        """The agent's own seeded random numbers."""
        return stream(self._network.private_seed(self.name), "agent", self.name)

    @cached_property
    def links(self) -> dict[str, int]:
        """The number of the link to each neighbour in the planned graph."""
        return self._network.links.leaving(self.index)

    @cached_property
    def neighbours(self) -> tuple[str, ...]:
        """The names of the agents that this one can send to now."""
        if not (switching := self._network.switching):
            return tuple(self.links)
        switching.on_next_switch.append(lambda: delattr(self, "neighbours"))
        return tuple(name for name, link in self.links.items() if switching.present[link])

    def send(self, neighbour: str, payload: Any, topic: str = "") -> None:
        """Send a copy of `payload`. It can be read at the neighbour's next tick at the earliest."""
        try:
            link, quantum = (self._ways or self._find_ways())[neighbour]
        except KeyError:
            raise GridgossipError(
                f"{self.name} has no link to {neighbour}. It can send to {list_names(list(self.links))}."
            ) from None
        size = NUMBER_BYTES
        if quantum or type(payload) is not float:  # the commonest payload needs no packing
            payload, size = pack(payload, quantum)
        self.outbox.append(Message(self.name, neighbour, link, payload, size + HEADER_BYTES, topic))

    def broadcast(self, payload: Any, topic: str = "") -> None:
        """Send to every neighbour, one message each."""
        if not (self._alike and (type(payload) is float or is_immutable(payload))):
            for neighbour in self.links:
                self.send(neighbour, payload, topic)
            return
        _, quantum = next(iter(self._find_ways().values()))
        name, outbox, (payload, size) = self.name, self.outbox, pack(payload, quantum)
        for neighbour, link in self.links.items():
            outbox.append(Message(name, neighbour, link, payload, size + HEADER_BYTES, topic))

    def news(self, topic: str = "") -> dict[str, Any]:
        """The newest payload in the inbox from each sender, leaving out any that is no newer than before."""
        news, newest = {}, self._newest[topic]
        for message in self.inbox:
            if message.topic == topic and message.sequence > newest[message.link]:
                newest[message.link] = message.sequence
                news[message.sender] = message.payload
        return news

    def sleep(self, seconds: float) -> Wait:
        """Yield this to wait for the nearest whole number of ticks. Messages collect meanwhile."""
        return Wait(max(1, round(to_ns(seconds) / self._network.period_ns)))

    def listen(self, timeout: float | None = None) -> Wait:
        """Yield this to wait for a message, or for `timeout` seconds."""
        return Wait(math.inf if timeout is None else self.sleep(timeout).ticks, or_mail=True)

    def reserve(self, *topics: str) -> None:
        """Keep the messages of these topics, which are for a service, from the behaviour."""
        self._served += topics

    def wake(self) -> None:
        """End the behaviour's wait. A service calls this when it has what the behaviour asked for."""
        self.wake_tick = self.tick

    def act(self, tick: int, inbox: list[Message]) -> None:
        """Do one tick's work. The engine calls this."""
        self.tick, self.inbox = tick, inbox
        for service in self.services:
            service.receive(inbox)
        mail = inbox
        if served := self._served:
            # Services act on every tick, so here the behaviour's own messages collect while it waits.
            mail = self._unread
            for message in () if self.finished else inbox:
                if message.topic not in served:
                    mail.append(message)
        if tick >= self.wake_tick or (self.listening and mail):
            self.inbox, self._unread = mail, []
            self.resume()
            self.inbox = inbox
        for service in self.services:
            service.send()

    def resume(self) -> None:
        """Run the behaviour to its next `yield`."""
        if self._steps is None:
            self._steps = require_steps(self.behaviour())
        wait = next(self._steps, _ENDED) or _NEXT_TICK
        if wait is _ENDED:
            self.finished = True
        if not isinstance(wait, Wait):
            raise InputError(
                f"the behaviour of {self.name} yielded {wait!r:.60}. Write `yield` alone, "
                "`yield agent.sleep(seconds)` or `yield agent.listen()`; not `yield from` them."
            )
        self.wake_tick, self.listening = self.tick + wait.ticks, wait.or_mail
        if watcher := self._network.watcher:
            watcher(self)

    def _find_ways(self) -> dict[str, tuple[int, float | None]]:
        """The link to each neighbour, and its quantum. A `cached_property` would be slower to read."""
        if self._ways is None:
            model = self._network.links.model
            self._ways = {name: (link, model(link).quantum) for name, link in self.links.items()}
        return self._ways

    @cached_property
    def _alike(self) -> bool:
        """Whether all its links round a payload in the same way."""
        return len({quantum for _, quantum in self._find_ways().values()}) == 1

    @cached_property
    def _newest(self) -> defaultdict[str, defaultdict[int, int]]:
        """The highest sequence number read, by topic and link."""
        return defaultdict(lambda: defaultdict(int))
