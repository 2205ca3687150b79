"""A scenario's backbone: reading it, and laying the agents' links over it."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from gridgossip.errors import InputError, suggest
from gridgossip.inputs.durations import Share
from gridgossip.inputs.graphs import is_family, read_graph
from gridgossip.inputs.schema import Count, Number, Section, blame, parse
from gridgossip.inputs.tables import Column, InService
from gridgossip.networks.backbone import Backbone, Cable, Part, cable_between, latency_between
from gridgossip.networks.clock import to_ns
from gridgossip.networks.links import list_names
from gridgossip.notices import warn
from gridgossip.scenarios.links import Bandwidth, Period, Time


class CableSettings(Section):
    source: str
    """The router at one end."""
    target: str
    """The router at the other."""
    delay: Annotated[Time | None, Column("s", ("latency",))] = None
    """Its latency. By default, that of light in fibre between its routers, or else `backbone_delay`."""
    loss: Annotated[Share, Column(aliases=("packet_loss", "loss_rate", "loss_probability"))] = 0.0
    """The chance that it loses a message."""
    bandwidth: Bandwidth | None = None
    """Bits a second in each direction, for all who cross it."""
    queue: Count = 100
    """The messages that may wait for the bandwidth."""
    mean_uptime: Period | None = None
    """The mean time until it fails at random."""
    mean_downtime: Period = 1.0
    """The mean time that a repair takes."""
    in_service: InService = True
    """If not, it is left out."""


class RouterSettings(Section):
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    """In degrees north."""
    longitude: Annotated[Number, Field(ge=-180, le=360)] | None = None
    """In degrees east."""
    id: str | None = None
    """Another name for it. A file's routers go by their labels, and by their ids."""


class BackboneSettings(Section):
    cables: list[CableSettings]
    """The physical links."""
    routers: dict[str, RouterSettings] = {}
    """Where each router is, if that is known."""
    origin: str | None = None
    """The file that it was read from."""


def read_backbone(source: Any) -> Any:
    """Turn any form of a graph into cables and routers, which a result can hold. A family stays a name."""
    if source is None or is_family(source) or isinstance(source, BackboneSettings):
        return source
    if isinstance(source, Mapping):
        return parse(BackboneSettings, source)
    read = read_graph(source, CableSettings, False, node_attributes=["Latitude", "Longitude"])
    nodes = dict.fromkeys(edge[end] for edge in read.edges for end in ("source", "target"))
    labels = {node: read.labels.get(node) or node for node in nodes}
    shared = {label for label, count in Counter(labels.values()).items() if count > 1}
    name_of = {node: f"{label} ({node})" if label in shared else label for node, label in labels.items()}
    routers = {
        name: {key.lower(): value for key, value in read.nodes.get(node, {}).items()}
        | ({} if name == node else {"id": node})
        for node, name in name_of.items()
    }
    cables = [edge | {end: name_of[edge[end]] for end in ("source", "target")} for edge in read.edges]
    origin = str(source) if isinstance(source, str | Path) else None
    with blame(origin or "the graph"):
        return parse(BackboneSettings, {"cables": cables, "routers": routers, "origin": origin})


GivenBackbone = Annotated[BackboneSettings | str | None, BeforeValidator(read_backbone)]


def backbone_of(settings: BackboneSettings, default_delay: float | None) -> Backbone:
    ends = (end for cable in settings.cables for end in (cable.source, cable.target))
    given = dict.fromkeys(ends, RouterSettings()) | settings.routers
    places = {
        name: None if own.latitude is None or own.longitude is None else (own.latitude, own.longitude)
        for name, own in given.items()
    }
    cables: dict[Part, Cable] = {}
    unequal: dict[Part, str] = {}
    for row, own in enumerate(settings.cables, start=1):
        if not own.in_service or own.source == own.target:
            continue
        here, there = places[own.source], places[own.target]
        by_distance = latency_between(here, there) if here and there else default_delay
        if (delay := by_distance if own.delay is None else own.delay) is None:
            raise InputError(
                f"{settings.origin or 'the backbone'}, link {row} ({own.source}-{own.target}): it has no "
                f"delay, and {own.target if here else own.source} has no Latitude and Longitude. Give one or "
                "the other, or set network.backbone_delay for all such links."
            )
        shared = own.model_dump(exclude={"source", "target", "delay", "in_service"})
        cable, part = Cable(delay_ns=to_ns(delay), **shared), cable_between(own.source, own.target)
        if cables.get(part, cable) != cable:
            unequal.setdefault(part, f"{own.source}-{own.target}")
        if part not in cables or cable.delay_ns < cables[part].delay_ns:  # of parallel ones, the quickest
            cables[part] = cable
    origin = settings.origin or "network.backbone"
    if unequal:
        names = list_names(list(unequal.values()))
        warn(f"{origin}: Of the cables between two routers only the quickest is used, both ways: {names}.")
    if 2 * sum((own.delay or 0) >= 1 for own in settings.cables) > len(settings.cables):
        warn(f"{origin}: Most cables take a second or more. If the delays are in ms, give that unit.")
    return Backbone(places, cables, {own.id: name for name, own in given.items() if own.id is not None})


def sites_of(agents: list[str], sites: Mapping[str, str], backbone: Backbone) -> list[str]:
    """Each agent's router."""
    for stranger in sorted(sites.keys() - set(agents))[:1]:
        raise InputError(f"there is no agent {stranger!r}. {suggest(stranger, agents)}")
    if homeless := [name for name in agents if name not in sites and name not in backbone]:
        raise InputError(
            f"no site is given for {list_names(homeless)}, and no router has such a name. Add each, as in "
            f'sites = {{ "{homeless[0]}" = "{next(iter(backbone.routers), "North")}" }}.'
        )
    return [backbone.router(sites.get(name, name)) for name in agents]
