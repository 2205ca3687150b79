"""What an observer of zonal control can work out: the net injection of a bus, and of one side of a bridge.

A bus sends 2x - z on each link, where z is a running mean of what came the other way. So both directions of
one link give its base price x, and those of all its links give the balance that x was settled by.
"""

import math
from collections.abc import Iterator

import networkx as nx

from gridgossip.agents.zonal_bus import WAVE, Gains
from gridgossip.networks.links import list_names
from gridgossip.privacy import Estimate, View
from gridgossip.privacy.view import Link


class Waves:
    """The waves that the observer knows, by the round in which they were sent and were read."""

    def __init__(self, view: View) -> None:
        self.gains: Gains = view.public["gains"]
        self.graph = view.graph.subgraph(view.public["buses"])
        self._sent: dict[Link, dict[int, float]] = {}
        self._read: dict[Link, dict[int, float]] = {}
        newest: dict[Link, int] = {}
        # It cannot tell whether its own messages arrived. A wrong guess fades as the waves settle.
        for message in (*(m for m in view.sent if m[:2] not in view.seen), *view.heard):
            if message.topic == WAVE and message.sent_round > newest.get(link := message[:2], -1):
                newest[link] = message.sent_round
                read = message.round or message.sent_round + view.lag(link)
                self._sent.setdefault(link, {})[message.sent_round] = message.payload
                self._read.setdefault(link, {})[read] = message.payload

    def both_ways(self, bus: str, peer: str) -> bool:
        return (bus, peer) in self._sent and (peer, bus) in self._sent

    def exports(self, bus: str, peers: list[str]) -> dict[int, float]:
        """By round, what a bus sends into these links, plus what the change of its price holds back."""
        memory, _, rho, alpha, timeout, _ = self.gains
        said = {peer: self._sent[bus, peer] for peer in peers}
        told = {peer: self._read[peer, bus] for peer in peers}
        waves, heard = dict.fromkeys(peers, 0.0), dict.fromkeys(peers, 0)
        price, priced, exports = 0.0, -1, {}
        for now in range(max(map(max, said.values())) + 1):
            for peer in peers:
                if now in told[peer]:
                    waves[peer] += alpha * (told[peer][now] - waves[peer])
                    heard[peer] = now
                elif now - heard[peer] > timeout:
                    waves[peer] = price
            if (speaks := next((peer for peer in peers if now in said[peer]), None)) is not None:
                before, price = price, (said[speaks][now] + waves[speaks]) / 2
                flows = math.fsum(waves[peer] - price for peer in peers if now - heard[peer] <= timeout)
                exports[now], priced = rho * flows + memory * (before - price) / (now - priced), now
        return exports


def estimate_injections(view: View) -> Iterator[Estimate | str]:
    """The latest net injection of each bus whose every link is known in both directions."""
    if view.public["gains"] is None:
        yield 'A continuous controller sends no messages, so there is nothing to overhear. Use "sampled".'
        return
    waves = Waves(view)
    for bus, peers in waves.graph.adj.items():
        if bus not in view.members and peers and all(waves.both_ways(bus, peer) for peer in peers):
            yield Estimate(bus, "injection", _last(waves.exports(bus, list(peers))))
    for ends in nx.bridges(waves.graph):
        for bus, peer in (ends, ends[::-1]) if waves.both_ways(*ends) else ():
            side = nx.node_connected_component(nx.restricted_view(waves.graph, [], [ends]), bus)
            if len(side) > 1 and bus not in view.members:
                names = [name for name in waves.graph if name in side]
                yield (
                    f"The link {bus}-{peer} is a bridge. At rest it shows the total net injection of buses "
                    f"{list_names(names)}: {_last(waves.exports(bus, [peer])):.6g} p.u."
                )
    yield (
        "An injection is output less load and loss share, in p.u.; the three are not told apart. The truth "
        "is that at the end, and an estimate is as old as the last message, so they differ in a transient."
    )


def _last(by_round: dict[int, float]) -> float:
    return by_round[max(by_round)]
