"""A run's averaging: the rule, how it ends, and the public figures that come from the planned graph."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.averaging import gossip, rounds, spectrum, stop
from gridgossip.averaging.admm import Admm
from gridgossip.averaging.averager import Averager
from gridgossip.averaging.gossip import Gossiper
from gridgossip.averaging.metropolis import Metropolis
from gridgossip.averaging.push_sum import PushSum
from gridgossip.averaging.rule import Rule
from gridgossip.averaging.w_msr import WMsr
from gridgossip.engines.states import Group, States
from gridgossip.errors import InputError
from gridgossip.networks.clock import ticks_in
from gridgossip.networks.network import Network

_AMPLE = 128  # entries. Beyond that, spare room slows the loop by more than compiling it again would take

TOPIC = "average"
RULES: dict[str, type[Rule]] = {
    "admm": Admm,
    "metropolis": Metropolis,
    "push-sum": PushSum,
    "gossip": Rule,
    "w-msr": WMsr,
}
"""Gossip has messages of its own, and takes from the step functions only how to end."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the agents average. All of it is public."""

    method: str = "admm"
    tolerance: float = 0.0
    """0 leaves it to the stop rule, which goes by the size and the spread of the inputs."""
    roll_call: bool = True
    """Whether to wait for every agent, however long that takes."""
    roll_ticks: int = 0
    """If not, for how long push-sum waits all the same."""
    rounds: int | None = None
    diameter: int | None = None
    rho: float | None = None
    patience: int = 25
    gossip_rate: float = 0.5
    trim: int = 1


