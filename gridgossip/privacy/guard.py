"""The privacy of a protocol that averages: its agents' defences, and what members and the public know."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from gridgossip.averaging import Averager, Averaging
from gridgossip.errors import InputError
from gridgossip.notices import warn
from gridgossip.privacy.defences import Decaying, Defence, Laplace, Masks
from gridgossip.privacy.exposure import weaknesses
from gridgossip.privacy.linear.plan import Plan
from gridgossip.privacy.observer import watched_links
from gridgossip.privacy.settings import PrivacySettings


class Guard:
    """Puts the scenario's defence on every agent. `deviation` is the size of masks and decaying noise."""

    def __init__(self, averaging: Averaging, settings: PrivacySettings, deviation: float) -> None:
        self._averaging, self._settings, self._deviation = averaging, settings, deviation
        self._defences: dict[Averager, Defence] = {}
        self._warnings: list[str] = []
        if settings.defence == "none":
            return
        if settings.defence == "masks" and (averaging.network.links.reverse < 0).any():
            raise InputError('privacy.defence: masks need every link to run both ways. Use "decaying".')
        self._defences = {
            averager: self._defend(averager) for group in averaging.averagers for averager in group
        }
        seen = set(map(averaging.network.links.ends, watched_links(averaging.network.links, settings)))
        self._warnings = [text for plan in self.plans for text in weaknesses(plan, settings, seen)]
        for text in self._warnings:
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

    def details(self) -> dict[str, Any]:
        releases = dict[str, int]()
        for averager, defence in self._defences.items():
            releases[averager.agent.name] = releases.get(averager.agent.name, 0) + defence.releases
        size = {} if self._settings.defence == "laplace" else {"deviation": self._deviation}
        return size | {"releases": max(releases.values()), "warnings": self._warnings}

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

    def _defend(self, averager: Averager) -> Defence:
        settings, network = self._settings, self._averaging.network
        if settings.defence == "laplace":
            return Laplace(averager, settings.laplace_scale, network.seed)
        if settings.defence == "decaying":
            return Decaying(averager, self._deviation, network.seed, settings.decay)
        return Masks(averager, self._deviation, network.seed, network.round_trip_ticks())
