"""The privacy of a protocol that averages: its seats' defences, and what members and the public know."""

import math
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gridgossip.averaging import Seat, Table
from gridgossip.errors import InputError
from gridgossip.notices import warn
from gridgossip.privacy.defences import Decaying, Defence, Laplace, Masks
from gridgossip.privacy.exposure import weaknesses
from gridgossip.privacy.linear.plan import Plan
from gridgossip.privacy.observer import watched_links
from gridgossip.privacy.settings import PrivacySettings


class Guard:
    """Puts the scenario's defence on every seat. `deviation` is the size of masks and decaying noise."""

    def __init__(
        self, table: Table, seats: list[Sequence[Seat]], settings: PrivacySettings, deviation: float
    ) -> None:
        self._table, self._settings, self._deviation = table, settings, deviation
        self.seats = seats
        self._defences: dict[Seat, Defence] = {}
        self._warnings: list[str] = []
        if settings.defence == "none":
            return
        if settings.defence == "masks" and (table.network.links.reverse < 0).any():
            raise InputError('privacy.defence: masks need every link to run both ways. Use "decaying".')
        self._defences = {seat: self._defend(seat) for group in seats for seat in group}
        seen = set(map(table.network.links.ends, watched_links(table.network.links, settings)))
        self._warnings = [text for plan in self.plans for text in weaknesses(plan, settings, seen)]
        for text in self._warnings:
            warn(text)

    @cached_property
    def plans(self) -> list[Plan]:
        """What is public of each group."""
        table, settings, plans = self._table, self._settings, []
        noise = 0.0 if settings.defence == "none" else self._deviation
        if settings.defence == "laplace":
            noise = math.sqrt(2) * settings.laplace_scale
        for group in table.groups:
            names = [table.network.links.names[member] for member in group.members.tolist()]
            order = np.argsort(group.receivers, kind="stable")
            rule = table.settings.method, group.rho, table.stop_rule, table.roll
            plans.append(Plan(names, group.senders[order], group.receivers[order], *rule, noise))
        return plans

    def keep_journals(self, members: Collection[str]) -> None:
        for group in self.seats:
            for seat in group:
                seat.journal = [] if seat.agent.name in members else None

    def knowledge(self, name: str) -> list[dict[str, Any] | None]:
        """For each group that a member sits in, its questions and answers, and its own noise."""
        known: list[dict[str, Any] | None] = [None] * len(self.seats)
        for k, plan in enumerate(self.plans):
            if name in plan.index:
                seat = self.seats[k][plan.index[name]]
                noise = self._defences[seat].knowledge() if self._defences else {}
                known[k] = {"journal": seat.journal, **noise}
        return known

    def details(self) -> dict[str, Any]:
        releases = dict[str, int]()
        for seat, defence in self._defences.items():
            releases[seat.agent.name] = releases.get(seat.agent.name, 0) + defence.releases
        size = {} if self._settings.defence == "laplace" else {"deviation": self._deviation}
        return size | {"releases": max(releases.values()), "warnings": self._warnings}

    def stuck(self) -> str | None:
        """Why some masks can never be agreed, if a lasting fault came before their key got through."""
        links, dead = self._table.network.links, self._table.network.faults.dead_links()
        for seat, defence in self._defences.items():
            for peer in sorted(defence.awaited) if isinstance(defence, Masks) else ():
                link = seat.agent.links[peer]
                if dead[link] or dead[links.reverse[link]]:
                    return f"masks need a key on every link, and {seat.agent.name}-{peer} is down for good"
        return None

    def _defend(self, seat: Seat) -> Defence:
        settings, network = self._settings, self._table.network
        if settings.defence == "laplace":
            return Laplace(seat, settings.laplace_scale, network.seed)
        if settings.defence == "decaying":
            return Decaying(seat, self._deviation, network.seed, settings.decay)
        return Masks(seat, self._deviation, network.seed, network.round_trip_ticks())
