"""Which message each agent used in each round: as it really was, or as an observer has to assume.

A schedule holds no payloads. An agent's *step* k is its k-th round of the average, and step 0 only sends.
"""

from array import array
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridgossip.arrays import Integers
from gridgossip.averaging import Averager, gossip
from gridgossip.engines.packets import Packet
from gridgossip.networks.messages import Message
from gridgossip.privacy.linear.plan import Plan
from gridgossip.privacy.view import Heard, View

UNUSED = -1
_STEPS_PER_CHECK = 5000


class Steps(NamedTuple):
    """The schedule of a method that runs in rounds."""

    agents: Integers
    """The agent of each step, in an order in which a message is sent before it is used."""
    used: NDArray[np.int32]
    """For each port of each step, the sender's step whose message it used."""
    live: NDArray[np.bool_]


class Exchange(NamedTuple):
    """An event of gossip: `ask`, `answer` or `settle` for one exchange, or an agent's next `step`."""

    kind: str
    agent: int
    key: tuple[str, int] = ("", 0)
    """The asker, and its count of exchanges."""


Schedule = Steps | list[Exchange]


class Recorder:
    """Writes down the true schedule of a run that is one average. It only looks."""

    def __init__(self, averagers: Sequence[Averager], plan: Plan, check: Callable[[int], None]) -> None:
        """`check` is told the rounds so far now and then, so that it can refuse too many."""
        self._plan, self._check = plan, check
        self._agents, self._used, self._live = array("q"), array("i"), bytearray()
        self._exchanges = list[Exchange]()
        self._settled: set[tuple[str, int]] = set()
        self._wires_in = [averager.wires_in() for averager in averagers]
        for row, averager in enumerate(averagers):
            averager.agent.services.append(_Clerk(self, averager, row))

    def schedule(self) -> Schedule:
        if self._plan.method == "gossip":
            return list(self._exchanges)
        return Steps(
            np.array(self._agents, np.int64), np.array(self._used, np.int32), np.array(self._live, bool)
        )

    def steps(self) -> int:
        """The most that any agent has taken."""
        return int(np.bincount(self._agents).max(initial=1))

    def note(self, averager: Averager, row: int, first: bool) -> None:
        self.note_exchanges(averager, row, step=not first)
        self._agents.append(row)
        # By sequence, as a neighbour that is still idle counts steps too, and starts again from 0.
        packets = (packet for packet in averager.agent.inbox if isinstance(packet, Packet))
        newest = {packet.link: packet.step for packet in sorted(packets, key=attrgetter("sequence"))}
        links = averager.links
        for place, wire in self._wires_in[row]:
            link = links[place]
            self._used.append(newest[wire] if link.fresh and not first else UNUSED)
            self._live.append(link.live)
        if len(self._agents) % _STEPS_PER_CHECK == 0:
            self._check(len(self._agents) // len(self._plan.names))

    def note_exchanges(self, averager: Averager, row: int, step: bool) -> None:
        if self._plan.method != "gossip":
            return
        agent, events = averager.agent, self._exchanges
        sent = [(m.receiver, m.payload) for m in agent.outbox if m.topic == gossip.TOPIC]
        answered = {(to, said.exchange) for to, said in sent if _moves(said)}
        for message in agent.inbox:
            if message.topic != gossip.TOPIC:
                continue
            said = message.payload
            if isinstance(said, gossip.Request) and (key := (message.sender, said.exchange)) in answered:
                answered.remove(key)
                events.append(Exchange("answer", row, key))
            elif _moves(said) and (key := (agent.name, said.exchange)) not in self._settled:
                self._settled.add(key)
                events.append(Exchange("settle", row, key))
        if step:
            events.append(Exchange("step", row))
        events += [Exchange("ask", row, (agent.name, said.exchange)) for _, said in sent if _asks(said)]


class _Clerk:
    """A service that acts after one agent."""

    def __init__(self, recorder: Recorder, averager: Averager, row: int) -> None:
        self._recorder, self._averager, self._row, self._active = recorder, averager, row, False

    def receive(self, inbox: list[Message]) -> None:
        pass

    def send(self) -> None:
        if busy := self._averager.busy:
            self._recorder.note(self._averager, self._row, first=not self._active)
        elif self._active:  # gossip can still answer in the tick that brings the result
            self._recorder.note_exchanges(self._averager, self._row, step=False)
        self._active = busy


def ports_of(plan: Plan, agents: Integers) -> Integers:
    """The ports of each of these steps in turn."""
    counts = np.diff(plan.first_port)[agents]
    return np.asarray(
        np.repeat(plan.first_port[agents] - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    )


def assume(view: View, plan: Plan, heard: list[Heard], sent: list[Heard], start: int, steps: int) -> Schedule:
    """What the observer saw of an average's first steps. On other links it takes all to go as planned."""
    if plan.method == "gossip":
        return _seen_exchanges(plan, heard, sent, start, steps)
    lags = np.array([steps if link in view.seen else view.lag(link) for link in plan.ports], np.int64)
    used = np.maximum(np.arange(steps)[:, None] - lags, UNUSED).astype(np.int32)
    newest = dict.fromkeys(view.seen, UNUSED)
    for message in heard:
        step, read, link = message.sent_round - start, (message.round or 0) - start, message[:2]
        if newest[link] < step < read < steps:
            newest[link] = used[read, plan.ports[link]] = step
    return Steps(np.tile(np.arange(len(plan.names)), steps), used.ravel(), np.ones(used.size, bool))


def exchange_of(message: Heard, plan: Plan) -> Exchange | None:
    """The event that made a message of gossip, if the message holds a value."""
    said, sender = message.payload, plan.index[message.sender]
    if _asks(said):
        return Exchange("ask", sender, (message.sender, said.exchange))
    return Exchange("answer", sender, (message.receiver, said.exchange)) if _moves(said) else None


def _seen_exchanges(
    plan: Plan, heard: list[Heard], sent: list[Heard], start: int, steps: int
) -> list[Exchange]:
    """Partners are chosen at random, so the only guess is that no unseen exchange took place."""
    timed = {(start + k, 2, Exchange("step", s)) for k in range(1, steps) for s in range(len(plan.names))}
    for message in (*sent, *heard):
        if event := exchange_of(message, plan):
            timed.add((message.sent_round, 3 if event.kind == "ask" else 1, event))
            if event.kind == "answer":
                asker = plan.index[message.receiver]
                timed.add((message.round or message.sent_round + 1, 0, Exchange("settle", asker, event.key)))
    return [event for at, _, event in sorted(timed) if at < start + steps]


def _asks(payload: object) -> bool:
    return isinstance(payload, gossip.Request)


def _moves(payload: object) -> bool:
    return isinstance(payload, gossip.Reply) and payload.moved is not None
