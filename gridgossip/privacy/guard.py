"""The privacy of a protocol that averages: its agents' defences, and what members and the public know."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gridgossip.averaging import Averager, Averaging
from gridgossip.errors import InputError
from gridgossip.networks.randomness import derive_key
from gridgossip.notices import warn
from gridgossip.privacy.defences import Decaying, Defence, Laplace, Masks, adds, defence_key, key_seed
from gridgossip.privacy.exposure import seen_links, weaknesses
from gridgossip.privacy.linear.plan import Plan
from gridgossip.privacy.settings import PrivacySettings


class Guard:
    """Puts the scenario's defence on every agent. `deviation` is the size of masks and decaying noise.

    The keys of masks are first sent in the tick `exchange_at`. With None, both ends have them already.
    """

    def __init__(
        self, averaging: Averaging, settings: PrivacySettings, deviation: float, exchange_at: int | None = 0
    ) -> None:
        self._averaging, self._settings, self._deviation = averaging, settings, deviation
        self._exchange_at = exchange_at
        self._defences: dict[Averager, Defence] = {}
        self.warnings: list[str] = []
        if settings.defence == "none":
            return
        if settings.defence == "masks" and (averaging.network.links.reverse < 0).any():
            raise InputError('privacy.defence: masks need every link to run both ways. Use "decaying".')
        self._seen = seen_links(averaging.network, settings)
        for group in averaging.averagers:
            members = {averager.agent.name: averager for averager in group}
            self._defences |= {averager: self._defend(averager, members) for averager in group}
        self.warnings = [
            text for plan in self.plans for text in weaknesses(plan.names, plan.ports, settings, self._seen)
        ]
        for text in self.warnings:
            warn(text)

    @cached_property
    def plans(self) -> list[Plan]:
        """What is public of each group."""
        averaging, settings, plans = self._averaging, self._settings, []
        noise = 0.0 if settings.defence == "none" else self._deviation
        if settings.defence == "laplace":
            noise = math.sqrt(2) * settings.laplace_scale
        for group, rho in zip(averaging.groups, averaging.rhos, strict=True):
            names = [averaging.network.links.names[member] for member in group.members.tolist()]
            order = np.argsort(group.receivers, kind="stable")
            rule = averaging.settings.method, rho, averaging.stop_rule, averaging.roll
            plans.append(Plan(names, group.senders[order], group.receivers[order], *rule, noise))
        return plans

    def keep_journals(self, members: Collection[str]) -> None:
        for group in self._averaging.averagers:
            for averager in group:
                averager.journal = [] if averager.agent.name in members else None

    def knowledge(self, name: str) -> list[dict[str, Any] | None]:
        """For each group that a member sits in, its questions and answers, and its own noise."""
        known: list[dict[str, Any] | None] = [None] * len(self._averaging.averagers)
        for k, plan in enumerate(self.plans):
            if name in plan.index:
                averager = self._averaging.averagers[k][plan.index[name]]
                noise = self._defences[averager].knowledge() if self._defences else {}
                known[k] = {"journal": averager.journal, **noise}
        return known

    def releases(self) -> Counter[str]:
        """How many numbers each agent has concealed."""
        releases = Counter[str]()
        for averager, defence in self._defences.items():
            releases[averager.agent.name] += defence.releases
        return releases

    def stuck(self) -> str | None:
        """Why some masks can never be agreed, if a lasting fault came before their key got through."""
        links, dead = self._averaging.network.links, self._averaging.network.faults.dead_links()
        for averager, defence in self._defences.items():
            for peer in sorted(defence.awaited) if isinstance(defence, Masks) else ():
                link = averager.agent.links[peer]
                if dead[link] or dead[links.reverse[link]]:
                    return (
                        f"masks need a key on every link, and {averager.agent.name}-{peer} is down for good"
                    )
        return None

    def _defend(self, averager: Averager, group: Mapping[str, Averager]) -> Defence:
        settings, network, name = self._settings, self._averaging.network, averager.agent.name
        if settings.defence != "masks":
            key = defence_key(network.private_seed(name), averager)
            if settings.defence == "laplace":
                return Laplace(averager, settings.laplace_scale, key)
            return Decaying(averager, self._deviation, key, settings.decay)

        def key_of(maker: str, peer: str) -> int:
            seed = key_seed(network, settings, self._seen, (maker, peer))
            return derive_key(defence_key(seed, group[maker]), peer)

        keys = {peer: key_of(name, peer) for peer in averager.peers if adds(name, peer)}
        if (first := self._exchange_at) is not None:
            return Masks(averager, self._deviation, keys, range(first, first + network.round_trip_ticks()))
        keys |= {peer: key_of(peer, name) for peer in averager.peers if adds(peer, name)}
        return Masks(averager, self._deviation, keys, None)
