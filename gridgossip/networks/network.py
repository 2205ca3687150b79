"""The Mesa model: agents, their graph and its faults, on one SimPy clock."""

from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, Protocol

import mesa
import networkx as nx
import numpy as np

from gridgossip.errors import InputError
from gridgossip.networks.clock import SECOND, Clock, ticks_in, to_ns
from gridgossip.networks.faults import Faults, describe_partition
from gridgossip.networks.lies import Lies
from gridgossip.networks.links import LinkModel, Links, list_names
from gridgossip.networks.messages import Message, Outcome, Tally
from gridgossip.networks.routing import Routing
from gridgossip.networks.switching import Switching

if TYPE_CHECKING:
    from gridgossip.networks.agent import Agent

MAX_AGENTS = 1_000_000


class Driver(Protocol):
    """What runs a model: its `Simulation`."""

    @property
    def rounds(self) -> int: ...

    @property
    def done(self) -> bool: ...

    def step(self) -> bool: ...

    def run_until(self, time: float) -> None: ...


Listener = Callable[[Message, Outcome], None]


class Listeners:
    """Those that are told of a message when it is delivered or lost."""

    def __init__(self) -> None:
        self._all: list[tuple[Listener, frozenset[int] | None]] = []

    def __bool__(self) -> bool:
        return bool(self._all)

    def append(self, listener: Listener, links: Iterable[int] | None = None) -> None:
        """Add one before the engine starts. Unless it names its `links`, the run needs the events engine."""
        self._all.append((listener, None if links is None else frozenset(links)))

    def links(self) -> set[int] | None:
        """Those that anyone listens to, or None if someone wants every message."""
        wanted = [links for _, links in self._all if links is not None]
        return set[int]().union(*wanted) if len(wanted) == len(self._all) else None

    def tell(self, message: Message, outcome: Outcome) -> None:
        for listener, links in self._all:
            if links is None or message.link in links:
                listener(message, outcome)


class Network(mesa.Model):  # type: ignore[misc]
    """Create the agents on it, then `connect` them. An engine moves the messages.

    Mesa's own tools work on it: a step is a round, and `time` is in simulated seconds.
    """

    graph: nx.Graph
    links: Links
    faults: Faults

    def __init__(self, period_s: float = 0.01, seed: int = 0) -> None:
        self.clock = Clock()
        self.driver: Driver | None = None
        super().__init__(rng=seed)
        del self.step  # Mesa's wrapper keeps a count and a time of its own
        self.fresh_seed: int | None = None
        self.keep_seed: Collection[str] = ()
        """An audit repeats a run with the same network, but fresh private draws for all but these agents."""
        self.lockstep = False
        self.expected_latency_ns: int | None = None
        """What the agents expect of every link. By default they are told each link's true figure."""
        self.seed = seed
        self.period_ns = to_ns(period_s)
        self.by_name: dict[str, Agent] = {}
        self.tally = Tally()
        self.listeners = Listeners()
        self.lies = Lies()
        self.switching: Switching | None = None
        self.routing: Routing | None = None
        self._round_trip = -1, 0
        self.check_count: Callable[[int], None] = lambda _: None
        """Refuses a number of agents that the scenario's graph cannot take, before they are created."""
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
    def steps(self) -> int:
        """The rounds so far."""
        return self.driver.rounds if self.driver else 0

    @steps.setter
    def steps(self, _: int) -> None:
        """Mesa sets it to 0."""

    @property
    def running(self) -> bool:
        """False once the run is over, or once it has been set so."""
        return self._wanted and not (self.driver and self.driver.done)

    @running.setter
    def running(self, wanted: bool) -> None:
        self._wanted = wanted

    def step(self) -> None:
        """Run one round. Then, as Mesa's models do, collect data if there is a `datacollector`."""
        assert self.driver
        self.driver.step()
        if collector := getattr(self, "datacollector", None):
            collector.collect(self)

    def run_until(self, end_time: float) -> None:
        """Run to this many simulated seconds."""
        assert self.driver
        self.driver.run_until(end_time)

    def run_for(self, duration: float) -> None:
        """Run for this many simulated seconds."""
        self.run_until(self.time + duration)

    @property
    def tick(self) -> int:
        """Whole periods since the start."""
        return self.clock.now // self.period_ns

    def private_seed(self, name: str = "") -> int:
        """The seed of an agent's own draws, or with no name of nature's, such as a meter's noise."""
        return self.seed if self.fresh_seed is None or name in self.keep_seed else self.fresh_seed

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
        expected = self.expected_latency_ns
        if expected is None and model.trace and model.trace.expected:
            expected = model.trace.expected
        return ticks_in(model.latency_bound(tail=1e-3) if expected is None else expected, self.period_ns)

    def round_trip_ticks(self) -> int:
        """The ticks within which a reply is due over the slowest link: a public figure."""
        if self._round_trip[0] != self.links.version:  # a backbone gives each link a model of its own
            self._round_trip = self.links.version, 2 * max(1, *map(self.latency_ticks, self.links.models))
        return self._round_trip[1]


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
    if broken := [outage.target for outage in faults.active if outage.parts]:
        clauses.append(f"the backbone was without {list_names(broken)}")
    return " and ".join(clauses)
