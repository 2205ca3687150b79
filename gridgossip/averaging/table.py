"""Seating the agents: builds the state of every group that averages, from the planned graph."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from gridgossip.arrays import Floats
from gridgossip.averaging import spectrum, tick
from gridgossip.averaging.state import (
    ESTIMATE,
    INPUT,
    METHODS,
    OUTLET,
    PORT,
    ROWS,
    SEAT,
    Form,
    State,
    row_length,
)
from gridgossip.jit import compiled
from gridgossip.networks.network import Network


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the agents average. All of it is public."""

    method: str = "admm"
    tolerance: float = 0.0
    relative_tolerance: float = 0.0
    roll_call: bool = True
    rounds: int | None = None
    diameter: int | None = None
    rho: float | None = None
    patience: int = 25
    gossip_rate: float = 0.5


class Group:
    """Agents that average together over links that no other group uses."""

    def __init__(
        self, network: Network, members: Sequence[int], links: NDArray[np.bool_] | None = None
    ) -> None:
        wires = network.links
        self.members = np.sort(np.asarray(members))
        if links is None:
            links = np.isin(wires.senders, self.members) & np.isin(wires.receivers, self.members)
        self.links = np.flatnonzero(links)
        self.senders = np.searchsorted(self.members, wires.senders[self.links])
        self.receivers = np.searchsorted(self.members, wires.receivers[self.links])
        size = len(self.members)
        ends = (self.senders.astype(np.int32), self.receivers.astype(np.int32))
        self.adjacency = csr_array((np.ones(len(self.links)), ends), (size, size))
        self.diameter = 0
        self.rho = 0.0

    def tune(self, settings: Settings) -> None:
        """Fix the public parameters from the planned graph, never from the faults to come."""
        # Cuts lengthen paths, so leave room for detours.
        self.diameter = settings.diameter or min(
            len(self.members) - 1, 3 * spectrum.diameter_bound(self.adjacency)
        )
        if settings.method == "admm":
            self.rho = settings.rho or spectrum.best_rho(self.adjacency)


class Table:
    """The state of all seats, group after group. It widens when an agent brings a longer vector."""

    def __init__(
        self, network: Network, settings: Settings, groups: Sequence[Group], scalar: bool = False
    ) -> None:
        self.network, self.settings, self.groups = network, settings, groups
        self.stop_rule = settings.rounds is None
        self.roll = int(self.stop_rule and settings.roll_call)
        self.starts = np.cumsum([0, *(len(group.members) for group in groups)]).tolist()
        seats, ports, outlets = self._wire()
        form = Form(METHODS.index(settings.method), self.stop_rule, self.roll, scalar)
        self.state = State(
            seats, ports, outlets, np.zeros((len(seats), ROWS, 0)), np.zeros((len(ports), 0)), form
        )
        self.mail = np.zeros((1, len(ports), 0))
        """Rows for the messages at each port. The fast engine deepens it into its calendar."""
        self.make_room(1)
        for group, start in zip(groups, self.starts, strict=False):
            group.tune(settings)
            self._publish(group, slice(start, start + len(group.members)))
        self.begin = compiled(tick.begin, self.state, 0, np.zeros(1), False, 0.0, 0)

    def compile_for_events(self) -> None:
        """Load the functions that tick one seat at a time. The fast engine does without."""
        self.accept = compiled(tick.accept, self.mail, 0, np.zeros(1))
        self.think = compiled(tick.think_one, self.state, 0, self.mail)
        self.write = compiled(tick.write_all, self.state, 0, np.zeros((1, 1)))

    def make_room(self, entries: int) -> None:
        """Widen the rows to hold a vector of this length."""
        lanes = self.roll + entries + (self.settings.method == "push-sum")
        if lanes > self.state.own.shape[-1]:
            self.state = self.state._replace(
                own=_widen(self.state.own, lanes), memory=_widen(self.state.memory, lanes)
            )
            self.row_length = row_length(lanes, self.stop_rule)
            self.mail = _widen(self.mail, self.row_length)

    def estimates(self, entries: int) -> Floats:
        """Every seat's estimate, for the simulator to score. No agent may look."""
        return self.state.own[:, ESTIMATE, self.roll : self.roll + entries]

    def _wire(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        network, wires = self.network, self.network.links
        offsets = list(zip(self.groups, self.starts, strict=False))
        links = np.concatenate([group.links for group in self.groups])
        senders = np.concatenate([group.senders + start for group, start in offsets])
        receivers = np.concatenate([group.receivers + start for group, start in offsets])
        channels = wires.state["channel"][links]
        by_receiver = np.argsort(receivers, kind="stable")
        port_of_link = np.full(len(wires) + 1, -1)  # the extra entry answers for link -1
        self.port_links = links[by_receiver]
        port_of_link[self.port_links] = np.arange(len(links))

        seats = np.zeros(self.starts[-1], SEAT)
        seats["agent"] = np.concatenate([group.members for group in self.groups])
        for kind, owners in (("port", receivers[by_receiver]), ("outlet", senders)):
            bounds = np.searchsorted(owners, np.arange(len(seats) + 1))
            seats[f"first_{kind}"], seats[f"end_{kind}"] = bounds[:-1], bounds[1:]

        ports = np.zeros(len(links), PORT)
        degrees = np.bincount(senders, minlength=len(seats)).astype(float)
        ports["weight"] = spectrum.metropolis_weights(degrees[senders], degrees[receivers])[by_receiver]
        latencies = np.array([network.latency_ticks(model) for model in wires.models])
        ports["patience"] = np.minimum(self.settings.patience + latencies[channels][by_receiver], 2**30)

        outlets = np.zeros(len(links), OUTLET)
        outlets["link"], outlets["port"] = links, port_of_link[links]
        outlets["back"] = port_of_link[wires.reverse[links]]
        outlets["quantum"] = np.array([model.quantum or 0.0 for model in wires.models])[channels]
        return seats, ports, outlets

    def _publish(self, group: Group, rows: slice) -> None:
        seats, n = self.state.seats[rows], len(group.members)
        seats["number"] = 1
        seats["rho"], seats["diameter"] = group.rho, group.diameter
        seats["relative"] = self.settings.relative_tolerance
        if self.roll:
            # These numbers sum to zero, and the mean of any smaller set is at least 1/n² from zero.
            # When a link across a split dies, an estimate jumps by 1/(1 + ρd) of what flowed there.
            numbers = (1 + np.arange(n) * math.sqrt(2) % 1) / n
            numbers[0] = -math.fsum(numbers[1:])
            self.state.own[rows, INPUT, 0] = numbers
            degree = np.diff(group.adjacency.indptr).max()
            seats["roll_limit"] = 0.1 / (n * n * (1 + group.rho * degree))


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that a short row never straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


def _widen(array: Floats, length: int) -> Floats:
    wider = aligned_zeros(*array.shape[:-1], length)
    wider[..., : array.shape[-1]] = array
    return wider
