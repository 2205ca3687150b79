"""The events engine: every agent and every message, one by one, on SimPy.

One SimPy event serves all that happens at one time. A process for each agent or an event for each
message would cost several times as much.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter

import numpy as np

from gridgossip.engines.lying import Teller
from gridgossip.engines.queues import Queue
from gridgossip.jit import compiled
from gridgossip.networks.agent import Agent
from gridgossip.networks.clock import Phase
from gridgossip.networks.fate import CUT, NO_COPY, fates
from gridgossip.networks.messages import Message, Outcome
from gridgossip.networks.network import Network

Driver = Callable[[Agent, int, list[Message]], float]
"""Does one tick of an agent, given the tick and its mail. Returns the next tick at which it has work."""


@dataclass(slots=True)
class _Moment:
    """The messages that are due at one time, and the agents that asked to act then."""

    messages: list[Message] = field(default_factory=list)
    agents: list[int] = field(default_factory=list)


def clocked(agent: Agent, tick: int, mail: list[Message]) -> float:
    """Act on every tick that has work, with whatever has arrived."""
    agent.act(tick, mail)
    return tick + 1 if agent.services else agent.wake_tick


class EventsEngine:
    name = "events"

    def __init__(
        self,
        network: Network,
        drivers: Sequence[Driver],
        in_flight: Iterable[tuple[int, Message]] | None = None,
    ) -> None:
        """Given the messages `in_flight` and when each is due, it goes on from the middle of a tick."""
        self._network, self._clock, self._drivers = network, network.clock, drivers
        self._agents = list(network.by_name.values())
        links = network.links
        self._cable_queues: dict[tuple[str, str], Queue] = {}
        self._crossing: dict[Message, None] = {}  # those on their way to a cable's queue
        self._read_models()
        self._fates = compiled(
            fates, links.state, *self._tables, 0, links.senders, np.empty((1, 3), np.int64)
        )
        self._receivers: list[int] = links.receivers.tolist()
        self._periods = [self._agents[receiver].period_ns for receiver in self._receivers]
        models = enumerate(links.models[channel] for channel in links.state["channel"].tolist())
        self._queues = {
            link: Queue(model.bandwidth, model.queue) for link, model in models if model.bandwidth
        }

        self._tell = Teller(network) if network.lies and not network.lockstep else None

        self._moments: dict[int, _Moment] = {}
        self._mail: list[list[Message]] = [[] for _ in self._agents]
        self._alarms = [0] * len(self._agents)  # when each agent acts next; -1 if only mail can wake it
        self._writers: list[Agent] = []
        self._faults_seen, self._down_and_deaf = 0, (set[int](), set[int]())
        network.faults.on_recovery = self._recover
        if in_flight is None:
            self._moment(0).agents.extend(range(len(self._agents)))
        else:
            self._take_over(in_flight)

    def _take_over(self, in_flight: Iterable[tuple[int, Message]]) -> None:
        for due, message in in_flight:
            self._moment(due).messages.append(message)
        for agent in self._agents:
            tick = agent.tick + 1 if agent.services else agent.wake_tick
            self._alarms[agent.index] = time = -1 if tick == math.inf else int(tick) * agent.period_ns
            if time >= 0:
                self._moment(time).agents.append(agent.index)
        self._writers += self._agents
        self._clock.at(self._clock.now, Phase.SEND, self._send)

    def in_flight(self) -> int:
        return len(self._crossing) + sum(len(moment.messages) for moment in self._moments.values())

    def messages_in_flight(self) -> Iterator[Message]:
        return chain(self._crossing, *(moment.messages for moment in self._moments.values()))

    def _moment(self, time: int) -> _Moment:
        if (moment := self._moments.get(time)) is None:
            moment = self._moments[time] = _Moment()
            self._clock.at(time, Phase.THINK, self._think)
        return moment

    def _think(self) -> None:
        now = self._clock.now
        moment = self._moments.pop(now)
        down, deaf = self._still()
        self._deliver(moment, deaf)

        agents, alarms, mail, drivers = self._agents, self._alarms, self._mail, self._drivers
        period, asked, writers = 0, -1.0, self._writers
        for index in moment.agents:
            if alarms[index] != now or index in down:
                continue
            agent = agents[index]
            if agent.period_ns != period:  # most agents have the same period, and ask for the same tick
                period, tick, asked = agent.period_ns, now // agent.period_ns, -1.0
            inbox, mail[index] = mail[index], []
            if (next_tick := drivers[index](agent, tick, inbox)) != asked:
                asked, alarm = next_tick, -1 if next_tick == math.inf else int(next_tick) * period
                waiting = self._moment(alarm).agents if alarm >= 0 else []
            alarms[index] = alarm
            waiting.append(index)
            if agent.outbox:
                writers.append(agent)
        if writers:
            self._clock.at(now, Phase.SEND, self._send)

    def _still(self) -> tuple[set[int], set[int]]:
        """The agents that do not act now, and those that read nothing."""
        faults = self._network.faults
        if self._faults_seen != faults.changes:
            self._faults_seen = faults.changes
            down, returning = (
                set(np.flatnonzero(mask).tolist()) for mask in (faults.frozen, faults.returning)
            )
            self._down_and_deaf = down, down | returning
        return self._down_and_deaf

    def _deliver(self, moment: _Moment, down: set[int]) -> None:
        network, now, alarms = self._network, self._clock.now, self._alarms
        agents, mail, receivers = self._agents, self._mail, self._receivers
        tell = network.listeners.tell if network.listeners else None
        network.tally.delivered += len(moment.messages)
        moment.messages.sort(key=attrgetter("arrival_ns"))
        for message in moment.messages:
            index = receivers[message.link]
            if index in down:
                network.tally.delivered -= 1
                self._lose(message, "crashed")
                continue
            if alarms[index] != now and (agents[index].listening or agents[index].services):
                alarms[index] = now
                moment.agents.append(index)
            if alarms[index] >= 0:  # nothing piles up for an agent that will never read it
                mail[index].append(message)
            if tell:
                tell(message, "delivered")

    def _send(self) -> None:
        network, now = self._network, self._clock.now
        outgoing: list[Message] = []
        down, _ = self._still()
        for agent in self._writers:
            if agent.index not in down:
                outgoing += agent.outbox
            agent.outbox.clear()
        self._writers.clear()
        if network.switching:
            present = network.switching.present
            outgoing = [message for message in outgoing if present[message.link]]
        if self._version != network.links.version:
            self._read_models()
        network.tally.sent += len(outgoing)

        drawn = np.empty((4, len(outgoing)), np.int64)
        used = np.array([message.link for message in outgoing], np.int64)
        self._fates(network.links.state, *self._tables, now, used, drawn)
        direct, periods = not (self._tell or self._queues or self._hops), self._periods
        last_latency, period, size = -1, 0, 0
        for message, sequence, outcome, latency, copy_latency in zip(outgoing, *drawn.tolist(), strict=True):
            message.sequence, message.sent_ns = sequence, now
            size += message.size
            if outcome or copy_latency != NO_COPY or not direct:
                self._depart(message, outcome, latency, copy_latency)
                continue
            # The rest is a short cut for a message that simply arrives, mostly with the one before it.
            if latency != last_latency or periods[message.link] != period:
                last_latency, period, arrival = latency, periods[message.link], now + latency
                arriving = self._due(arrival, period)
            message.arrival_ns = arrival
            arriving.append(message)
        network.tally.bytes += size

    def _depart(self, message: Message, outcome: int, latency: int, copy_latency: int) -> None:
        spoilt = self._tell and not self._tell(message)
        now, queue = self._clock.now, self._queues.get(message.link)
        if (departure := queue.join(now, message.size) if queue else now) is None:
            self._lose(message, "overflow")
        elif outcome or spoilt:
            self._lose(message, "cut" if outcome == CUT else "dropped")
        else:
            hops = self._hops.get(message.link, ())
            self._cross(message, hops, departure, latency)
            if copy_latency != NO_COPY:
                self._cross(self._duplicate(message), hops, departure, copy_latency)

    def _due(self, arrival: int, period: int) -> list[Message]:
        """The messages of a receiver's first tick that is after the present and not before `arrival`."""
        earliest = arrival if arrival > self._clock.now else self._clock.now + 1
        return self._moment(earliest + -earliest % period).messages

    def _cross(self, message: Message, hops: Sequence[tuple[Queue, int]], start: int, latency: int) -> None:
        """Take a message through the queues on its route, each given with the latency up to it.

        `start` is when it would have had to leave to get where it is with no wait.
        """
        if not hops:
            message.arrival_ns = start + latency
            self._due(message.arrival_ns, self._periods[message.link]).append(message)
            return
        queue, before = hops[0]

        def join() -> None:
            del self._crossing[message]
            if (departure := queue.join(self._clock.now, message.size)) is None:
                self._lose(message, "overflow")
            else:
                self._cross(message, hops[1:], departure - before, latency)

        self._crossing[message] = None
        self._clock.at(start + before, Phase.SEND, join)

    def _read_models(self) -> None:
        """At the start, and whenever routes have changed."""
        links, routing = self._network.links, self._network.routing
        self._version, self._tables = links.version, links.tables()
        self._hops: dict[int, list[tuple[Queue, int]]] = {}
        for link in range(len(links)) if routing and routing.has_queues else ():
            assert routing
            for hop, cable, before in routing.bottlenecks(link):
                assert cable.bandwidth
                queue = self._cable_queues.setdefault(hop, Queue(cable.bandwidth, cable.queue))
                self._hops.setdefault(link, []).append((queue, before))

    def _duplicate(self, message: Message) -> Message:
        tally = self._network.tally
        tally.sent += 1
        tally.duplicated += 1
        tally.bytes += message.size
        return deepcopy(message)

    def _lose(self, message: Message, outcome: Outcome) -> None:
        self._network.tally.lost += 1
        self._network.listeners.tell(message, outcome)

    def _recover(self, index: int) -> None:
        """An alarm that rang during the crash rings again at the next tick, or at once on a return."""
        now, period = self._clock.now, self._agents[index].period_ns
        past = now - int(self._network.faults.returning[index])
        if 0 <= self._alarms[index] <= past:
            self._alarms[index] = time = (past // period + 1) * period
            self._moment(time).agents.append(index)
