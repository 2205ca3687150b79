"""A backbone: routers, the cables between them, and the paths of least latency."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import networkx as nx

from gridgossip.errors import InputError, suggest
from gridgossip.networks.links import link_ends

EARTH_KM, KM_PER_S = 6371.0, 200_000.0
ROUTER = "router:"
"""Before a name, it means the router even if an agent has that name."""

Part: TypeAlias = tuple[str, ...]
"""A router, or a cable's two routers in sorted order."""
Route: TypeAlias = tuple[str, ...]
Place: TypeAlias = tuple[float, float]
"""Latitude and longitude, in degrees."""


@dataclass(frozen=True, kw_only=True)
class Cable:
    """A physical link, which is alike both ways."""

    delay_ns: int
    loss: float = 0.0
    bandwidth: float | None = None
    queue: int = 100
    mean_uptime: float | None = None
    mean_downtime: float = 1.0


def latency_between(one: Place, other: Place) -> float:
    """The seconds that light takes through fibre along the great circle.

    >>> round(1000 * latency_between((0, 0), (0, 9)), 3)
    5.004
    """
    north, east, to_north, to_east = map(math.radians, (*one, *other))
    along = math.cos(north) * math.cos(to_north) * math.sin((to_east - east) / 2) ** 2
    haversine = math.sin((to_north - north) / 2) ** 2 + along
    return 2 * EARTH_KM * math.asin(math.sqrt(min(haversine, 1))) / KM_PER_S


def cable_between(one: str, other: str) -> Part:
    return (one, other) if one < other else (other, one)


def parts_of(route: Route) -> frozenset[Part]:
    return frozenset([*((router,) for router in route), *(cable_between(*hop) for hop in pairwise(route))])


class Backbone:
    """`aliases` are further names of routers, such as their ids in a file."""

    def __init__(
        self, routers: Mapping[str, Place | None], cables: Mapping[Part, Cable], aliases: Mapping[str, str]
    ) -> None:
        self.routers, self.cables = routers, cables
        self._names = {**aliases, **{name: name for name in routers}}
        self._graph = nx.Graph()
        self._graph.add_nodes_from(routers)
        self._graph.add_weighted_edges_from((*ends, cable.delay_ns) for ends, cable in cables.items())

    def __contains__(self, name: object) -> bool:
        return name in self._names or str(name).removeprefix(ROUTER) in self._names

    def router(self, name: str) -> str:
        """The router that a user named."""
        if name not in self:
            raise InputError(
                f"there is no router {name!r}. {suggest(name.removeprefix(ROUTER), self.routers)}"
            )
        return self._names.get(name) or self._names[name.removeprefix(ROUTER)]

    def cable(self, text: str) -> Part | None:
        """The cable that a user wrote as `A-B`, or None if those are not two routers."""
        named = [
            (self.router(u), mark, self.router(v))
            for u, mark, v in link_ends(text)
            if u in self and v in self
        ]
        for u, mark, v in named:
            if mark == "-" and cable_between(u, v) in self.cables:
                return cable_between(u, v)
        for u, _, v in named:
            others = ", ".join(f"{u}-{other}" for other in self._graph[u]) or "none"
            raise InputError(
                f"the backbone has no cable {u}-{v} or it is written one way. From {u} it has {others}."
            )
        return None

    def routes(
        self, pairs: Iterable[tuple[str, str]], down: Collection[Part] = ()
    ) -> dict[tuple[str, str], Route]:
        """The path of least latency for each pair of routers that has one. It is the same both ways."""
        graph = self._graph
        if down:
            graph = graph.copy()
            graph.remove_edges_from(part for part in down if len(part) == 2)
            graph.remove_nodes_from(part[0] for part in down if len(part) == 1)
        wanted = defaultdict(set)
        for pair in pairs:
            wanted[min(pair)].add(max(pair))
        found = {}
        for source in wanted.keys() & graph:
            paths = nx.single_source_dijkstra_path(graph, source)
            for target in wanted[source] & paths.keys():
                found[source, target], found[target, source] = (
                    tuple(paths[target]),
                    tuple(paths[target][::-1]),
                )
        return found
