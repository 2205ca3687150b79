"""Where the graph defeats a defence, whatever the size of its noise."""

from collections.abc import Collection

import networkx as nx

from gridgossip.networks.links import list_names
from gridgossip.privacy.defences import adds
from gridgossip.privacy.linear.plan import Plan
from gridgossip.privacy.settings import PrivacySettings
from gridgossip.privacy.view import Link


def weaknesses(plan: Plan, settings: PrivacySettings, seen: Collection[Link]) -> list[str]:
    """A sentence for each way in which the observer gets round the defence of one group."""
    graph = nx.DiGraph(list(plan.ports))
    if settings.defence == "masks":
        return _unmasked(graph.to_undirected(), plan, settings, seen)
    if settings.defence != "decaying":
        return []
    open_books = {
        *settings.observer,
        *(sender for sender, receiver in seen if (sender, receiver) in plan.ports),
    }
    victims = (name for name in plan.names if name in graph and name not in settings.observer)
    if exposed := [name for name in victims if open_books >= {name, *graph.predecessors(name)}]:
        return [
            f"Decaying noise does not protect {list_names(exposed)}: the observer hears both such an agent "
            "and all of its neighbours, so it can take the noise out."
        ]
    return []


def _unmasked(graph: nx.Graph, plan: Plan, settings: PrivacySettings, seen: Collection[Link]) -> list[str]:
    if not settings.observed:
        cuts = sorted(nx.articulation_points(graph), key=plan.index.__getitem__)
        text = f"Masks hide no side's sum from an agent that is a vertex cut, as {list_names(cuts)} would be."
        return [text] if cuts else []
    graph.remove_nodes_from(settings.observer)
    if settings.masks_overheard:
        graph.remove_edges_from(link for link in seen if adds(*link))
    parts = [sorted(part, key=plan.index.__getitem__) for part in nx.connected_components(graph)]
    warnings = []
    if alone := [name for name in plan.names if [name] in parts]:
        warnings.append(f"Masks do not protect {list_names(alone)}: the observer holds every mask there.")
    if len(parts) > 1 and (groups := sorted(part for part in parts if len(part) > 1)):
        sums = "; ".join(map(list_names, groups[:3])) + ("; and more" if groups[3:] else "")
        warnings.append(f"The observer cuts the graph, so masks do not hide the sum of each part: {sums}.")
    return warnings
