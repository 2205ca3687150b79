"""The state of every agent that runs some step functions, and of its links. Both engines work on it.

It is in shared arrays only so that a loop can go through them. A step function is handed its own rows.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from gridgossip import jit
from gridgossip.engines.fields import Field, blank, copy_fields, declared, offset_of, sized
from gridgossip.engines.link_bytes import LinkBytes
from gridgossip.engines.packets import Format, Header
from gridgossip.engines.steps import Steps, Supplied, SuppliedOnLinks
from gridgossip.engines.switched import switched
from gridgossip.engines.views import Row, views
from gridgossip.errors import InputError, suggest
from gridgossip.networks.network import Network
from gridgossip.networks.randomness import derive_key

IDLE, STARTING, RUNNING, FINISHED = range(4)
"""Where a row stands. It is FINISHED only until its behaviour has taken over again, within that tick."""

_Columns = tuple[dict[str, np.ndarray], dict[str, np.ndarray]]  # of the agents, and of the links


class Group:
    """Agents that run the steps together, over links that no other group uses."""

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

    @cached_property
    def adjacency(self) -> csr_array:
        ends, size = (self.senders.astype(np.int32), self.receivers.astype(np.int32)), len(self.members)
        return csr_array((np.ones(len(self.links)), ends), (size, size))


class States:
    """A row of `agents` for each member of each group, and one of `links` for each of its neighbours.

    `given` are the fields that the problem adds to `me`, such as a unit's limits.
    """

    def __init__(
        self,
        network: Network,
        steps: Steps,
        params: Any,
        groups: Sequence[Group],
        topic: str = "",
        given: Mapping[str, Field] = {},
    ) -> None:
        steps = switched(steps) if network.switching else steps
        self.network, self.steps, self.groups, self.topic, self._given = network, steps, groups, topic, given
        ends = np.cumsum([0, *(len(group.members) for group in groups)]).tolist()
        self.rows = list(map(slice, ends, ends[1:]))
        """Those of each group."""
        self.members = np.concatenate([group.members for group in groups])
        """The agent of each row."""
        self.status = np.zeros(len(self.members), np.uint8)
        self.status_bytes = self.status.data  # which Python reads faster
        self.last_round: int | None = None
        """The simulator ends the run there, so nothing is sent after that step."""
        self.measured_at, self.links_stepped = -1, 0
        self._wire()
        self._allocate(params)
        self._describe_graph()
        if network.switching:
            self._by_graph: dict[int, _Columns] = {}
            self._switch()
            network.switching.on_switch.append(self._switch)

    @cached_property
    def everyone(self) -> tuple[Any, ...]:
        """Each agent's `me` as a Python object, for the simulator's meters."""
        return views(self.agents, slice(None), "me")

    def words_of(self, name: str) -> range:
        """Where a field of floats lies in an agent's record, in words of 8 bytes."""
        offset = offset_of(self.agents.dtype, name)
        return range(offset // 8, (offset + self.agents.dtype[name].itemsize) // 8)

    def header(self, link: int, format: Format) -> Header:
        """Of the packets that are written in this row of `links`."""
        wires, wire = self.network.links, int(self.wires[link])
        far_end, quantum = int(self.opposite[link]), wires.model(wire).quantum
        return Header(*wires.ends(wire), wire, self.topic, format, far_end, quantum)

    def widen(self, params: Any) -> None:
        """Change to parameters that give the arrays more room. The state stays."""
        agents, links = self.agents, self.links
        self._allocate(params)
        copy_fields(agents, self.agents)
        copy_fields(links, self.links)

    def check_writes(self) -> None:
        """Refuse an assignment to a field that nothing has, whether or not the run would get there."""
        records = self.agents, self.links, self.format.blank
        known = [name for record in records for name in record.dtype.names or () if not name.startswith("_")]
        for function in (self.steps.start, self.steps.step, self.steps.send):
            for place, name in jit.attributes_written(function):
                if name in vars(self.params) and name not in known:
                    raise InputError(
                        f"{place}: all agents share params, so {name} cannot change. Put it in State."
                    )
                if name not in known and not name.startswith("_"):
                    raise InputError(
                        f"{place}: there is no field {name!r} to write to. {suggest(name, known)} "
                        "Or declare it in the class State, Link or Message."
                    )

    def _wire(self) -> None:
        count, placed = len(self.members), list(zip(self.groups, self.rows, strict=True))
        senders = np.concatenate([group.senders + rows.start for group, rows in placed])
        receivers = np.concatenate([group.receivers + rows.start for group, rows in placed])
        forward = senders * count + receivers
        pairs = np.union1d(forward, receivers * count + senders)
        self.owners, self.neighbours = np.divmod(pairs, count)
        """The rows of the agents at this end and at the far end of each link."""
        self.first = np.searchsorted(self.owners, np.arange(count + 1))
        """Each agent's first link, and at last the end."""
        self.opposite = np.searchsorted(pairs, self.neighbours * count + self.owners)
        """The same link, as the neighbour holds it."""
        self.wires = np.full(len(pairs), -1)
        """The network's number for the way out on each link, or -1 if it only leads in."""
        self.wires[np.searchsorted(pairs, forward)] = np.concatenate([group.links for group in self.groups])

    def _allocate(self, params: Any) -> None:
        steps, self.params = self.steps, params
        self.format = Format(sized(declared(steps.message), params), params, steps.attributes)
        state = _joined("State", declared(Supplied), {**self._given, **declared(steps.state)})
        link = _joined("Link", declared(SuppliedOnLinks), declared(steps.link), "heard", "out")
        message = self.format.blank
        self.agents = _repeated(blank(sized(state, params)), len(self.members))
        self.links = _repeated(blank(sized(link, params), heard=message, out=message), len(self.wires))
        self.as_objects: list[Row | None] = [None] * len(self.agents)
        self.link_bytes: LinkBytes | None = None
        self.turn: jit.Partial | None = None
        """The steps compiled for these arrays, if the events engine has done that."""
        self.column: Callable[[str], np.ndarray] = cache(self.agents.__getitem__)
        """One field of every agent, by its name, for the simulator to set or score."""

    def _graph_columns(self, outgoing: np.ndarray) -> _Columns:
        """What the agents know of a graph that has these ways out."""
        present, count = outgoing | outgoing[self.opposite], len(self.agents)
        degrees, out_degrees = (
            np.bincount(self.owners[each], minlength=count) for each in (present, outgoing)
        )
        weights = present / (1 + np.maximum(degrees[self.owners], degrees[self.neighbours]))
        on_links = {
            "outgoing": outgoing,
            "absent": ~present,
            "degree": degrees[self.neighbours],
            "weight": weights,
        }
        return {"degree": degrees, "out_degree": out_degrees}, on_links | (
            {"_weight": weights} if self.network.switching else {}
        )

    def _fill(self, columns: _Columns) -> None:
        for records, own in zip((self.agents, self.links), columns, strict=True):
            for name, column in own.items():
                records[name] = column

    def _switch(self) -> None:
        switching = self.network.switching
        assert switching
        if switching.in_force not in self._by_graph:
            self._by_graph[switching.in_force] = self._graph_columns(
                (self.wires >= 0) & switching.present[self.wires]
            )
        self._fill(self._by_graph[switching.in_force])

    def _describe_graph(self) -> None:
        agents, links, network = self.agents, self.links, self.network
        links["incoming"] = self.wires[self.opposite] >= 0
        self._fill(self._graph_columns(self.wires >= 0))
        latencies = np.array([min(network.latency_ticks(model), 2**30) for model in network.links.models])
        way_in = np.where(links["incoming"], self.wires[self.opposite], self.wires)
        links["latency"] = latencies[network.links.state["channel"][way_in]]
        for group, rows in zip(self.groups, self.rows, strict=True):
            agents["count"][rows] = len(group.members)
        if "_stream" in self.steps.attributes:
            names = [network.links.names[member] for member in self.members.tolist()]
            agents["_stream"] = [derive_key(network.private_seed(name), "steps", name) for name in names]


def _joined(label: str, supplied: dict[str, Field], own: Mapping[str, Field], *more: str) -> dict[str, Field]:
    for name in own.keys() & {*supplied, *more}:
        raise InputError(f"{label}.{name} is supplied by the engine. Remove it, or give it another name.")
    return {**supplied, **own}


def _repeated(record: np.ndarray, count: int) -> np.ndarray:
    """Copied as bytes, which is much faster than field by field."""
    return np.tile(np.frombuffer(record.tobytes(), np.uint64), count).view(record.dtype)
