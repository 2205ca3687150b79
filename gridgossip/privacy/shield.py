"""The scenario's defence for an algorithm of which the simulator knows nothing.

Masks go into what the agents start with, and noise onto the floats that they send.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridgossip.agents.member import Member
from gridgossip.arrays import Floats
from gridgossip.engines.states import States
from gridgossip.engines.steps import Steps
from gridgossip.networks.links import list_names
from gridgossip.networks.network import Network
from gridgossip.networks.randomness import derive_key, stream
from gridgossip.notices import warn
from gridgossip.privacy.blur import Blur, Noise, blurred, unblurred
from gridgossip.privacy.defences import holds_key, key_seed
from gridgossip.privacy.exposure import key_links, seen_links, weaknesses
from gridgossip.privacy.settings import PrivacySettings

_BARE = "If that depends on a secret, it travels bare, and no epsilon covers it."
_FADING = (
    "Decaying noise fades, so late messages travel bare. It hides only what those no longer show: "
    "gridgossip audit measures that, given enough --rounds."
)


class Shield:
    """`masked` are the members' attributes that take masks, and `left_bare` warns of what those miss."""

    def __init__(
        self,
        network: Network,
        members: Sequence[Member],
        settings: PrivacySettings,
        deviation: float,
        masked: Sequence[str],
        left_bare: str,
    ) -> None:
        self._network, self._settings = network, settings
        self._caveat = {"masks": left_bare, "decaying": _FADING}.get(settings.defence, "")
        self.warnings: list[str] = []
        self._blurs: dict[str, Blur] = {}
        self._states: States | None = None
        self._overheard: dict[str, dict[str, Any]] = {}
        self._noise = None
        self.masks: dict[str, Floats] = {}
        """What was added to each member's attributes, by its name."""
        if settings.defence == "masks":
            self._mask({member.name: member for member in members}, masked, deviation)
        elif settings.defence == "laplace":
            self._noise = Noise(settings.laplace_scale, None)
        else:
            self._noise = Noise(deviation, settings.decay)
        for member in members:
            member.cover = self

    def conceal(self, member: Member, neighbour: str, payload: Any, topic: str) -> Any:
        self._warn(self._caveat)
        if not self._noise:
            return payload
        if (name := member.name) not in self._blurs:
            self._blurs[name] = Blur(self._noise, stream(self._network.private_seed(name), "blur", name))
        payload = self._blurs[name](payload, neighbour, topic)
        if self._blurs[name].sent_integers:
            self._warn(f"A message holds an integer or a bool, which takes no noise. {_BARE}")
        return payload

    def note_maximum(self) -> None:
        self._warn(f"What an agent gives to agent.maximum takes no mask or noise of its own. {_BARE}")

    def around(self, steps: Steps, params: Any) -> Steps:
        """The step functions to run in place of these."""
        self._warn(self._caveat)
        if not self._noise:
            return steps
        if bare := unblurred(steps.message):
            names = list_names([f"Message.{name}" for name in bare])
            self._warn(f"No noise goes on what is exact or no float: {names}. {_BARE}")
        return blurred(steps, params)

    def cover(self, states: States) -> None:
        """Set up the links of step functions that came from `around`."""
        if not self._noise:
            return
        network, links, self._states = self._network, states.links, states
        links["_size"], links["_decay"] = self._noise.size, self._noise.decay or 0.0
        ends = map(network.links.ends, np.maximum(states.wires, 0).tolist())
        links["_stream"] = [derive_key(network.private_seed(link[0]), "blur", *link) for link in ends]

    def note_silences(self) -> None:
        if self._states and self._states.links["_withheld"].any():
            self._warn(f"The choice to send or to stay silent, as by a trigger, takes no noise. {_BARE}")

    def releases(self) -> Counter[str]:
        """How many numbers each agent has concealed."""
        releases = Counter({name: mask.size for name, mask in self.masks.items()})
        releases += Counter({name: blur.releases for name, blur in self._blurs.items()})
        if states := self._states:
            counts = np.bincount(states.members[states.owners], states.links["_releases"]).astype(int)
            releases += Counter(dict(zip(self._network.links.names, counts.tolist(), strict=False)))
        return releases

    def overheard(self) -> dict[str, Any]:
        """The masks that the observer holds, by the agent that adds each and the one that subtracts it."""
        return {"masks": self._overheard} if self._overheard else {}

    def remark(self) -> str:
        """Why the defence may be the cause of a wrong answer."""
        if self._noise:
            return "Decaying noise cancels only where every message counts, with a fixed weight."
        return "Masks cancel only in a sum, and they magnify whatever an algorithm loses of that."

    def _mask(self, members: dict[str, Member], attributes: Sequence[str], deviation: float) -> None:
        """Each pair of neighbours shares a key from before the run, so that all can start together."""
        network, settings, seen = self._network, self._settings, seen_links(self._network, self._settings)
        ends = map(network.links.ends, range(len(network.links)))
        links = dict.fromkeys(link for link in ends if members.keys() >= set(link))
        shape = np.shape(getattr(next(iter(members.values())), attributes[0]))
        masks = {name: np.zeros(shape) for name in members}
        for link in key_links(links):
            mask = deviation * stream(key_seed(network, settings, seen, link), "mask", *link).normal(
                size=shape
            )
            masks[link[0]] += mask
            masks[link[1]] -= mask
            if holds_key(settings, seen, link):
                self._overheard.setdefault(link[0], {})[link[1]] = mask
        self.masks = masks
        for name, mask in masks.items():
            for attribute in attributes:
                value = getattr(members[name], attribute) + mask
                setattr(members[name], attribute, value if shape else float(value))
        for sentence in weaknesses(list(members), links, settings, seen):
            self._warn(sentence)

    def _warn(self, sentence: str) -> None:
        if sentence and sentence not in self.warnings:
            self.warnings.append(sentence)
            warn(sentence)
