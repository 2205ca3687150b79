"""What an agent adds to its inputs to hide them: pairwise masks, decaying noise or Laplace noise.

Each defence draws from a stream of its own, so the run's other random numbers stay as they were.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.averaging import Averager
from gridgossip.networks.agent import UNTIL_WOKEN, Behaviour
from gridgossip.networks.messages import Message
from gridgossip.networks.network import Network
from gridgossip.networks.randomness import derive_key, stream
from gridgossip.privacy.observer import KEY_TOPIC
from gridgossip.privacy.settings import PrivacySettings
from gridgossip.privacy.view import Link

ACKNOWLEDGEMENT = "mask acknowledgement"


def defence_key(seed: int, averager: Averager) -> int:
    """The source of an agent's private draws in one group."""
    return derive_key(seed, "defence", averager.agent.name, *averager.peers)


def normal_draws(key: int, number: int, *shape: int) -> Floats:
    """The unit Gaussians that a key gives for one average. No two averages share any."""
    return stream(key, number).normal(size=shape)


class Defence(ABC):
    """Takes its place in an agent's averages."""

    def __init__(self, averager: Averager, size: float) -> None:
        self.averager, self.size = averager, size
        self.releases = 0
        """How many numbers it has concealed."""
        self._peers = averager.peers
        averager.conceal = self.conceal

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

    def __init__(self, averager: Averager, size: float, key: int) -> None:
        super().__init__(averager, size)
        self._key = key

    def _draw(self, count: int) -> Floats:
        return stream(self._key, self.averager.number).laplace(scale=self.size, size=count)


class Decaying(Defence):
    """Round k adds decay^k times a fresh draw, and takes back the last. Mo and Murray (2017)."""

    def __init__(self, averager: Averager, size: float, key: int, decay: float) -> None:
        super().__init__(averager, size if averager.peers else 0.0)
        self._key, self._decay = key, decay
        # Noise goes into an estimate just before it is sent, and into anything else just before the update.
        self._early = averager.averaging.rule.noisy_field != "estimate"
        self._number, self._due = 0, False
        averager.agent.services.insert(0, self)  # it acts before the averager does

    def knowledge(self) -> dict[str, Any]:
        return {"noise_key": self._key}

    def receive(self, inbox: list[Message]) -> None:
        self._due = self._number == self.averager.number
        if self._early:
            self._renew()

    def send(self) -> None:
        self._renew()

    def _draw(self, count: int) -> Floats:
        self._number, self._due, self._deviation = self.averager.number, False, self.size
        self._rng = stream(self._key, self._number)
        self._noise: Floats = self.size * self._rng.normal(size=count)
        return self._noise

    def _renew(self) -> None:
        if self._due and self._number == self.averager.number:
            self._deviation *= self._decay
            noise = self._deviation * self._rng.normal(size=len(self._noise))
            self.averager.add(noise - self._noise)
            self._noise = noise
        self._due = False


class Masks(Defence):
    """One end of each link adds a mask, and the other subtracts it. Gupta, Katz and Chopra (2018).

    The ends agree on a key once, and draw each average's masks from it. The key is sent until it is
    acknowledged, and neither end starts without it, so no loss or cut can leave a mask on one side.
    """

    def __init__(self, averager: Averager, size: float, keys: dict[str, int], exchange: range | None) -> None:
        """`keys` are its own, by peer. `exchange` is the ticks of one round trip, or None if it has all."""
        super().__init__(averager, size)
        self._keys, self._exchange = keys, exchange or range(0)
        self.awaited = set(averager.peers if exchange else ())
        """The peers whose key or acknowledgement has yet to come."""
        self._resend_at, self._waiting = 0, False
        if exchange:
            averager.agent.services.append(self)
            averager.agent.reserve(KEY_TOPIC, ACKNOWLEDGEMENT)

    def receive(self, inbox: list[Message]) -> None:
        for message in inbox:
            if message.topic in (KEY_TOPIC, ACKNOWLEDGEMENT) and message.sender in self._peers:
                self.awaited.discard(message.sender)
                if message.topic == KEY_TOPIC:
                    self._keys[message.sender] = message.payload
                    self.averager.agent.send(message.sender, None, ACKNOWLEDGEMENT)
        if self._waiting and self._ready():
            self.averager.agent.wake()

    def send(self) -> None:
        agent = self.averager.agent
        if self.awaited and agent.tick >= self._resend_at:
            self._resend_at = agent.tick + len(self._exchange)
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
        return not self.awaited and self.averager.agent.tick >= self._exchange.stop

    def _draw(self, count: int) -> Floats:
        name, number = self.averager.agent.name, self.averager.number
        return self.size * net_mask(name, [(peer, self._keys[peer]) for peer in self._peers], number, count)


def adds(name: str, peer: str) -> bool:
    """Whether this end of a link makes the key and adds the masks."""
    return name < peer


def key_seed(network: Network, settings: PrivacySettings, seen: Collection[Link], link: Link) -> int:
    """The seed of the key that goes over a link. A re-run keeps one that the observer holds."""
    return network.seed if holds_key(settings, seen, link) else network.private_seed(link[0])


def holds_key(settings: PrivacySettings, seen: Collection[Link], link: Link) -> bool:
    """Whether the observer, which sees these links, has the key that goes over one."""
    return not set(link).isdisjoint(settings.observer) or (settings.masks_overheard and link in seen)


def net_mask(name: str, keys: Sequence[tuple[str, int]], number: int, count: int) -> Floats:
    """What these keys, each shared with a peer, add to an agent's inputs, for masks of unit deviation."""
    masks = ((1 if adds(name, peer) else -1) * normal_draws(key, number, count) for peer, key in keys)
    return sum(masks, np.zeros(count))


class ReplyNoise:
    """Laplace or decaying noise for an agent that answers a coordinator, and so takes no average."""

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
