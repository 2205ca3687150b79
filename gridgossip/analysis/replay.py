"""What a replay of the communication graph needs, bounded in size: who is linked, and what was down when."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridgossip.analysis.thinning import ThinnedTable, stacked
from gridgossip.analysis.trace import Sample, sample_columns, side_by_side
from gridgossip.arrays import Floats
from gridgossip.networks.clock import SECOND
from gridgossip.networks.faults import HISTORY_LIMIT
from gridgossip.networks.links import Links
from gridgossip.networks.network import Network
from gridgossip.protocols.base import Protocol

MAX_AGENTS, MAX_LINKS, MAX_FRAMES, MAX_SPELLS = 300, 10_000, 256, 20_000
MAX_ROUTERS = 1000

Spell = tuple[int, float, float | None]
"""The position of a link or an agent, and when it went down and came back. None is never."""


@dataclass(frozen=True)
class BackboneMap:
    routers: list[str]
    places: list[tuple[float, float] | None]
    cables: list[tuple[int, int]]
    sites: list[int]
    """The router of each agent that is shown."""
    cables_down: list[Spell]
    routers_down: list[Spell]


@dataclass(frozen=True)
class Turns:
    """Of a switching graph."""

    every_s: float
    graphs: list[list[int]]
    """The links of each."""
    order: list[int]
    """The graph of each turn, for at most `MAX_SPELLS` of them."""


@dataclass(frozen=True)
class Replay:
    """The whole graph or, if that is too large to draw, the part round one agent."""

    agents: list[str]
    all_agents: int
    links: list[tuple[int, int]]
    """The positions in `agents` of each sender and receiver."""
    tapped: list[int]
    links_down: list[Spell]
    agents_down: list[Spell]
    known_until_s: float | None
    """If there were too many outages to keep, the time from which some are missing."""
    error_label: str
    agents_lying: list[Spell] = field(default_factory=list)
    links_lying: list[Spell] = field(default_factory=list)
    """Those that are corrupt. A liar's own are not listed."""
    backbone: BackboneMap | None = None
    turns: Turns | None = None


class Recorder:
    """Keeps the error of each agent that a replay will show."""

    def __init__(self, protocol: Protocol[Any, Any]) -> None:
        self._protocol, links, privacy = protocol, protocol.network.links, protocol.privacy
        self._tapped = [link for tap in privacy.tap for link in links.named(tap)]
        watchers = [*map(links.agent, privacy.observer), *links.senders[self._tapped].tolist()]
        self._shown = _neighbourhood(links, watchers[0] if watchers else 0)
        self._columns = [f"error.{links.names[k]}" for k in self._shown.tolist()]
        self._frames = ThinnedTable(MAX_FRAMES, extremes=False)

    def add(self, sample: Sample, solved: bool) -> None:
        seen = self._frames.seen
        if self._frames.keeps(seen, seen + 1):
            self._frames.extend(self._frame(sample, solved))
        else:
            self._frames.seen += 1

    def extend(self, samples: Floats, agent_errors: Callable[[Any], Floats] | None) -> None:
        """Add many rounds. `agent_errors` gives those of some of their rows, if there is a reference."""
        seen = self._frames.seen
        kept = self._frames.keeps(np.arange(seen, seen + len(samples)), seen + len(samples))
        kept[-1] = True
        errors = [agent_errors(kept).take(self._shown, axis=1)] if agent_errors else []
        self._frames.extend(np.hstack([samples[kept], *errors]), kept)

    def table(self, last: Sample, solved: bool) -> pd.DataFrame:
        frames = [self._frame(last, solved)]
        if self._frames.seen:
            rows = self._frames.rows()
            kept = self._frames.keeps(rows.numbers, self._frames.seen) & (rows.values[:, 1] < last.time_s)
            frames.insert(0, rows.values[kept])
        values = stacked(frames)
        errors = values[:, len(Sample._fields) :]
        general = {name: column for name, column in sample_columns(values).items() if name != "bytes"}
        return side_by_side(general, self._columns[: errors.shape[1]], errors)

    def replay(self) -> Replay:
        network = self._protocol.network
        links, history = network.links, network.faults.history
        blockages = network.routing.blockages if network.routing else []
        agents = {agent: k for k, agent in enumerate(self._shown.tolist())}
        within = np.flatnonzero(np.isin(links.senders, self._shown) & np.isin(links.receivers, self._shown))
        places = {link: k for k, link in enumerate(within.tolist())}
        links_down: list[Spell] = []
        agents_down: list[Spell] = []
        full = [kept[-1].start / SECOND for kept in (history, blockages) if len(kept) == HISTORY_LIMIT]
        known_until_s = min(full, default=None)
        for outage in sorted([*history, *blockages], key=lambda outage: outage.start):
            span = _seconds(outage.start, outage.end)
            spells = [(places[link], *span) for link in outage.links if link in places]
            if len(links_down) + len(agents_down) + len(spells) > MAX_SPELLS:
                known_until_s = span[0]
                break
            links_down += spells
            agents_down += [(agents[agent], *span) for agent in outage.agents if agent in agents]
        ends = zip(links.senders[within].tolist(), links.receivers[within].tolist(), strict=True)
        lies = [(lie, _seconds(lie.start, lie.end)) for lie in self._protocol.network.lies]
        corrupt = [
            (link, span) for lie, span in lies if lie.liar is None for link in lie.links if link in places
        ]
        return Replay(
            agents=[links.names[agent] for agent in agents],
            all_agents=len(links.names),
            links=[(agents[sender], agents[receiver]) for sender, receiver in ends],
            tapped=[places[link] for link in self._tapped if link in places],
            links_down=links_down,
            agents_down=agents_down,
            known_until_s=known_until_s,
            error_label=self._protocol.agent_error_label,
            agents_lying=[(agents[lie.liar], *span) for lie, span in lies if lie.liar in agents],
            links_lying=[(places[link], *span) for link, span in corrupt[:MAX_SPELLS]],
            backbone=_backbone(network, list(agents)),
            turns=_turns(network, within),
        )

    def _frame(self, sample: Sample, solved: bool) -> Floats:
        errors = np.asarray(self._protocol.agent_errors(), float)[self._shown] if solved else []
        return np.concatenate([sample, errors])[None]


