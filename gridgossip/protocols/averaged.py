"""The base of protocols whose agents do all their talking by averages and maxima."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, Self, TypeVar

import numpy as np
from pydantic import model_validator

from gridgossip.averaging import Group, Seat, Settings, Table, seat_agents
from gridgossip.errors import InputError
from gridgossip.inputs.schema import Count, Positive
from gridgossip.networks.clock import SECOND
from gridgossip.networks.faults import describe_partition
from gridgossip.networks.links import list_names
from gridgossip.privacy.guard import Guard
from gridgossip.privacy.observer import Observer
from gridgossip.protocols.base import Params, Protocol, SystemT


class AveragingParams(Params):
    method: Literal["admm", "metropolis", "push-sum", "gossip"] = "admm"
    """The update rule."""
    tolerance: Positive | None = None
    """How closely the estimates must agree for an average to stop."""
    roll_call: bool | None = None
    """Whether an average waits until every agent takes part. On by default with `admm`."""
    rounds: Count | None = None
    """Run each average for exactly this many rounds, with no stop rule."""
    diameter: Count | None = None
    """The public bound on the graph's diameter. By default it comes from the planned graph."""
    rho: Positive | None = None
    """`admm`'s penalty. By default it comes from the planned graph."""
    patience: Count = 25
    """Ticks of silence, on top of its latency, after which a link counts as dead."""
    gossip_rate: Positive = 0.5
    """Exchanges that each agent starts per tick, under `gossip`."""

    @model_validator(mode="after")
    def _check_stop_rule(self) -> Self:
        if self.rounds and self.roll_call:
            raise InputError("roll_call is part of the stop rule, which rounds turns off. Remove one.")
        if self.diameter and self.diameter > 10**9:
            raise InputError("diameter is above the limit of 1,000,000,000. Give the graph's own.")
        return self


AveragingParamsT = TypeVar("AveragingParamsT", bound=AveragingParams)


