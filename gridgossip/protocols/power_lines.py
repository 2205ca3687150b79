"""Communication links that follow a grid's power lines."""

from collections import deque
from itertools import pairwise

import networkx as nx

from gridgossip.grid.case import Grid

Edge = tuple[str, str]


def bus_edges(grid: Grid) -> list[Edge]:
    """A link along each line, and one from each electrical island to the next, so that all can talk."""
    graph = grid.graph()
    islands = sorted(min(island) for island in nx.connected_components(graph))
    return [(str(u), str(v)) for u, v in [*graph.edges, *pairwise(islands)] if u != v]


def generator_edges(grid: Grid) -> list[Edge]:
    """A sparse connected graph of the generators: two are linked if the buses nearest to each touch."""
    lines = nx.Graph(bus_edges(grid))
    lines.add_nodes_from(map(str, grid.buses.number.tolist()))
    nearest: dict[str, str] = {}
    edges = []
    for name, bus in zip(grid.generators.names, map(str, grid.generators.bus.tolist()), strict=True):
        if nearest.setdefault(bus, name) != name:  # the first unit at a bus speaks for the others
            edges.append((nearest[bus], name))
    frontier = deque(nearest)
    while frontier:
        bus = frontier.popleft()
        for neighbour in lines[bus]:
            if neighbour not in nearest:
                nearest[neighbour] = nearest[bus]
                frontier.append(neighbour)
    return edges + [(nearest[u], nearest[v]) for u, v in lines.edges if nearest[u] != nearest[v]]
