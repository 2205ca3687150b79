"""The Mesa model: agents, their graph and its faults, on one SimPy clock."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import mesa
import networkx as nx
import numpy as np

from gridgossip.errors import InputError
from gridgossip.networks.clock import SECOND, Clock, to_ns
from gridgossip.networks.faults import Faults, describe_partition
from gridgossip.networks.links import LinkModel, Links, list_names
from gridgossip.networks.messages import Message, Outcome, Tally

if TYPE_CHECKING:
    from gridgossip.networks.agent import Agent

MAX_AGENTS = 1_000_000


class Network(mesa.Model):  # type: ignore[misc]
    """Create the agents on it, then `connect` them. An engine moves the messages."""

    graph: nx.Graph
    links: Links
    faults: Faults

    def __init__(self, period_s: float = 0.01, seed: int = 0) -> None:
        self.clock = Clock()
        super().__init__(rng=seed)
        self.seed = seed
        self.period_ns = to_ns(period_s)
        self.by_name: dict[str, Agent] = {}
        self.tally = Tally()
        self.listeners: list[Callable[[Message, Outcome], None]] = []
        """Told of each message when it is delivered or lost. Only the events engine has messages to show."""
        self.watcher: Callable[[Agent], None] | None = None
        """Told whenever a behaviour has run."""

    @property
    def time(self) -> float:
        """Simulated seconds."""
        return self.clock.now / SECOND

    @time.setter
    def time(self, _: float) -> None:
        """Mesa 3.5 sets the time itself, but SimPy owns it here."""

    @property
    def tick(self) -> int:
        """Whole periods since the start."""
        return self.clock.now // self.period_ns

    def enrol(self, agent: "Agent") -> int:
        """Take in a new agent, and return its index."""
        if agent.name in self.by_name:
            raise InputError(f"two agents are named {agent.name!r}. Give each a name of its own.")
        self.by_name[agent.name] = agent
        # Mesa 3.3 counts ids in a global table, which would keep every model of a sweep alive.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        agent.unique_id = len(self.by_name)
        return len(self.by_name) - 1

    def connect(self, graph: nx.Graph, model: LinkModel) -> None:
        """Lay links of one model along a graph whose nodes are the agents' names."""
        self.graph = graph
        self.links = Links(graph, list(self.by_name), model, self.seed)
        self.faults = Faults(self.clock, self.links)

    def latency_ticks(self, model: LinkModel) -> int:
        """The ticks within which all but one message in a thousand arrive: a public figure."""
        return -(-model.latency_bound(tail=1e-3) // self.period_ns)

    def round_trip_ticks(self) -> int:
        """The ticks within which a reply is due over the slowest link: a public figure."""
        return 2 * max(1, *map(self.latency_ticks, self.links.models))


def describe_faults(network: Network) -> str:
    """What is down now, as a clause: crashed agents, and a partition or else the links. It may be empty."""
    faults, links = network.faults, network.links
    up = ~faults.crashed
    down = links.state["down"] | faults.dead_links()
    between_living = up[links.senders] & up[links.receivers]
    clauses = []
    if faults.crashed.any():
        clauses.append(
            f"{list_names([links.names[k] for k in np.flatnonzero(faults.crashed).tolist()])} had crashed"
        )
    if up.any() and (down.any() or clauses):
        planned = faults.sides(np.ones(len(links), bool), np.flatnonzero(up))
        if len(sides := faults.sides(~down & between_living, np.flatnonzero(up))) > len(planned):
            clauses.append(describe_partition(sides).replace("separates", "separated"))
        elif cut := dict.fromkeys(
            "-".join(sorted(links.ends(k))) for k in np.flatnonzero(down & between_living).tolist()
        ):
            clauses.append(f"a cut held {list_names(list(cut))} down")
    return " and ".join(clauses)
