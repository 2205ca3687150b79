"""The observer: a listener of the network that keeps its own view, and nothing else."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

import networkx as nx

from gridgossip.engines.packets import Packet
from gridgossip.errors import InputError
from gridgossip.inputs.schema import blame
from gridgossip.networks.clock import SECOND
from gridgossip.networks.links import Links, list_names
from gridgossip.networks.messages import LOCKSTEP, Message, Outcome, pack
from gridgossip.networks.network import Network
from gridgossip.networks.taps import Tap
from gridgossip.notices import warn
from gridgossip.privacy.settings import PrivacySettings
from gridgossip.privacy.view import Heard, View

MAX_VIEW = 1_000_000
KEY_TOPIC = "mask key"
"""The messages that a tap cannot read if `masks_overheard` is off."""


def watched_links(links: Links, settings: PrivacySettings) -> set[int]:
    """The links into the members, and those that are tapped."""
    with blame("privacy.observer"):
        inside = set(map(links.agent, settings.observer))
    with blame("privacy.tap"):
        tapped = {link for text in settings.tap for link in links.named(text)}
    return tapped | {link for link, receiver in enumerate(links.receivers.tolist()) if receiver in inside}


class Observer:
    """One agent, a coalition, a listener on links, or a mix."""

    def __init__(self, network: Network, settings: PrivacySettings) -> None:
        self._network, self._settings, links = network, settings, network.links
        self.members = list(dict.fromkeys(settings.observer))
        seen = watched_links(links, settings)
        inside = set(map(links.agent, self.members))
        self._outgoing = {link for link, sender in enumerate(links.senders.tolist()) if sender in inside}
        self._incoming = {
            link for link, receiver in enumerate(links.receivers.tolist()) if receiver in inside
        }
        self.seen = frozenset(map(links.ends, seen))
        """The links whose deliveries it sees, on the planned routes."""
        self._heard: dict[tuple[int, int], Heard] = {}
        self._sent: dict[tuple[int, int], Heard] = {}
        self._tap = Tap(network, settings.tap)
        network.listeners.append(self._listen, self._incoming | self._outgoing | self._tap.reach)

    def view(
        self, params: Any, public: Mapping[str, Any], knowledge: Mapping[str, Mapping[str, Any]]
    ) -> View:
        """The view so far. An estimator may do with it what it likes."""
        network, links = self._network, self._network.links
        graph = nx.DiGraph() if network.graph.is_directed() else nx.Graph()
        graph.add_nodes_from(links.names)
        graph.add_edges_from(network.graph.edges)
        rerouted = {message[:2] for message in self._heard.values()} - self.seen
        if rerouted and self._settings.defence in ("masks", "decaying"):
            names = list_names(sorted(map(">".join, rerouted)))
            warn(
                f"The tap also heard {names}, once the routes had changed. "
                "The warnings of whom the defence fails to protect count only the planned routes."
            )
        return View(
            members=deepcopy(knowledge),
            # In lockstep a message that is resent can arrive after the next.
            heard=sorted(map(_copy, self._heard.values()), key=lambda message: message.round or 0),
            sent=sorted(map(_copy, self._sent.values()), key=lambda message: message.sent_round),
            seen=self.seen | rerouted,
            graph=graph,
            links={links.ends(link): links.model(link) for link in range(len(links))},
            period_s=network.period_ns / SECOND,
            params=params,
            settings=self._settings,
            public=deepcopy(public),
        )

    def _listen(self, message: Message, outcome: Outcome) -> None:
        link = message.link
        if link in self._outgoing:
            for key, heard in self._unwrap(message):
                self._sent.setdefault(key, heard._replace(round=None, arrival_s=None))
        if outcome == "delivered" and (link in self._incoming or self._tap.hears(message)):
            for key, heard in self._unwrap(message):
                if heard.topic != KEY_TOPIC or self._settings.masks_overheard or link in self._incoming:
                    self._heard.setdefault(key, heard)
        if len(self._heard) + len(self._sent) > MAX_VIEW:
            raise InputError(
                f"privacy: the observer's view has outgrown its limit of {MAX_VIEW:,} messages, in round "
                f"{self._network.tick:,}. Observe fewer links, or end the run sooner with params.max_rounds."
            )

    def _unwrap(self, message: Message) -> Iterator[tuple[tuple[int, int], Heard]]:
        """The agents' own messages within one on the wire, each with a key that its duplicates share."""
        network = self._network
        if message.topic == LOCKSTEP:
            parts = [(m, frame.round, frame.round + 1) for frame in message.payload for m in frame.messages]
        else:
            parts = [(message, message.sent_ns // network.period_ns, network.tick)]
        for m, sent, read in parts:
            step = m.step if isinstance(m, Packet) else None
            heard = Heard(m.sender, m.receiver, m.topic, m.payload, sent, read, message.arrival_s, step)
            yield (message.link, m.sequence), _copy(heard)


def _copy(heard: Heard) -> Heard:
    return heard._replace(payload=pack(heard.payload, None)[0])
