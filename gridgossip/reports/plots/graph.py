"""The communication graph on the page: where its agents go, and their links."""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.sparse.csgraph import shortest_path

from gridgossip.analysis.replay import BackboneMap, Replay


def positions(replay: Replay) -> np.ndarray:
    """A point for each agent, with distances like those in hops. The longer side is x, from -1 to 1."""
    return _layout(len(replay.agents), replay.links)


def router_positions(backbone: BackboneMap) -> np.ndarray:
    """A point for each router, within -1 to 1: on a map if at least half of them have coordinates."""
    known = np.array([place is not None for place in backbone.places])
    if 2 * known.sum() < len(known):
        return _layout(len(known), backbone.cables)
    north, east = np.array([place for place in backbone.places if place]).T
    east = min(east, east % 360, key=np.ptp)  # a map may lie across the date line
    points = np.zeros((len(known), 2))
    points[known] = np.column_stack([east * np.cos(np.radians(north.mean())), north])
    points[~known] = points[known].mean(axis=0)
    graph = nx.Graph(backbone.cables)
    for router in 10 * [k for k in np.flatnonzero(~known).tolist() if k in graph]:
        points[router] = points[list(graph[router])].mean(axis=0)  # the others lie amid their neighbours
    return _fitted(points)


def _layout(count: int, links: list[tuple[int, int]]) -> np.ndarray:
    graph = nx.empty_graph(count)
    graph.add_edges_from(links)
    if len(graph) < 3:
        return np.array([[-1.0, 0], [1, 0]] if len(graph) == 2 else [[0.0, 0]])
    hops = shortest_path(nx.to_numpy_array(graph), unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1  # islands lie just apart
    distances = {k: dict(enumerate(row)) for k, row in enumerate(hops.tolist())}
    points = np.array(list(nx.kamada_kawai_layout(graph, distances).values()))
    points -= points.mean(axis=0)
    _, spreads, axes = np.linalg.svd(points, full_matrices=False)
    if spreads[0] > 1.05 * spreads[1]:
        points = points @ axes.T
    return _fitted(points)


def _fitted(points: np.ndarray) -> np.ndarray:
    points = points - (points.max(axis=0) + points.min(axis=0)) / 2
    return np.asarray(points / (abs(points).max() or 1))


def extent_note(replay: Replay) -> str:
    """A sentence for a caption, if some agents are left out."""
    if len(replay.agents) == replay.all_agents:
        return ""
    return f" Only a connected part of {len(replay.agents):,} of the {replay.all_agents:,} agents is shown."


def draw_links(axes: Axes, replay: Replay, points: np.ndarray) -> None:
    """A link that runs one way gets an arrow, short of its end, where the agent's mark would hide it."""
    axes.add_collection(LineCollection(segments(points, replay.links), colors="#bbbbbb", linewidths=0.7))
    links = {(sender, receiver) for sender, receiver in replay.links}
    if one_way := sorted(link for link in links if link[::-1] not in links):
        starts, ends = points[np.array(one_way).T]
        ways = ends - starts
        ways /= np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-12)
        head: dict[str, Any] = {"width": 0.014, "headwidth": 5, "headlength": 7, "headaxislength": 6}
        tips = starts + 0.68 * (ends - starts)
        axes.quiver(*tips.T, *ways.T, units="inches", scale=10, pivot="tip", color="#666666", **head)


def segments(points: np.ndarray, links: list[tuple[int, int]]) -> list[np.ndarray]:
    return [points[list(ends)] for ends in sorted({tuple(sorted(link)) for link in links})]
