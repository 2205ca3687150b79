"""From a scenario's `[network]` to the links between its agents: the graph, the traces and the backbone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gridgossip.errors import InputError
from gridgossip.inputs.schema import blame, parse
from gridgossip.networks.clock import to_ns
from gridgossip.networks.graphs import GraphChoice, family_graph, labels_that_name, require_connected
from gridgossip.networks.links import LinkModel
from gridgossip.networks.routing import Routing
from gridgossip.networks.switching import Switching
from gridgossip.notices import warn
from gridgossip.protocols.base import Protocol
from gridgossip.scenarios.backbone import BackboneSettings, backbone_of, sites_of
from gridgossip.scenarios.links import LinkSettings
from gridgossip.scenarios.network import NetworkSettings
from gridgossip.scenarios.switching import check_protocol, graphs_of
from gridgossip.scenarios.traces import lay_traces

_NEEDS = {
    "burst_length": "burst_start",
    "burst_loss": "burst_start",
    "reorder_delay": "reorder",
    "queue": "bandwidth",
    "mean_downtime": "mean_uptime",
}


def wire(protocol: Protocol[Any, Any], settings: NetworkSettings, name: str) -> None:
    """Connect the agents of the protocol that the scenario calls `name`."""
    network = protocol.network
    if settings.switching:
        with blame("network.switching"):
            check_protocol(protocol, name)
            if to_ns(settings.switching.every) < network.period_ns:
                raise InputError("every is below the period, so some graphs would be skipped. Raise it.")
            graphs = graphs_of(settings.switching, protocol, settings.directed)
        if settings.graph not in (None, protocol.default_graph()):
            warn("network.graph has no effect, as network.switching gives the graphs.")
        union = [list(edge) for graph in graphs for edge in graph.edges]
        _connect(protocol, settings.model_copy(update={"graph": union, "labels": None}), "network.switching")
        seed = network.seed if settings.switching.order == "random" else None
        network.switching = Switching(
            graphs, to_ns(settings.switching.every), seed, network.clock, network.links
        )
    else:
        _connect(protocol, settings, "network.graph")
    lay_traces(network, settings)
    if settings.backbone is not None:
        _route(protocol, settings)
        return
    for key in ("sites", "reroute", "backbone_delay"):
        if getattr(settings, key) != NetworkSettings.model_fields[key].default:
            warn(f"network.{key} has no effect without network.backbone.")


def _route(protocol: Protocol[Any, Any], settings: NetworkSettings) -> None:
    network, given = protocol.network, settings.backbone
    agents = list(network.by_name)
    with blame("network.backbone"):
        if isinstance(given, str):
            routers = list(dict.fromkeys(settings.sites.get(agent, agent) for agent in agents))
            choice = GraphChoice(given, [], False, network.seed)
            graph = protocol.graph(choice) if given == "grid" else family_graph(given, routers, network.seed)
            cables = [{"source": u, "target": v} for u, v in graph.edges]
            given = parse(BackboneSettings, {"cables": cables, "routers": {name: {} for name in graph}})
        assert given
        backbone = backbone_of(given, settings.backbone_delay)
    with blame(f"network.sites, for {given.origin}" if given.origin else "network.sites"):
        sites = sites_of(agents, settings.sites, backbone)
    with blame(f"network.backbone: {given.origin}" if given.origin else "network.backbone"):
        network.routing = Routing(
            backbone, sites, to_ns(settings.reroute), network.clock, network.links, network.faults
        )


def _connect(protocol: Protocol[Any, Any], settings: NetworkSettings, key: str) -> None:
    network = protocol.network
    chosen = protocol.default_graph() if settings.graph is None else settings.graph
    family, edges = (chosen, []) if isinstance(chosen, str) else (None, chosen)
    pairs = [
        (edge["source"], edge["target"]) if isinstance(edge, dict) else (edge[0], edge[1]) for edge in edges
    ]
    with blame(key):
        if settings.labels and pairs:
            ends = {end for pair in pairs for end in pair}
            label_of = labels_that_name(settings.labels, ends, list(network.by_name))
            pairs = [(label_of[u], label_of[v]) for u, v in pairs]
        choice = GraphChoice(family, pairs, settings.directed, network.seed)
        if family == "grid" and settings.directed:
            raise InputError("links along the grid run both ways. Remove directed.")
        graph = protocol.graph(choice)
        if protocol.connected:
            require_connected(graph)

    shared = {key: getattr(settings, key) for key in LinkSettings.model_fields}
    usual = LinkModel(reorder_delay=3 * network.period_ns / 1e9)
    if shared["reorder_delay"] is None:
        shared["reorder_delay"] = usual.reorder_delay
    network.connect(graph, LinkModel(**shared))

    links, models = network.links, dict[int, LinkModel]()

    def override(numbers: list[int], own: Mapping[str, Any]) -> None:
        changes = {key: value for key, value in own.items() if key in shared}
        for link in numbers:
            models[link] = replace(models.get(link, links.models[0]), **changes)

    name_of = choice.names(list(network.by_name))
    for edge, (source, target) in zip(edges, pairs, strict=True):
        if isinstance(edge, dict):
            link = links.leaving(links.agent(name_of[source]))[name_of[target]]
            before = models.get(link)
            override([link] if settings.directed else [link, int(links.reverse[link])], edge)
            if before not in (None, models[link]):
                raise InputError(
                    f"network.graph: the edge {source}-{target} is listed twice, with "
                    "different settings. Keep one, or set directed = true if each runs one way."
                )
    with blame("network.links"):
        covered = {name: links.between_agents(name) for name in settings.links}
    for name, own in settings.links.items():
        override(covered[name], own)
    _warn_of_overruled(settings.links, covered)
    _warn_of_idle_settings([*links.models, *models.values()], usual)
    if models:
        links.remodel([models.get(link, links.models[0]) for link in range(len(links))])
    for model in models.values() or links.models:
        if model.distribution != "uniform" and not model.jitter:
            raise InputError(
                f"network.distribution: {model.distribution} shapes the jitter, which is 0. Set jitter."
            )


def _warn_of_overruled(given: Mapping[str, Mapping[str, Any]], covered: Mapping[str, list[int]]) -> None:
    final = {(link, key): own[key] for name, own in given.items() for link in covered[name] for key in own}
    for name, own in given.items():
        for key, value in own.items():
            if all(final[link, key] != value for link in covered[name]):
                warn(f"network.links.{name}.{key} has no effect, as a later entry sets it for the same link.")


def _warn_of_idle_settings(models: list[LinkModel], usual: LinkModel) -> None:
    for key, needed in _NEEDS.items():
        changed = [model for model in models if getattr(model, key) != getattr(usual, key)]
        if changed and not any(getattr(model, needed) for model in changed):
            warn(f"network.{key} has no effect without network.{needed}.")
    if (
        shapes := {model.distribution for model in models if model.sigma != usual.sigma}
    ) and "lognormal" not in shapes:
        warn('network.sigma has no effect unless network.distribution is "lognormal".')
