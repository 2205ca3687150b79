"""What a seat adds to its inputs to hide them: pairwise masks, decaying noise or Laplace noise.

Each defence draws from a stream of its own, so the run's other random numbers stay as they were.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.averaging import Seat
from gridgossip.averaging.state import ESTIMATE, INPUT, MASS
from gridgossip.networks.agent import UNTIL_WOKEN, Behaviour
from gridgossip.networks.messages import Message
from gridgossip.networks.randomness import derive_key, stream
from gridgossip.privacy.observer import KEY_TOPIC
from gridgossip.privacy.settings import PrivacySettings

ACKNOWLEDGEMENT = "mask acknowledgement"

NOISY_ROW = {"admm": INPUT, "push-sum": MASS, "metropolis": ESTIMATE, "gossip": ESTIMATE}
"""Where decaying noise goes: into an estimate just before it is sent, or else just before the update."""


def normal_draws(key: int, number: int, *shape: int) -> Floats:
    """The unit Gaussians that a key gives for one average. No two averages share any."""
    return stream(key, number).normal(size=shape)


class Defence(ABC):
    """Takes its place on a seat. `seed` is the source of the agent's private randomness."""

    def __init__(self, seat: Seat, size: float, seed: int) -> None:
        self.seat, self.size = seat, size
        self.releases = 0
        """How many numbers it has concealed."""
        self._key = derive_key(seed, "defence", seat.agent.name, *seat.peers)
        seat.conceal = self.conceal

    def conceal(self, inputs: Floats) -> Behaviour[Floats]:
        self.releases += len(inputs)
        yield from self._get_ready()
        return inputs + self._draw(len(inputs))

    def knowledge(self) -> dict[str, Any]:
        """What its agent would tell a coalition, besides the concealed inputs."""
        return {}

    def _get_ready(self) -> Behaviour[None]:
        yield from ()

    @abstractmethod
    def _draw(self, count: int) -> Floats:
        """What to add to the inputs of the next average."""


class Laplace(Defence):
    """One draw for each number. Nozari, Tallapragada and Cortés (2017)."""

    def _draw(self, count: int) -> Floats:
        return stream(self._key, self.seat.number).laplace(scale=self.size, size=count)


class Decaying(Defence):
    """Round k adds decay^k times a fresh draw, and takes back the last. Mo and Murray (2017)."""

    def __init__(self, seat: Seat, size: float, seed: int, decay: float) -> None:
        super().__init__(seat, size if seat.peers else 0.0, seed)
        self._decay, self._row = decay, NOISY_ROW[seat.settings.method]
        self._number, self._due = 0, False
        seat.agent.services.insert(0, self)  # it acts before the seat does

    def knowledge(self) -> dict[str, Any]:
        return {"noise_key": self._key}

    def receive(self, inbox: list[Message]) -> None:
        self._due = self._number == self.seat.number
        if self._row != ESTIMATE:
            self._renew()

    def send(self) -> None:
        self._renew()

    def _draw(self, count: int) -> Floats:
        self._number, self._due, self._deviation = self.seat.number, False, self.size
        self._rng = stream(self._key, self._number)
        self._noise: Floats = self.size * self._rng.normal(size=count)
        return self._noise

    def _renew(self) -> None:
        if self._due and self._number == self.seat.number:
            self._deviation *= self._decay
            noise = self._deviation * self._rng.normal(size=len(self._noise))
            self.seat.nudge(self._row, noise - self._noise)
            self._noise = noise
        self._due = False


class Masks(Defence):
    """One end of each link adds a mask, and the other subtracts it. Gupta, Katz and Chopra (2018).

    The ends agree on a key once, and draw each average's masks from it. The key is sent until it is
    acknowledged, and neither end starts without it, so no loss or cut can leave a mask on one side.
    """

    def __init__(self, seat: Seat, size: float, seed: int, round_trip_ticks: int) -> None:
        super().__init__(seat, size, seed)
        self._round_trip = round_trip_ticks
        self._keys = {peer: derive_key(self._key, peer) for peer in seat.peers if adds(seat.agent.name, peer)}
        self.awaited = set(seat.peers)
        """The peers whose key or acknowledgement has yet to come."""
        self._resend_at, self._waiting = 0, False
        seat.agent.services.append(self)

    def receive(self, inbox: list[Message]) -> None:
        for message in inbox:
            if message.topic in (KEY_TOPIC, ACKNOWLEDGEMENT) and message.sender in self.seat.peers:
                self.awaited.discard(message.sender)
                if message.topic == KEY_TOPIC:
                    self._keys[message.sender] = message.payload
                    self.seat.agent.send(message.sender, None, ACKNOWLEDGEMENT)
        if self._waiting and self._ready():
            self.seat.agent.wake()

    def send(self) -> None:
        agent = self.seat.agent
        if self.awaited and agent.tick >= self._resend_at:
            self._resend_at = agent.tick + self._round_trip
            for peer, key in self._keys.items():
                if peer in self.awaited:
                    agent.send(peer, key, KEY_TOPIC)

    def _get_ready(self) -> Behaviour[None]:
        while not self._ready():
            self._waiting = True
            yield UNTIL_WOKEN
        self._waiting = False

    def _ready(self) -> bool:
        # All wait out the round trip, so that on good links they start together.
        return not self.awaited and self.seat.agent.tick >= self._round_trip

    def _draw(self, count: int) -> Floats:
        name, number = self.seat.agent.name, self.seat.number
        return self.size * net_mask(
            name, [(peer, self._keys[peer]) for peer in self.seat.peers], number, count
        )


def adds(name: str, peer: str) -> bool:
    """Whether this end of a link makes the key and adds the masks."""
    return name < peer


def net_mask(name: str, keys: Sequence[tuple[str, int]], number: int, count: int) -> Floats:
    """What these keys, each shared with a peer, add to an agent's inputs, for masks of unit deviation."""
    masks = ((1 if adds(name, peer) else -1) * normal_draws(key, number, count) for peer, key in keys)
    return sum(masks, np.zeros(count))


class ReplyNoise:
    """Laplace or decaying noise for an agent that answers a coordinator, and so has no seat."""

    def __init__(self, settings: PrivacySettings, deviation: float, seed: int, name: str) -> None:
        self._settings, self._deviation, self._rng = settings, deviation, stream(seed, "defence", name)
        self.releases = 0

    def __call__(self, round: int, value: float) -> float:
        self.releases += 1
        if self._settings.defence == "laplace":
            return value + self._rng.laplace(scale=self._settings.laplace_scale)
        return value + reply_deviation(self._settings, self._deviation, round) * self._rng.normal()


def reply_deviation(settings: PrivacySettings, first: float, round: int) -> float:
    """Of the noise on a reply in this round, counting from 1."""
    if settings.defence == "laplace":
        return math.sqrt(2) * settings.laplace_scale
    return first * settings.decay ** (round - 1) if settings.defence == "decaying" else 0.0
