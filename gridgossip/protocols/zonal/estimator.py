"""What an observer of zonal control can work out: the net injection of a bus, and of one side of a bridge.

A bus sends 2x - z on each link, where z is a running mean of what came the other way. So both directions of
one link give its base price x, and those of all its links give the balance that x was settled by.
"""

import math
from collections.abc import Iterator

import networkx as nx

from gridgossip.agents.zonal_bus import PRICE, Gains, has_moved, lengthened
from gridgossip.networks.links import list_names
from gridgossip.privacy import Estimate, View
from gridgossip.privacy.view import Link


class Exchanges:
    """The messages that the observer knows, by the round in which they were sent and were read."""

    def __init__(self, view: View) -> None:
        self.gains: Gains = view.public["gains"]
        self.graph = view.graph.subgraph(view.public["buses"])
        self._sent: dict[Link, dict[int, float]] = {}
        self._read: dict[Link, dict[int, float]] = {}
        newest: dict[Link, int] = {}
        # It cannot tell whether its own messages arrived. A wrong guess fades as the prices settle.
        for message in (*(m for m in view.sent if m[:2] not in view.seen), *view.heard):
            if message.topic == PRICE and message.sent_round > newest.get(link := message[:2], -1):
                newest[link] = message.sent_round
                read = message.round or message.sent_round + view.lag(link)
                self._sent.setdefault(link, {})[message.sent_round] = message.payload
                self._read.setdefault(link, {})[read] = message.payload

    def both_ways(self, bus: str, peer: str) -> bool:
        return (bus, peer) in self._sent and (peer, bus) in self._sent

    def exports(self, bus: str, peers: list[str]) -> dict[int, float]:
        """By round, what a bus sends into these links, plus what the change of its price holds back."""
        memory, _, rho, alpha, timeout, _, adaptive = self.gains
        said = {peer: self._sent[bus, peer] for peer in peers}
        told = {peer: self._read[peer, bus] for peer in peers}
        z, heard = dict.fromkeys(peers, 0.0), dict.fromkeys(peers, 0)
        price, priced, exports = 0.0, -1, {}
        steady_price, moved_at = 0.0, 0
        for now in range(max(map(max, said.values())) + 1):
            live = list(peers)
            for peer in peers:
                if now in told[peer]:
                    z[peer] += alpha * (told[peer][now] - z[peer])
                    timeout = lengthened(timeout, now - heard[peer]) if adaptive else timeout
                    heard[peer] = now
                elif now - heard[peer] > timeout and (moved_at > heard[peer] or not adaptive):
                    z[peer] = price
                    live.remove(peer)
            if (speaks := next((peer for peer in peers if now in said[peer]), None)) is not None:
                before, price = price, (said[speaks][now] + z[speaks]) / 2
                flows = math.fsum(z[peer] - price for peer in live)
                exports[now], priced = rho * flows + memory * (before - price) / (now - priced), now
                if has_moved(price, steady_price):
                    steady_price, moved_at = price, now
        return exports


def estimate_injections(view: View) -> Iterator[Estimate | str]:
    """The latest net injection of each bus whose every link is known in both directions."""
    if view.public["gains"] is None:
        yield 'A continuous controller sends no messages, so there is nothing to overhear. Use "sampled".'
        return
    known = Exchanges(view)
    for bus, peers in known.graph.adj.items():
        if bus not in view.members and peers and all(known.both_ways(bus, peer) for peer in peers):
            yield Estimate(bus, "injection", _last(known.exports(bus, list(peers))))
    for ends in nx.bridges(known.graph):
        for bus, peer in (ends, ends[::-1]) if known.both_ways(*ends) else ():
            side = nx.node_connected_component(nx.restricted_view(known.graph, [], [ends]), bus)
            if len(side) > 1 and bus not in view.members:
                names = [name for name in known.graph if name in side]
                yield (
                    f"The link {bus}-{peer} is a bridge. In equilibrium it shows the total net injection "
                    f"of buses {list_names(names)}: {_last(known.exports(bus, [peer])):.6g} p.u."
                )
    yield (
        "An injection is output less load and loss share, in p.u.; the three are not told apart. The truth "
        "is that at the end, and an estimate is as old as the last message, so they differ in a transient."
    )


def _last(by_round: dict[int, float]) -> float:
    return by_round[max(by_round)]
