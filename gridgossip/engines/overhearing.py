"""Single messages from the compiled loop, for listeners that want only some links.

The loop writes down what it sends on those links. Each row then becomes the packet that the events engine
would have made, and the listeners are told of it at the same simulated time.
"""

from collections import defaultdict
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from gridgossip.arrays import Integers
from gridgossip.engines.packets import Header, Packet
from gridgossip.engines.states import States
from gridgossip.networks.clock import Phase
from gridgossip.networks.fate import CUT, ticks_until_used
from gridgossip.networks.messages import Message, Outcome
from gridgossip.networks.network import Network

HEAD = 7  # a row's words before the message's own
_ROWS = 4096


class Overheard(NamedTuple):
    round_at: Integers
    """For each link, where its sender's round lies in `agents`; or -1 if nobody listens to it."""
    agents: Integers
    rows: Integers
    filled: Integers


def write_down(overheard: Overheard, link: int, facts: tuple[int, ...], message: Integers) -> None:
    """`facts` are the network's link, the tick, and the sequence number, outcome, latency and size."""
    row = overheard.rows[overheard.filled[0]]
    overheard.filled[0] += 1
    for k in range(HEAD - 1):
        row[k] = facts[k]
    row[HEAD - 1] = overheard.agents[overheard.round_at[link]]
    for k in range(len(row) - HEAD):
        row[HEAD + k] = message[k]


class Overhearing:
    """Holds the packets on the links that are listened to, until they are due."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.links = sorted(network.listeners.links() or ())
        self.most_ticks = max(1, _ROWS // len(self.links)) if self.links else 2**60
        """The loop has room to write down so many."""
        self._due: defaultdict[int, list[Message]] = defaultdict(list)
        self._headers: dict[int, Header] = {}

    def room_for(self, states: States) -> Overheard:
        heard = np.isin(states.wires, self.links)
        headers = (states.header(link, states.format) for link in np.flatnonzero(heard).tolist())
        self._headers = {header.link: header for header in headers}
        places = states.owners * (states.agents.itemsize // 8) + states.words_of("round")[0]
        rows = 2 * self.most_ticks * len(self.links)  # each message may be duplicated
        return Overheard(
            np.where(heard, places, -1),
            states.agents.view(np.int64),
            np.empty((rows, HEAD + states.format.width), np.int64),
            np.zeros(1, np.int64),
        )

    def collect(self, overheard: Overheard, last_read: int) -> None:
        """Take what the loop has written down, which has read the messages of ticks up to `last_read`."""
        network, period = self._network, self._network.period_ns
        rows, overheard.filled[0] = overheard.rows[: overheard.filled[0]], 0
        for facts, words in zip(rows[:, :HEAD].tolist(), rows[:, HEAD:], strict=True):
            link, tick, sequence, outcome, latency, size, step = facts
            packet = Packet(self._headers[link], words.tobytes(), size, step)
            packet.sequence, packet.sent_ns = sequence, tick * period
            if outcome:
                how: Outcome = "cut" if outcome == CUT else "dropped"
                network.clock.at(packet.sent_ns, Phase.SEND, partial(network.listeners.tell, packet, how))
            else:
                packet.arrival_ns = packet.sent_ns + latency
                self._due[tick + ticks_until_used(latency, period)].append(packet)
        # The clock is behind the loop. Later ticks stay off it, where they would keep the loop's runs short.
        for tick in [tick for tick in self._due if tick <= last_read]:
            network.clock.at(tick * period, Phase.THINK, partial(self._deliver, self._due.pop(tick)))

    def in_flight(self) -> list[tuple[int, Message]]:
        """Each packet on its way, after the time at which it is due."""
        period = self._network.period_ns
        return [(tick * period, packet) for tick, packets in self._due.items() for packet in packets]

    def _deliver(self, packets: list[Message]) -> None:
        network = self._network
        deaf = network.faults.frozen | network.faults.returning if network.faults.changes else None
        for packet in sorted(packets, key=attrgetter("arrival_ns")):
            lost = deaf is not None and deaf[network.links.receivers[packet.link]]
            network.listeners.tell(packet, "crashed" if lost else "delivered")