def _backbone(network: Network, agents: list[int]) -> BackboneMap | None:
    if not network.routing or len((backbone := network.routing.backbone).routers) > MAX_ROUTERS:
        return None
    routers = {(name,): k for k, name in enumerate(backbone.routers)}

    def spells(places: Mapping[Any, int]) -> list[Spell]:
        down = ((part, outage) for outage in network.faults.history for part in outage.parts)
        return [(places[part], *_seconds(one.start, one.end)) for part, one in down if part in places]

    return BackboneMap(
        list(backbone.routers),
        list(backbone.routers.values()),
        [(routers[u,], routers[v,]) for u, v in backbone.cables],
        [routers[network.routing.sites[agent],] for agent in agents],
        spells({ends: k for k, ends in enumerate(backbone.cables)}),
        spells(routers),
    )


def _turns(network: Network, links: np.ndarray) -> Turns | None:
    if not (switching := network.switching):
        return None
    graphs = [np.flatnonzero(present).tolist() for present in switching.graphs[:, links]]
    count = min(MAX_SPELLS, network.clock.now // switching.every + 1)
    return Turns(switching.every / SECOND, graphs, list(map(switching.graph_of, range(count))))


def _seconds(start: int, end: int | None) -> tuple[float, float | None]:
    return start / SECOND, None if end is None else end / SECOND


def _neighbourhood(links: Links, centre: int) -> np.ndarray:
    """Every agent, or else those nearest to `centre` that fit in a replay."""
    if len(links.names) <= MAX_AGENTS and len(links) <= MAX_LINKS:
        return np.arange(len(links.names))
    chosen, waiting = np.zeros(len(links.names), bool), deque([centre])
    arriving, count, among = np.zeros(len(links.names), int), 0, 0
    while waiting and count < MAX_AGENTS:
        if chosen[agent := waiting.popleft()]:
            continue
        neighbours = links.receivers[links.first[agent] : links.first[agent + 1]]
        among += int(chosen[neighbours].sum() + arriving[agent])
        if among > MAX_LINKS:
            break
        chosen[agent], count = True, count + 1
        arriving[neighbours] += 1
        waiting.extend(neighbours[~chosen[neighbours]][:MAX_AGENTS].tolist())
    return np.flatnonzero(chosen)
