"""A graph that changes on a schedule, which the agents know."""

import math
from collections.abc import Callable, Sequence

import networkx as nx
import numpy as np

from gridgossip.networks.clock import Clock, Phase
from gridgossip.networks.links import Links
from gridgossip.networks.randomness import derive_key


class Switching:
    """The graphs take turns of `every` nanoseconds, in order or by a `seed`. `links` are their union."""

    def __init__(
        self, graphs: Sequence[nx.Graph], every: int, seed: int | None, clock: Clock, links: Links
    ) -> None:
        self.every, self._seed, self._clock = every, seed, clock
        ends = list(map(links.ends, range(len(links))))
        self.graphs = np.array([[graph.has_edge(*pair) for pair in ends] for graph in graphs], bool)
        """Whether each has each link."""
        self.in_force = self.graph_of(0)
        self.on_switch: list[Callable[[], None]] = []
        self.on_next_switch: list[Callable[[], object]] = []
        clock.every(every, Phase.PLANT, self._switch)

    @property
    def present(self) -> np.ndarray:
        """Whether each link exists now."""
        return np.asarray(self.graphs[self.in_force])

    @property
    def longest_wait_ns(self) -> int:
        """Within which any one graph has had a turn. In a random order that fails once in a thousand."""
        count = len(self.graphs)
        return self.every * (count if self._seed is None else math.ceil(count * math.log(1000)))

    def graph_of(self, turn: int) -> int:
        return (turn if self._seed is None else derive_key(self._seed, "switching", turn)) % len(self.graphs)

    def _switch(self) -> None:
        self.in_force = self.graph_of(self._clock.now // self.every)
        once, self.on_next_switch = self.on_next_switch, []
        for action in [*self.on_switch, *once]:
            action()
