"""Randomised gossip: at Poisson times an agent and a random neighbour take their mean. Boyd et al. (2006).

The asked agent moves first and replies with how far it moved, and the asker moves back by as much.
So the sum survives any delay and any lost request, but not a lost reply.
"""

import math
from collections import deque
from typing import TYPE_CHECKING, NamedTuple

from gridgossip.arrays import Floats
from gridgossip.averaging.averager import Averager
from gridgossip.networks.agent import Agent
from gridgossip.networks.messages import Message

if TYPE_CHECKING:
    from gridgossip.averaging.setup import Averaging

TOPIC = "gossip"


class Request(NamedTuple):
    number: int
    exchange: int
    estimate: Floats


class Reply(NamedTuple):
    number: int
    exchange: int
    moved: Floats | None  # None from an agent that is in the middle of an exchange of its own


class Gossiper(Averager):
    """Trades values in requests and replies. The stop rule still needs its message on every link."""

    compilable = False

    def __init__(self, agent: Agent, averaging: "Averaging", group: int, row: int) -> None:
        super().__init__(agent, averaging, group, row)
        agent.reserve(TOPIC)
        self._peers = self.peers
        self._chance = -math.expm1(-averaging.settings.gossip_rate)  # of a Poisson time within one tick
        self._timeout = averaging.network.round_trip_ticks() + 1
        self._asked = 0
        self._waiting = 0  # ticks left to wait for the reply
        self._unanswered: deque[int] = deque(maxlen=100)
        self._answered: dict[int, int] = {}

    def receive(self, inbox: list[Message]) -> None:
        number, estimate = self._now()
        self._waiting = max(0, self._waiting - 1)
        for message in inbox:
            if message.topic == TOPIC and message.sender in self._peers:
                payload = message.payload
                if payload.number == number and len(estimate):
                    (self._answer if isinstance(payload, Request) else self._settle)(message, estimate)
        super().receive(inbox)

    def send(self) -> None:
        self.start()
        number, estimate = self._now()
        if self.averaging.stop_rule or not len(estimate):
            super().send()
        peers, rng = self._peers, self.agent.rng
        if len(estimate) and peers and not self._waiting and rng.random() < self._chance:
            self._asked += 1
            self._waiting = self._timeout
            self._unanswered.append(self._asked)
            self.agent.send(peers[rng.integers(len(peers))], Request(number, self._asked, estimate), TOPIC)

    def _now(self) -> tuple[int, Floats]:
        """The number of the average under way, and a view of the entries that it averages."""
        return self.number, self.states.column("estimate")[self.row, : self.me.size * self.busy]

    def _answer(self, message: Message, estimate: Floats) -> None:
        request: Request = message.payload
        if request.exchange <= self._answered.get(message.link, 0) or len(request.estimate) != len(estimate):
            return
        self._answered[message.link] = request.exchange
        moved = None if self._waiting else (request.estimate - estimate) / 2
        if moved is not None:
            estimate += moved
        self.agent.send(message.sender, Reply(request.number, request.exchange, moved), TOPIC)

    def _settle(self, message: Message, estimate: Floats) -> None:
        reply: Reply = message.payload
        if reply.exchange in self._unanswered:
            self._unanswered.remove(reply.exchange)
            if reply.moved is not None:
                estimate -= reply.moved
            if reply.exchange == self._asked:
                self._waiting = 0
