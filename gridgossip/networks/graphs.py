"""Communication graphs over named agents: the families, edge lists, and a check that they connect."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import networkx as nx

from gridgossip.errors import InputError, suggest
from gridgossip.networks.links import list_names
from gridgossip.networks.randomness import derive_key
from gridgossip.notices import warn

MAX_EDGES = 5_000_000
FAMILIES = ("ring", "path", "star", "complete", "regular:4", "small-world:4", "lattice:6", "grid")

_SHAPES: dict[str, Callable[[Sequence[str]], nx.Graph]] = {
    "ring": nx.cycle_graph,
    "path": nx.path_graph,
    "star": nx.star_graph,
    "complete": nx.complete_graph,
}


class GraphChoice(NamedTuple):
    """A scenario's graph before it is laid over agents: the name of a family, or a list of edges."""

    family: str | None
    edges: list[tuple[str, str]]
    directed: bool
    seed: int

    def over(self, names: list[str]) -> nx.Graph:
        if self.family == "grid":
            raise InputError('graph "grid" follows power lines, and there are none. Give system.case.')
        if self.family:
            return family_graph(self.family, names, self.seed, self.directed)
        name_of = self.names(names)
        return edge_graph(((name_of[u], name_of[v]) for u, v in self.edges), names, self.directed)

    def names(self, agents: list[str]) -> dict[str, str]:
        """The agent that each end stands for. Nodes numbered from 0 or 1 are the agents in order."""
        ends = {end for edge in self.edges for end in edge}
        name_of = _in_order(ends, agents)
        if name_of and not ends.isdisjoint(agents):
            node, agent = next(iter(name_of.items()))
            warn(f"network.graph: Its nodes count the agents in order, so node {node} is the agent {agent}.")
        return name_of or {end: end for end in ends}


def labels_that_name(labels: Mapping[str, str], ends: set[str], agents: list[str]) -> dict[str, str]:
    """What to call each node: its label if the labels stand for the agents, and else its id."""
    named = {end: labels.get(end, end) for end in ends}
    texts = set(named.values())
    distinct = len(texts) == len(ends)
    if distinct and (texts <= set(agents) or _in_order(texts, agents)):
        return named
    # Numbered nodes would pass for the agents in order, whatever a misspelt label was meant to say.
    if all(map(str.isdigit, ends)) and any(
        labels.get(end) in agents and not named[end].isdigit() for end in ends
    ):
        for stranger in sorted(texts - set(agents))[:1]:
            raise InputError(f"the node label {stranger!r} is no agent's name. {suggest(stranger, agents)}")
        raise InputError("two nodes have the same label. Give each the name of its own agent.")
    warn(f"network.graph: The node labels ({list_names(sorted(texts), 3)}) name no agents, and are not used.")
    return {end: end for end in ends}


def _in_order(ends: set[str], agents: list[str]) -> dict[str, str] | None:
    """The agent for each node, if the nodes only count the agents, and do not name them."""
    counts = [[str(k) for k in range(first, first + len(agents))] for first in (0, 1)] if ends else []
    for numbers in counts:
        if ends == set(numbers) != set(agents) and (ends.isdisjoint(agents) or agents in counts):
            return dict(zip(numbers, agents, strict=True))
    return None


def family_graph(family: str, names: Sequence[str], seed: int, directed: bool = False) -> nx.Graph:
    """A connected graph of a named family, over the agents in order. A star's hub is the first."""
    kind, _, argument = family.partition(":")
    n = len(names)
    if directed and family != "ring":
        raise InputError(f"a {kind} graph cannot be directed. Use a ring or an edge list.")
    check_size(family, n)
    if family in _SHAPES:
        graph = nx.cycle_graph(names, nx.DiGraph) if directed else _SHAPES[family](names)
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))  # a ring of one
        return graph
    if kind not in ("regular", "small-world", "lattice") or not argument.isdecimal():
        raise InputError(f"unknown graph {family!r}. {suggest(family, FAMILIES)}")

    degree = int(argument)
    if not 2 <= degree < n:
        raise InputError(f"{family} does not fit {n} agents. The degree must be from 2 to {n - 1}.")
    if degree % 2 and (kind != "regular" or n % 2):
        raise InputError(f"there is no {family} graph of {n} agents. Use an even degree.")
    if kind == "lattice":
        nearest = nx.circulant_graph(n, range(1, degree // 2 + 1))
        return edge_graph(((names[u], names[v]) for u, v in nearest.edges), names)
    for attempt in range(100):
        key = derive_key(seed, "graph", attempt)
        if kind == "regular":
            graph = nx.random_regular_graph(degree, n, seed=key)
        else:
            graph = nx.watts_strogatz_graph(n, degree, p=0.1, seed=key)
        if nx.is_connected(graph):
            return edge_graph(((names[u], names[v]) for u, v in graph.edges), names)
    raise InputError(f"found no connected {family} graph of {n} agents. Use a higher degree.")


def edge_graph(edges: Iterable[tuple[str, str]], names: Sequence[str], directed: bool = False) -> nx.Graph:
    """The graph with these edges, whose ends must be agents."""
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(names)
    graph.add_edges_from(edges)
    if len(graph) > len(names):
        stranger = list(graph)[len(names)]
        raise InputError(f"there is no agent {stranger!r}. {suggest(stranger, names)}")
    if loop := next(nx.selfloop_edges(graph), None):
        raise InputError(f"the edge {loop[0]}-{loop[0]} joins an agent to itself. Remove it.")
    return graph


def require_connected(graph: nx.Graph) -> None:
    """Refuse a graph on which some agent could never hear from another."""
    find = nx.strongly_connected_components if graph.is_directed() else nx.connected_components
    largest = max(find(graph), key=len)
    if len(largest) < len(graph):
        outside = list_names([name for name in graph if name not in largest])
        how = "in both directions " if graph.is_directed() else ""
        raise InputError(
            f"no path joins {outside} {how}to the other agents. Add a link, or to study a split, "
            "plan a connected graph and cut it."
        )


def check_size(family: str, count: int) -> None:
    """Refuse a family whose graph on so many agents would not fit in memory."""
    degree = family.partition(":")[2]
    edges = count * (count - 1 if family == "complete" else int(degree) if degree.isdecimal() else 2) // 2
    if edges > MAX_EDGES:
        raise InputError(
            f"the graph would have {edges:,} edges; the limit is {MAX_EDGES:,}. Use a sparser one."
        )
