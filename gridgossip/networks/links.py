"""The links of a graph: how each behaves, and the arrays that both engines send through."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import networkx as nx
import numpy as np

from gridgossip.arrays import Integers
from gridgossip.errors import InputError, suggest
from gridgossip.networks.clock import to_ns
from gridgossip.networks.fate import CHANNEL, DISTRIBUTIONS, LINK, Records
from gridgossip.networks.randomness import LARGEST_DRAW, derive_key
from gridgossip.networks.traces import Trace


@dataclass(frozen=True, kw_only=True)
class LinkModel:
    """How one direction of a link treats messages. Times are in seconds. See docs/guides/faults.md."""

    delay: float = 0.0
    jitter: float = 0.0
    distribution: str = "uniform"
    sigma: float = 0.5
    loss: float = 0.0
    burst_start: float = 0.0
    burst_length: float = 10.0
    burst_loss: float = 1.0
    duplicate: float = 0.0
    reorder: float = 0.0
    reorder_delay: float = 0.0
    bandwidth: float | None = None
    queue: int = 100
    quantum: float | None = None
    mean_uptime: float | None = None
    mean_downtime: float = 1.0
    trace: Trace | None = None

    def latency_bound(self, tail: float = 1 - LARGEST_DRAW) -> int:
        """Nanoseconds that at most the share `tail` of messages exceed. By default none does."""
        spread = {
            "uniform": 1.0,
            "exponential": -math.log(tail),
            "lognormal": math.exp(self.sigma * math.sqrt(-2 * math.log(tail))),
        }[self.distribution]
        held_back = to_ns(self.reorder_delay) if self.reorder else 0
        measured = self.trace.latency_bound(tail) if self.trace else 0
        return to_ns(self.delay) + math.ceil(to_ns(self.jitter) * spread) + held_back + measured

    def channel(self, trace_start: int = 0) -> tuple[float, ...]:
        """This model as a `CHANNEL` record, given the row at which its trace starts."""
        converted = vars(self) | {
            "delay": to_ns(self.delay),
            "jitter": to_ns(self.jitter),
            "reorder_delay": to_ns(self.reorder_delay),
            "distribution": DISTRIBUTIONS.index(self.distribution),
            "burst_end": 1 / self.burst_length,
            "trace_start": trace_start,
            "trace_rows": len(self.trace.rows) if self.trace else 0,
            "trace_span": self.trace.span if self.trace else 0,
        }
        return tuple(converted[name] for name in CHANNEL.names or ())


class Links:
    """Every directed link, numbered in order of sender and then receiver. An undirected edge is two."""

    def __init__(self, graph: nx.Graph, names: Sequence[str], model: LinkModel, seed: int) -> None:
        self.names = names
        self.index = {name: i for i, name in enumerate(names)}
        pairs = np.array([(self.index[u], self.index[v]) for u, v in graph.edges], np.int64).reshape(-1, 2)
        if not graph.is_directed():
            pairs = np.vstack([pairs, pairs[:, ::-1]])
        self._codes = np.unique(pairs[:, 0] * len(names) + pairs[:, 1])
        self.senders, self.receivers = np.divmod(self._codes, len(names))
        self.first = np.searchsorted(self.senders, np.arange(len(names) + 1))
        self.models = [model]
        self.version = 0
        """How often the models have changed, as they do when routes change."""
        self.over_cable: Callable[[str], list[int] | None] = lambda _: None
        """The links that are planned to cross a backbone's cable, or None if the text names none."""
        self.state = np.zeros(len(self._codes), LINK)
        # Keyed by its ends' names, a link loses the same messages whatever the rest of the graph is.
        self.state["key"] = [derive_key(seed, "link", *ends) for ends in map(self.ends, range(len(self)))]

    def __len__(self) -> int:
        return len(self._codes)

    def ends(self, link: int) -> tuple[str, str]:
        return self.names[self.senders[link]], self.names[self.receivers[link]]

    def model(self, link: int) -> LinkModel:
        return self.models[int(self.state["channel"][link])]

    def remodel(self, models: Sequence[LinkModel]) -> None:
        """Give every link a new model."""
        numbers: dict[LinkModel, int] = {}
        self.state["channel"] = [numbers.setdefault(model, len(numbers)) for model in models]
        self.models, self.version = list(numbers) or self.models, self.version + 1

    def tables(self) -> tuple[Records, Integers]:
        """The models as `CHANNEL` records, and the rows of all their traces."""
        traces = list(dict.fromkeys(model.trace for model in self.models if model.trace))
        starts = dict(zip(traces, accumulate((len(trace.rows) for trace in traces), initial=0), strict=False))
        channels = [model.channel(starts[model.trace] if model.trace else 0) for model in self.models]
        return np.array(channels, CHANNEL), np.vstack(
            [np.zeros((0, 3), np.int64), *(one.rows for one in traces)]
        )

    @cached_property
    def reverse(self) -> np.ndarray:
        """For each link, the number of the one that runs the other way, or -1."""
        wanted = self.receivers * len(self.names) + self.senders
        found = np.searchsorted(self._codes, wanted).clip(max=len(self) - 1)
        return np.where(self._codes[found] == wanted, found, -1)

    def leaving(self, agent: int) -> dict[str, int]:
        """The links from an agent, by the name of their receiver."""
        first, last = self.first[agent : agent + 2].tolist()
        return {self.names[r]: first + k for k, r in enumerate(self.receivers[first:last].tolist())}

    def agent(self, name: str) -> int:
        """The number of the agent that a user named."""
        if name not in self.index:
            raise InputError(f"there is no agent {name!r}. {suggest(name, self.names)}")
        return self.index[name]

    def named(self, text: str) -> list[int]:
        """The links that a user named: those between two agents, or else all over a backbone's cable."""
        try:
            return self.between_agents(text)
        except InputError:
            if (crossing := self.over_cable(text)) is None:
                raise
            return crossing

    def between_agents(self, text: str) -> list[int]:
        """The links that a user wrote as `A-B` (both ways) or `A>B` (one way)."""
        if not (splits := link_ends(text)):
            raise InputError(f"{text!r} is not a link. Write A-B for both ways, or A>B for one.")
        known = [(u, mark, v) for u, mark, v in splits if u in self.index and v in self.index]
        if len(known) > 1:
            raise InputError(f"{text!r} could name several links. Write it as A>B and B>A.")
        u, mark, v = (known or splits)[0]
        leaving, returning = self.leaving(self.agent(u)), self.leaving(self.agent(v))
        found = [leaving.get(v), returning.get(u) if mark == "-" else None]
        if links := [link for link in found if link is not None]:
            return links
        raise InputError(f"the graph has no link {text}. {u} sends to {list_names(list(leaving))}.")


def link_ends(text: str) -> list[tuple[str, str, str]]:
    """Each way to read a text as a name, a mark and a name. Names may hold dashes themselves."""
    return [
        (text[:k].strip(), mark, text[k + len(mark) :].strip())
        for mark in ("-", ">", "->")
        for k in range(len(text))
        if text.startswith(mark, k)
    ]


def list_names(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more or "nobody"
