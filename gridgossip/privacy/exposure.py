"""Where the graph defeats a defence, whatever the size of its noise."""

from collections.abc import Collection, Sequence

import networkx as nx

from gridgossip.networks.links import list_names
from gridgossip.networks.network import Network
from gridgossip.privacy.defences import adds, holds_key
from gridgossip.privacy.observer import watched_links
from gridgossip.privacy.settings import PrivacySettings
from gridgossip.privacy.view import Link


def seen_links(network: Network, settings: PrivacySettings) -> set[Link]:
    return set(map(network.links.ends, watched_links(network.links, settings)))


def key_links(links: Collection[Link]) -> list[Link]:
    """For each pair of neighbours, the way that the key of their masks goes."""
    return [link for link in links if adds(*link) or link[::-1] not in links]


def weaknesses(
    names: Sequence[str], links: Collection[Link], settings: PrivacySettings, seen: Collection[Link]
) -> list[str]:
    """A sentence for each way in which the observer gets round the defence of one group."""
    if settings.defence == "masks":
        return _unmasked(names, links, settings, seen)
    if settings.defence != "decaying":
        return []
    graph = nx.DiGraph(list(links))
    open_books = {
        *settings.observer,
        *(sender for sender, receiver in seen if (sender, receiver) in links),
    }
    victims = (name for name in names if name in graph and name not in settings.observer)
    if exposed := [name for name in victims if open_books >= {name, *graph.predecessors(name)}]:
        return [
            f"Decaying noise does not protect {list_names(exposed)}: the observer hears both such an agent "
            "and all of its neighbours, so it can take the noise out."
        ]
    return []


def _unmasked(
    names: Sequence[str], links: Collection[Link], settings: PrivacySettings, seen: Collection[Link]
) -> list[str]:
    graph, place = nx.Graph(list(links)), {name: k for k, name in enumerate(names)}.__getitem__
    if not settings.observed:
        cuts = sorted(nx.articulation_points(graph), key=place)
        text = f"Masks hide no side's sum from an agent that is a vertex cut, as {list_names(cuts)} would be."
        return [text] if cuts else []
    graph.remove_nodes_from(settings.observer)
    graph.remove_edges_from(link for link in key_links(links) if holds_key(settings, seen, link))
    parts = [sorted(part, key=place) for part in nx.connected_components(graph)]
    warnings = []
    if alone := [name for name in names if [name] in parts]:
        warnings.append(f"Masks do not protect {list_names(alone)}: the observer holds every mask there.")
    if len(parts) > 1 and (groups := sorted(part for part in parts if len(part) > 1)):
        sums = "; ".join(map(list_names, groups[:3])) + ("; and more" if groups[3:] else "")
        warnings.append(f"The observer cuts the graph, so masks do not hide the sum of each part: {sums}.")
    return warnings