class Averaging:
    """Gives each member of each group its `Averager`. The arrays start with room for `entries` numbers.

    `single` promises that the run is one average, which each agent begins in its first tick.
    """

    def __init__(
        self,
        network: Network,
        settings: Settings,
        groups: Sequence[Group],
        entries: int,
        single: bool = False,
    ) -> None:
        self.network, self.settings, self.groups = network, settings, groups
        if network.switching and settings.method in ("push-sum", "gossip"):
            raise InputError(
                f"network.switching: {settings.method} loses a share whenever a link goes. "
                'Use "admm" or "metropolis", on links that run both ways.'
            )
        rule: Any = RULES[settings.method]
        self.rule: type[Rule] = rule
        self.stop_rule = settings.rounds is None
        self.roll = int(self.stop_rule and (settings.roll_call or settings.roll_ticks > 0))
        """How many entries the roll call takes at the start of each vector."""
        network.lies.spared[gossip.TOPIC] = self.roll
        self.single = single
        if self.stop_rule:
            steps = stop.until_agreed(rule, single)
        else:
            steps = rounds.one_average(rule) if single else rounds.many_questions(rule)
        self.states = States(network, steps, self._room_for(entries), groups, TOPIC)
        # From the planned graph, never from the faults to come. Cuts lengthen paths, so allow for detours.
        self.diameters = [
            settings.diameter or min(len(group.members) - 1, 3 * spectrum.diameter_bound(group.adjacency))
            for group in groups
        ]
        self.rhos = [
            (settings.rho or spectrum.best_rho(group.adjacency)) if rule is Admm else 0.0 for group in groups
        ]
        self._publish()
        agents, kind = list(network.by_name.values()), Gossiper if settings.method == "gossip" else Averager
        self.averagers: list[list[Averager]] = [
            [
                kind(agents[member], self, k, row)
                for row, member in enumerate(group.members.tolist(), rows.start)
            ]
            for k, (group, rows) in enumerate(zip(groups, self.states.rows, strict=True))
        ]

    def flooding_rounds(self, group: int) -> int:
        """Enough for a value to reach everyone. On a switching graph, each hop may wait for its link."""
        switching = self.network.switching
        wait = ticks_in(switching.longest_wait_ns, self.network.period_ns) if switching else 1
        return max(1, self.diameters[group]) * wait

    def pose(
        self, rows: int | slice, inputs: Floats, largest: bool, tolerance: float, rounds: int | None
    ) -> tuple[str, slice]:
        """Put a question in place for one row, or for many. Return the field and entries of its answer."""
        roll, count, room = self.roll, inputs.shape[-1], self.states.params.entries
        if count > room or (self.single and count < room):
            self._make_room(count)
        column = self.states.column
        field, entries = self.answer_in(largest, count)
        if largest:
            column("size")[rows], column("maxima_size")[rows] = roll, count
        else:
            column("size")[rows] = roll + count
        column("maxima" if largest else "value")[rows, entries] = inputs
        if self.stop_rule:
            column("tolerance")[rows] = tolerance
        else:
            column("rounds")[rows] = rounds
        return field, entries

    def answer_in(self, largest: bool, count: int) -> tuple[str, slice]:
        """The field and the entries in which an agent keeps its estimate of so many numbers."""
        return ("maxima", slice(0, count)) if largest else ("estimate", slice(self.roll, self.roll + count))

    def assumptions(self) -> dict[str, Any]:
        """What the agents of the last group are told."""
        figures: dict[str, Any] = {"rho": self.rhos[-1]} if self.rule is Admm else {}
        if self.rule is WMsr:
            figures["trim"] = self.settings.trim
        if self.stop_rule or not self.single:
            figures["diameter"] = self.diameters[-1]
        if self.stop_rule or self.rule.drops_links:
            waits = self.settings.patience + self.states.links["latency"].max(initial=0)
            figures["link_timeout_ticks"] = int(waits)
        if self.roll and not self.settings.roll_call:
            figures["roll_call_ticks"] = self.settings.roll_ticks
        if self.stop_rule and self.settings.tolerance:
            figures["tolerance"] = self.settings.tolerance
        return figures

    def _make_room(self, count: int) -> None:
        room = self.states.params.entries
        if not self.single:
            count = max(count, min(4 * room, _AMPLE))  # vectors that have grown once tend to go on
        elif count < room or self.states.column("size").any():
            raise InputError(
                f"one agent averages a vector of length {room} and another one of {count}. Make them alike."
            )
        self.states.widen(self._room_for(count))

    def _room_for(self, entries: int) -> SimpleNamespace:
        """Each capacity is compiled anew, so there are few. A single average sends its arrays whole."""
        if self.single:
            room, capacity = entries, entries + self.roll
        else:
            room = 1 if entries == 1 else max(8, 2 ** math.ceil(math.log2(entries)))
            capacity = room + self.stop_rule
        allowances = 1 if self.single and self.settings.tolerance else room
        return SimpleNamespace(entries=room, capacity=capacity, allowances=allowances, roll=self.roll)

    def _publish(self) -> None:
        agents, links = self.states.agents, self.states.links
        links["patience"] = np.minimum(links["latency"].astype(int) + self.settings.patience, 2**30)
        links["live"] = links["incoming"]
        if self.rule is WMsr:
            agents["trim"] = self.settings.trim
        if self.stop_rule:
            links["first_patience"] = links["patience"]
        if self.roll and self.rule is PushSum:
            agents["roll_ticks"] = 2**62 if self.settings.roll_call else self.settings.roll_ticks
        for group, rows, diameter, rho in zip(
            self.groups, self.states.rows, self.diameters, self.rhos, strict=True
        ):
            if self.rule is Admm:
                agents["rho"][rows] = rho
            if self.stop_rule:
                agents["diameter"][rows] = diameter
            if self.roll:
                # These numbers sum to zero, and the mean of any smaller set is at least 1/n² from zero.
                # When a link across a split dies, an estimate jumps by 1/(1 + ρd) of what flowed there.
                n = len(group.members)
                numbers = (1 + np.arange(n) * math.sqrt(2) % 1) / n
                numbers[0] = -math.fsum(numbers[1:])
                agents["value"][rows, 0] = numbers
                agents["roll_limit"][rows] = 0.1 / (
                    n * n * (1 + rho * np.bincount(group.senders).max(initial=0))
                )
