"""Who talks to whom: buses that share a base price, and each coordinator with its buses and neighbours."""

import networkx as nx
import numpy as np

from gridgossip.errors import InputError
from gridgossip.grid.dynamics.economics import Market
from gridgossip.networks.graphs import GraphChoice, edge_graph, require_connected
from gridgossip.protocols.zonal.layout import Layout


def coordinator_names(market: Market) -> list[str]:
    """Only congestion control has coordinators."""
    return [] if market.threshold is None else [f"CC{cell}" for cell in market.cells]


def link_graph(choice: GraphChoice, layout: Layout, agents: list[str]) -> nx.Graph:
    """The scenario chooses the links between buses. Those of any coordinators among `agents` are added."""
    if choice.directed:
        raise InputError("a price is settled by both ends of a link. Remove directed.")
    market, names, (tail, head, _) = layout.market, layout.names, layout.model.lines
    pool = market.pool
    pools = [[names[k] for k in np.flatnonzero(pool == label)] for label in range(pool.max() + 1)]
    if choice.family == "grid":
        edges = [(names[u], names[v]) for u, v in zip(tail, head, strict=True) if pool[u] == pool[v]]
    elif choice.family:
        edges = [edge for members in pools for edge in choice.over(members).edges]
    else:
        edges = list(choice.over(names).edges)
    graph, pool_of = edge_graph(edges, agents), dict(zip(names, pool, strict=True))
    for u, v in edges:
        if pool_of[u] != pool_of[v]:
            raise InputError(
                f'{u}-{v} would give two cells one price. Remove it, or use the coupling "uniform".'
            )
    for members in pools:
        require_connected(graph.subgraph(members))
    if heads := agents[len(names) :]:
        graph.add_edges_from((heads[cell], name) for name, cell in zip(names, market.cell, strict=True))
        borders = zip(market.cell[market.ties.tail], market.cell[market.ties.head], strict=True)
        graph.add_edges_from((heads[u], heads[v]) for u, v in borders)
    return graph
