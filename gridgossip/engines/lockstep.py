"""Lockstep timing: an agent starts a round only when it holds the last round of every neighbour.

This is an alpha synchroniser with resends. The agent inside it sees a perfect network, so its values
equal the fault-free run's bit for bit.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable

from gridgossip.networks.agent import Agent
from gridgossip.networks.messages import HEADER_BYTES, LOCKSTEP, NUMBER_BYTES, Frame, Message


class Lockstep:
    """Drives one agent. A message's payload is a list of frames."""

    def __init__(
        self, neighbours: Iterable[str], resend_ticks: int, tell: Callable[[Message], bool] | None = None
    ) -> None:
        """`tell` puts the lies into a message: once, so that it says the same whenever it is resent."""
        self._resend_ticks, self._tell = resend_ticks, tell
        self._round = -1
        self._waited = 0
        self._unread: list[Message] = []
        self._written = 0
        self._held: defaultdict[int, dict[str, list[Message]]] = defaultdict(dict)
        self._frames: dict[str, list[Frame]] = {neighbour: [] for neighbour in neighbours}

    def __call__(self, agent: Agent, tick: int, mail: list[Message]) -> float:
        for message in mail:
            for frame in message.payload:
                if frame.round >= self._round:
                    self._held[frame.round][message.sender] = frame.messages
        self._waited += 1
        if self._round < 0 or len(self._held[self._round]) == len(self._frames):
            self._advance(agent)
            self._transmit(agent, frames=1)
        elif self._waited >= self._resend_ticks:
            # A neighbour is at most one round behind. Ask none which it lacks: that could be lost too.
            self._transmit(agent, frames=2)
        return tick + 1

    def _advance(self, agent: Agent) -> None:
        held = self._held.pop(self._round, {})
        self._round += 1
        self._unread += [message for neighbour in agent.links for message in held.get(neighbour, ())]
        # The same rule as on the clock: mail collects while the agent sleeps.
        if agent.services or self._round >= agent.wake_tick or (agent.listening and self._unread):
            inbox, self._unread = self._unread, []
            agent.act(self._round, inbox)
        elif agent.finished:
            self._unread.clear()

        for neighbour, frames in self._frames.items():
            self._frames[neighbour] = [*frames[-1:], Frame(self._round, [])]
        for message in agent.outbox:
            self._written += 1
            message.sequence = self._written
            if not self._tell or self._tell(message):
                self._frames[message.receiver][-1].messages.append(message)
        agent.outbox.clear()

    def _transmit(self, agent: Agent, frames: int) -> None:
        self._waited = 0
        for neighbour, link in agent.links.items():
            payload = self._frames[neighbour][-frames:]
            size = HEADER_BYTES + sum(NUMBER_BYTES + sum(m.size for m in frame.messages) for frame in payload)
            agent.outbox.append(Message(agent.name, neighbour, link, payload, size, LOCKSTEP))
