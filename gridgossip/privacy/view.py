"""An observer's view of a run, which is all that an estimator gets, and what the estimator gives back."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx

from gridgossip.networks.clock import ticks_in, to_ns
from gridgossip.networks.links import LinkModel
from gridgossip.privacy.settings import PrivacySettings

Link = tuple[str, str]


class Heard(NamedTuple):
    """One message. A round is a period of the network, or in lockstep one of its rounds."""

    sender: str
    receiver: str
    topic: str
    payload: Any
    sent_round: int
    round: int | None
    """The first in which its receiver could read it. The sender of a message does not know that."""
    arrival_s: float | None
    step: int | None = None
    """The `me.round` at which a step function wrote it, which its sequence number tells."""


@dataclass(frozen=True, kw_only=True)
class View:
    """All that an observer knows of a run, which is what an estimator gets.

    Each message in `heard` and `sent` has a `sender`, `receiver`, `topic`, `payload`, `sent_round`, `round`
    and `arrival_s`. Nothing here leads to the agents, the seed or the truth.
    """

    members: Mapping[str, Mapping[str, Any]]
    """What each observing agent knows of itself, from `Protocol.knowledge`."""
    heard: Sequence[Heard]
    """Each message delivered to a member or over a tapped link, once, in the order of its round."""
    sent: Sequence[Heard]
    """Each message that a member sent, in order, whatever became of it."""
    seen: frozenset[Link]
    """The links whose deliveries it sees, as (sender, receiver)."""
    graph: nx.Graph
    """The planned graph."""
    links: Mapping[Link, LinkModel]
    """The rates of loss and delay on each link."""
    period_s: float
    """The length of a round in seconds."""
    params: Any
    """The protocol's `[params]`."""
    settings: PrivacySettings
    """The scenario's `[privacy]`."""
    public: Mapping[str, Any]
    """Whatever else everyone knows, from `Protocol.public`."""

    def lag(self, link: Link) -> int:
        """The rounds that a message is expected to take."""
        if self.params.timing == "lockstep":
            return 1
        model = self.links[link]
        measured = model.trace.latency_bound(tail=0.5) if model.trace else 0
        usual = to_ns(model.delay + model.jitter / 2) + measured
        return max(1, ticks_in(usual, to_ns(self.period_s)))


class Estimate(NamedTuple):
    """A claim about one secret: a value, or else bounds. Yield none for a secret that is not identified."""

    agent: str
    secret: str
    value: float | None = None
    low: float | None = None
    high: float | None = None


def is_recovered(value: float | None, truth: float, allowed: float) -> bool:
    """Whether a claim is right. Where the truth is 0, so is any share of it, and 1e-9 is allowed."""
    return value is not None and bool(abs(value - truth) <= (allowed or 1e-9) < math.inf)


Estimator = Callable[[View], Iterable[Estimate | str]]
"""Yields estimates, and sentences for the result's notes."""


class Bounds(NamedTuple):
    """What the view could give away at most, by an analysis that is handed the true delivery schedule."""

    columns: Mapping[tuple[str, str], Mapping[str, Any]] = {}
    """More columns for the row of each (agent, secret)."""
    figures: Mapping[str, Any] = {}
    notes: Sequence[str] = ()
