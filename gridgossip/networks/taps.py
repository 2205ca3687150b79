"""A listener's place on the network."""

from bisect import bisect_right
from collections.abc import Iterable

from gridgossip.networks.messages import Message
from gridgossip.networks.network import Network


class Tap:
    """On the links that a user named. On a backbone's cable, it hears what is routed there at the time."""

    def __init__(self, network: Network, names: Iterable[str]) -> None:
        self._network, links = network, network.links
        cables = {name: network.faults.cable(name) for name in names}
        self._links = {link for name, cable in cables.items() if not cable for link in links.named(name)}
        self._cables = [cable for cable in cables.values() if cable]
        self._times, self._heard = [-1], [self._links]
        self.reach = set(range(len(links))) if self._cables else self._links
        """Every link that it may ever hear."""
        if self._cables and network.routing:
            self._note_routes()
            network.routing.on_reroute.append(self._note_routes)

    def hears(self, message: Message) -> bool:
        return message.link in self._heard[bisect_right(self._times, message.sent_ns) - 1]

    def _note_routes(self) -> None:
        assert self._network.routing
        if (heard := self._links | self._network.routing.crossing(self._cables)) != self._heard[-1]:
            self._times.append(self._network.clock.now)
            self._heard.append(heard)
