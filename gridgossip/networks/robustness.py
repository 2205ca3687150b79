"""How many liars a graph can withstand: its robustness, after LeBlanc, Zhang, Koutsoukos and Sundaram."""

from functools import lru_cache

import networkx as nx
import numpy as np

from gridgossip.notices import warn

MAX_EXACT = 20  # agents; each more doubles the work


def robustness(graph: nx.Graph) -> int | None:
    """The largest r such that, of any two disjoint sets of agents, one has a member that hears r outside it.

    It is None above `MAX_EXACT` agents.

    >>> robustness(nx.cycle_graph(6)), robustness(nx.complete_graph(7))
    (1, 4)
    """
    if len(graph) > MAX_EXACT:
        return None
    bits = {name: 1 << k for k, name in enumerate(graph)}
    heard = graph.pred if graph.is_directed() else graph.adj
    return _exact(tuple(sum(bits[other] for other in heard[name]) for name in graph))


def check_robustness(graph: nx.Graph, trim: int) -> int | None:
    """Warn if the graph is too sparse for agents that trim so many values, and return its robustness."""
    found, needed = robustness(graph), 2 * trim + 1
    least = min(degree for _, degree in (graph.in_degree if graph.is_directed() else graph.degree))
    if trim and len(graph) > 1 and (least if found is None else found) < needed:
        shown = f"its least degree is {least}" if found is None else f"its robustness is {found}"
        warn(
            f"With trim = {trim} the graph must be {needed}-robust, but {shown}. Even with no liar the "
            f'agents may not agree. Use a denser graph, such as "lattice:{4 * trim + 2}" or "complete".'
        )
    return found


@lru_cache(16)
def _exact(heard: tuple[int, ...]) -> int:
    """A set of agents is the bits of an index. `heard` has the set that each agent hears."""
    count = len(heard)
    sets, sizes = np.arange(2**count, dtype=np.int32), np.zeros(1, np.uint8)
    for _ in range(count):
        sizes = np.concatenate([sizes, sizes + 1])
    reach = np.zeros(len(sets), np.uint8)  # the most that any member hears outside the set
    for k, others in enumerate(heard):
        with_it = reach.reshape(-1, 2, 2**k)[:, 1]
        np.maximum(with_it, sizes[others & ~sets.reshape(-1, 2, 2**k)[:, 1]], out=with_it)
    reach[0] = count  # the empty set does not count
    for k in range(count):  # now the least over the set's subsets
        halves = reach.reshape(-1, 2, 2**k)
        np.minimum(halves[:, 1], halves[:, 0], out=halves[:, 1])
    return int(np.maximum(reach, reach[::-1]).min())  # each with its complement