class AveragedProtocol(Protocol[SystemT, AveragingParamsT]):
    """Its agents only ever wait for their seats, so the fast engine can run it."""

    table: Table
    defences = ("masks", "decaying", "laplace")
    scalar = False
    """Set it if the run is one average of one number. That only makes the kernel faster."""
    relative_tolerance = 0.0
    """How closely to agree when `params.tolerance` is unset, relative to the largest input."""

    def groups(self) -> list[Group]:
        """Who averages with whom. By default, everyone with everyone."""
        return [Group(self.network, range(len(self.network.by_name)))]

    @abstractmethod
    def take_seats(self, seats: list[Sequence[Seat]]) -> None:
        """Hand the agents their seats, which come group by group."""

    def noise_deviation(self) -> float:
        """The size of masks and decaying noise when `privacy.deviation` is unset."""
        return 10 * self.privacy.prior.deviation

    def prepare(self) -> None:
        params, links = self.params, self.network.links
        if params.method != "push-sum" and (links.reverse < 0).any():
            raise InputError(
                f'params.method: {params.method} needs every link to run both ways. Use "push-sum" '
                "on a directed graph."
            )
        roll_call = params.method == "admm" if params.roll_call is None else params.roll_call
        settings = Settings(
            method=params.method,
            tolerance=params.tolerance or 0.0,
            relative_tolerance=0.0 if params.tolerance else self.relative_tolerance,
            roll_call=roll_call and params.rounds is None,
            rounds=params.rounds,
            diameter=params.diameter,
            rho=params.rho,
            patience=params.patience,
            gossip_rate=params.gossip_rate,
        )
        self.table = Table(self.network, settings, self.groups(), self.scalar)
        seats = seat_agents(self.table)
        self.guard = Guard(self.table, seats, self.privacy, self.privacy.deviation or self.noise_deviation())
        self.take_seats(seats)

    def excused(self) -> frozenset[int]:
        return frozenset() if self.table.settings.roll_call else self.network.faults.gone()

    def doom(self) -> tuple[str, int] | None:
        """The roll call never passes in a group that has lost a member or split in two."""
        network, faults = self.network, self.network.faults
        if faults.lasting and (stuck := self.guard.stuck()):
            return stuck, 10 * network.round_trip_ticks()
        if not self.table.settings.roll_call:
            return None
        gone, working = faults.gone(), ~faults.dead_links()
        if self.params.method == "admm":
            working &= working[network.links.reverse]
        agents = list(network.by_name.values())
        for group, start in zip(self.table.groups, self.table.starts, strict=False):
            # An earlier group takes one average. Once that is over, nothing can harm it.
            seats = self.table.state.seats[start : start + len(group.members)]
            if group is not self.table.groups[-1] and (seats["number"] > 1).all():
                continue
            # Time for the links to time out, and for a last result to spread, many times over.
            grace = 10 * (self.params.patience + (group.diameter + 1) * network.round_trip_ticks())
            if missing := [agents[member].name for member in group.members.tolist() if member in gone]:
                return (
                    f"{list_names(missing)} crashed for good, and the roll call waits for every agent",
                    grace,
                )
            within = np.zeros_like(working)
            within[group.links] = True
            if len(sides := faults.sides(working & within, group.members)) > 1:
                return f"{describe_partition(sides)} for good, and the roll call waits for both sides", grace
        return None

    def remark(self) -> str:
        network = self.network
        if self.privacy.defence == "laplace":
            return "Laplace noise shifts every average, which is the price of its privacy."
        if self.privacy.defence != "none" and self.excused():
            return "The masks or noise of a crashed agent no longer cancel."
        if self.split():
            return ""
        if any(model.quantum for model in network.links.models):
            return "Quantised values limit how closely the agents can agree: see params.tolerance."
        if self.params.timing == "clocked" and (cause := self._overload() or self.shift()):
            return cause
        if network.tally.lost > 0.7 * network.tally.sent and not network.faults.history:
            return "So many messages are lost that links keep timing out: raise params.patience."
        return ""

    def split(self) -> bool:
        """Whether lasting faults keep the agents apart. The reason names them, and no setting would help."""
        faults = self.network.faults
        living = np.setdiff1d(np.arange(len(faults.crashed)), list(faults.gone()))
        return bool(self.doom()) or len(faults.sides(~faults.dead_links(), living)) > 1

    def shift(self) -> str:
        """How the faults of a clocked run have moved the method's mean, if they can have."""
        network, method = self.network, self.params.method
        lasting = network.faults.dead_links().any()
        late = any(network.latency_ticks(model) > 1 for model in network.links.models) or any(
            agent.period_ns != network.period_ns for agent in network.by_name.values()
        )
        if (method == "metropolis" and late) or (method in ("metropolis", "gossip") and network.tally.lost):
            exact = "admm keeps" if lasting else "admm and push-sum keep"
            return f"Lost or late messages shift the average under {method}; {exact} it."
        if method == "push-sum" and lasting:
            return "Under push-sum, what is sent on a link that never heals is missing from the average."
        return ""

    def _overload(self) -> str:
        network, tally = self.network, self.network.tally
        narrowest = min(model.bandwidth or math.inf for model in network.links.models)
        needed = 8 * tally.bytes / max(1, tally.sent) * SECOND / network.period_ns
        if needed <= narrowest or self.params.method == "gossip":
            return ""
        return (
            f"A message each tick takes {needed:,.0f} bit/s, so they queue on a link of {narrowest:,.0f}: "
            "raise network.bandwidth or network.period."
        )

    def details(self) -> dict[str, Any]:
        group = self.table.groups[-1]
        return {
            "averages": int(self.table.state.seats["number"][self.table.starts[-2] :].max()) - 1,
            "roll_call": self.table.settings.roll_call,
            "diameter": group.diameter,
            "rho": group.rho or None,
        }

    def public(self) -> dict[str, Any]:
        return {"groups": self.guard.plans}

    def knowledge(self, name: str) -> dict[str, Any]:
        return super().knowledge(name) | {"seats": self.guard.knowledge(name)}

    def watch(self, observer: Observer) -> None:
        self.guard.keep_journals(observer.members)

    def defence_details(self) -> dict[str, Any]:
        return self.guard.details()
