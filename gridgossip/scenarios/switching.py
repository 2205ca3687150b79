"""A scenario's switching graph: reading it, and who can run on one."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import networkx as nx
from pydantic import BeforeValidator, Field

from gridgossip.errors import InputError
from gridgossip.inputs.graphs import is_family, read_graph
from gridgossip.inputs.schema import Section
from gridgossip.networks.graphs import GraphChoice, edge_graph
from gridgossip.notices import warn
from gridgossip.protocols.base import Protocol
from gridgossip.protocols.open import OpenProtocol
from gridgossip.protocols.registry import BUILT_IN
from gridgossip.scenarios.links import Period

_NEED_ONE_GRAPH = ("tracking", "centre-free")
"""Of the built-in dispatch protocols. They count a link's last message again in every round."""


class _Pair(Section):
    source: str
    target: str


def _read(graph: Any, directed: bool | None = None) -> Any:
    if is_family(graph):
        return graph
    read = read_graph(graph, _Pair, directed)
    return [[read.labels.get(end, end) for end in (edge["source"], edge["target"])] for edge in read.edges]


class SwitchingSettings(Section):
    every: Period
    """How long each graph holds."""
    graphs: Annotated[list[Annotated[Any, BeforeValidator(_read)]], Field(min_length=1)]
    """Each in any form that `graph` takes. Together they must connect the agents."""
    order: Literal["cyclic", "random"] = "cyclic"
    """Whether they take turns, or are drawn from the seed."""


def with_direction(network: Mapping[str, Any], stated: bool | None) -> Mapping[str, Any]:
    """A `[network]` with its switching graphs read. Unless it is stated, they decide `directed`."""
    switching = network.get("switching")
    if not (isinstance(switching, Mapping) and isinstance(graphs := switching.get("graphs"), list | tuple)):
        return network
    try:
        one_way = [stated is None and not is_family(g) and read_graph(g, _Pair).directed for g in graphs]
        if any(one_way):
            network, stated = {**network, "directed": True}, True
            if not all(own or isinstance(g, nx.Graph) for own, g in zip(one_way, graphs, strict=True)):
                warn(
                    "network.switching: One of its graphs is directed, so the edges of the others run one "
                    "way too. To confirm that, set network.directed."
                )
        return {**network, "switching": {**switching, "graphs": [_read(graph, stated) for graph in graphs]}}
    except InputError:
        return network  # the schema reads them again, and names the one at fault


def graphs_of(settings: SwitchingSettings, protocol: Protocol[Any, Any], directed: bool) -> list[nx.Graph]:
    names, seed = list(protocol.network.by_name), protocol.network.seed
    listed = [(u, v) for graph in settings.graphs if not isinstance(graph, str) for u, v in graph]
    name_of = GraphChoice(None, listed, directed, seed).names(names)
    return [
        protocol.graph(GraphChoice(graph, [], directed, seed + k * 2**32))  # random families differ
        if isinstance(graph, str)
        else edge_graph(((name_of[u], name_of[v]) for u, v in graph), names, directed)
        for k, graph in enumerate(settings.graphs)
    ]


def check_protocol(protocol: Protocol[Any, Any], name: str) -> None:
    """Refuse what counts on one fixed graph. A user's own protocol is theirs to judge."""
    if name in BUILT_IN and (name in _NEED_ONE_GRAPH or not isinstance(protocol, OpenProtocol)):
        raise InputError(f"{name} needs a graph that stays the same. For links that come and go, use cut.")
    if protocol.network.lockstep:
        raise InputError('lockstep waits for every neighbour in each round. Set params.timing = "clocked".')
    if protocol.privacy.defence == "masks":
        raise InputError("masks need every link at the start. Choose another privacy.defence.")
