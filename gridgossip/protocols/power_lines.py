"""Communication links that follow a grid's power lines."""

from collections import deque
from itertools import pairwise

import networkx as nx
import numpy as np

from gridgossip.arrays import Floats
from gridgossip.grid.case import Grid

Edge = tuple[str, str]


def bus_edges(grid: Grid) -> list[Edge]:
    """A link along each line, and one from each electrical island to the next, so that all can talk."""
    graph = grid.graph()
    islands = sorted(min(island) for island in nx.connected_components(graph))
    return [(str(u), str(v)) for u, v in [*graph.edges, *pairwise(islands)] if u != v]


def generator_edges(grid: Grid) -> list[Edge]:
    """A sparse connected graph of the generators: two are linked if the buses nearest to each touch."""
    lines, nearest = _nearest_generators(grid)
    at_buses = zip(grid.generators.names, map(str, grid.generators.bus.tolist()), strict=True)
    edges = [(nearest[bus], name) for name, bus in at_buses if nearest[bus] != name]
    return edges + [(nearest[u], nearest[v]) for u, v in lines.edges if nearest[u] != nearest[v]]


def nearest_loads(grid: Grid) -> Floats:
    """For each generator, the load of the buses that are nearest to it, in MW."""
    _, nearest = _nearest_generators(grid)
    position = {name: k for k, name in enumerate(grid.generators.names)}
    owners = [position[nearest[str(bus)]] for bus in grid.buses.number.tolist()]
    return np.bincount(owners, grid.buses.load_mw, len(position)).astype(float)


def _nearest_generators(grid: Grid) -> tuple[nx.Graph, dict[str, str]]:
    """The lines, and for each bus the generator that the fewest lead to. Of several, it is the first."""
    lines = nx.Graph(bus_edges(grid))
    lines.add_nodes_from(map(str, grid.buses.number.tolist()))
    nearest: dict[str, str] = {}
    for name, bus in zip(grid.generators.names, map(str, grid.generators.bus.tolist()), strict=True):
        nearest.setdefault(bus, name)
    frontier = deque(nearest)
    while frontier:
        bus = frontier.popleft()
        for neighbour in lines[bus]:
            if neighbour not in nearest:
                nearest[neighbour] = nearest[bus]
                frontier.append(neighbour)
    return lines, nearest
