"""Links and agents going down and coming back: by schedule, at random, or by hand."""

from collections import Counter
from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridgossip.errors import InputError, suggest
from gridgossip.networks.backbone import ROUTER, Cable, Part
from gridgossip.networks.clock import SECOND, Clock, Phase, to_ns
from gridgossip.networks.links import LinkModel, Links, list_names
from gridgossip.networks.randomness import stream

if TYPE_CHECKING:
    from gridgossip.networks.routing import Routing

Kind = Literal["cut", "crash", "partition", "failure", "lie"]

HISTORY_LIMIT = 10_000


@dataclass(eq=False)
class Outage:
    """Links or an agent down from `start` to `end`, in nanoseconds. No end means for good."""

    kind: Kind
    target: str
    links: list[int]
    agents: list[int]
    start: int = 0
    end: int | None = None
    parts: Sequence[Part] = ()
    """The cables and routers of a backbone."""

    def __str__(self) -> str:
        return f"the {self.kind} of {self.target} at {self.start / SECOND:g} s"


class Faults:
    """What is down now, and what has been. Outages may overlap: a link is up when none holds it."""

    def __init__(self, clock: Clock, links: Links) -> None:
        self.crashed = np.zeros(len(links.names), bool)
        self.absent = np.zeros(len(links.names), bool)
        """Agents that the problem has taken out. They are as still as crashed ones, but it is no fault."""
        self.returning = np.zeros(len(links.names), bool)
        """Those that come back in this tick. They act, but what arrives for them is lost."""
        self.active: dict[Outage, None] = {}
        self.history: list[Outage] = []
        """The first `HISTORY_LIMIT` outages and lies that began."""
        self.lasting: list[Outage] = []
        """The active outages that have no end."""
        self.on_recovery: Callable[[int], None] | None = None
        self.on_lasting: Callable[[], None] | None = None
        """Told whenever an outage with no end begins."""
        self.changes = 0
        """How often something has gone down or come back."""
        self.routing: Routing | None = None
        self._clock, self._links = clock, links
        self._link_holds: Counter[int] = Counter()
        self._agent_holds: Counter[int] = Counter()

    def outage(self, kind: Kind, target: str) -> Outage:
        """Look up what a user named: a link, agent, cable, router, or a partition's side, with commas."""
        links, backbone = self._links, self.routing and self.routing.backbone
        if kind == "crash" and backbone and target not in links.index:
            if target in backbone or target.startswith(ROUTER):
                return Outage(kind, target, [], [], parts=[(backbone.router(target),)])
            known = [*links.names, *backbone.routers]
            raise InputError(f"there is no agent or router {target!r}. {suggest(target, known)}")
        if kind == "crash":
            return Outage(kind, target, [], [links.agent(target)])
        if kind == "partition":
            inside = np.zeros(len(links.names), bool)
            inside[[links.agent(name) for name in _split_names(target, links.index)]] = True
            if inside.all():
                raise InputError(f"the partition {target} holds every agent. List one side only.")
            crossing = np.flatnonzero(inside[links.senders] != inside[links.receivers])
            return Outage(kind, target, crossing.tolist(), [])
        if cable := self.cable(target):
            return Outage(kind, target, [], [], parts=[cable])
        return Outage(kind, target, links.between_agents(target), [])

    def cable(self, text: str) -> Part | None:
        """The backbone's cable that a user named, unless that is a link between agents."""
        with suppress(InputError):
            self._links.between_agents(text)
            return None
        return self.routing.backbone.cable(text) if self.routing else None

    def schedule(self, outage: Outage, start: int, end: int | None) -> None:
        self._clock.at(start, Phase.FAULT, lambda: self.begin(outage, end))

    def begin(self, outage: Outage, end: int | None = None) -> None:
        outage.start, outage.end = self._clock.now, end
        self.active[outage] = None
        self.record(outage)
        if end is None:
            self.lasting.append(outage)
        else:
            self._clock.at(end, Phase.FAULT, lambda: self._finish(outage))
        self._hold(outage, +1)
        if end is None and self.on_lasting:
            self.on_lasting()

    def record(self, outage: Outage) -> None:
        if len(self.history) < HISTORY_LIMIT:
            self.history.append(outage)

    def restore(self, target: str | None = None) -> None:
        """End the outages of one agent, link or partition, or else all of them."""
        ending = [outage for outage in self.active if target in (None, outage.target)]
        if target is not None and not ending:
            is_node = target in self._links.index or (self.routing and target in self.routing.backbone)
            named = self.outage("crash" if is_node else "cut", target)
            links, parts = set(named.links), set(named.parts)
            ending = [
                outage for outage in self.active if links & set(outage.links) or parts & set(outage.parts)
            ]
            if not ending:
                raise InputError(f"{target} is not down, so there is nothing to restore.")
            for outage in ending:  # the rest of a wider outage goes on
                if rest := [link for link in outage.links if link not in links]:
                    self.begin(Outage(outage.kind, outage.target, rest, []), outage.end)
        for outage in ending:
            self._finish(outage)

    @property
    def will_heal(self) -> bool:
        """Whether something is down that will come back."""
        return bool(self.active.keys() - self.lasting)

    @property
    def frozen(self) -> np.ndarray:
        """Which agents neither act, read nor send."""
        return np.asarray(self.crashed | self.absent)

    def set_absent(self, agent: int, absent: bool) -> None:
        """Take an agent out, or bring it back. Call it in the PLANT phase of a tick."""

        def settle_in() -> None:
            self.returning[agent] = False
            self.changes += 1

        self.absent[agent], self.returning[agent] = absent, not absent
        self.changes += 1
        if not absent:
            self._clock.at(self._clock.now, Phase.FAULT, settle_in)
            if self.on_recovery:
                self.on_recovery(agent)

    def start_random_failures(self, seed: int) -> None:
        """Let each link and cable with a `mean_uptime` fail and be repaired, both ways at once."""
        links = self._links
        fallible = np.array([model.mean_uptime is not None for model in links.models])[links.state["channel"]]
        for link in np.flatnonzero(fallible).tolist():
            back = int(links.reverse[link])
            paired = back >= 0 and fallible[back]
            if not paired or link < back:
                outage = Outage("failure", "-".join(links.ends(link)), [link, back] if paired else [link], [])
                self._fail_later(outage, links.model(link), stream(seed, "failure", *links.ends(link)))
        for ends, cable in self.routing.backbone.cables.items() if self.routing else ():
            if cable.mean_uptime is not None:
                outage = Outage("failure", "-".join(ends), [], [], parts=[ends])
                self._fail_later(outage, cable, stream(seed, "cable failure", *ends))

    def hold_links(self, links: list[int], change: int) -> None:
        """Add a reason for these links to be down, or take one away."""
        self.changes += 1
        for link in links:
            self._link_holds[link] += change
            self._links.state["down"][link] = self._link_holds[link] > 0

    def gone(self) -> frozenset[int]:
        """The agents that have crashed for good."""
        return frozenset(agent for outage in self.lasting for agent in outage.agents)

    def dead_links(self) -> np.ndarray:
        """Which links will never carry a message again."""
        links = self._links
        total_loss = [m.loss == 1 and (m.burst_loss == 1 or not m.burst_start) for m in links.models]
        dead = np.array(total_loss)[links.state["channel"]]
        for outage in self.lasting:
            dead[outage.links] = True
        if self.routing and (parts := [part for outage in self.lasting for part in outage.parts]):
            dead[self.routing.stranded(parts)] = True
        if gone := list(self.gone()):
            dead |= np.isin(links.senders, gone) | np.isin(links.receivers, gone)
        return np.asarray(dead)

    def sides(self, working: np.ndarray, members: np.ndarray) -> list[list[str]]:
        """The sets of `members` that can reach each other over the `working` links, largest first."""
        links, n = self._links, len(self.crashed)
        ends = (links.senders[working], links.receivers[working])
        _, labels = connected_components(
            coo_array((np.ones(len(ends[0])), ends), (n, n)), connection="strong"
        )
        sides: dict[int, list[str]] = {}
        for agent in members.tolist():
            sides.setdefault(labels[agent], []).append(links.names[agent])
        return sorted(sides.values(), key=len, reverse=True)

    def _fail_later(self, outage: Outage, model: LinkModel | Cable, rng: np.random.Generator) -> None:
        clock = self._clock
        assert model.mean_uptime is not None
        start = clock.now + 1 + to_ns(rng.exponential(model.mean_uptime))
        end = start + 1 + to_ns(rng.exponential(model.mean_downtime))
        self.schedule(replace(outage), start, end)
        clock.at(end, Phase.FAULT, lambda: self._fail_later(outage, model, rng))

    def _finish(self, outage: Outage) -> None:
        if outage in self.active:
            del self.active[outage]
            self.lasting = [other for other in self.lasting if other is not outage]
            outage.end = self._clock.now
            self._hold(outage, -1)

    def _hold(self, outage: Outage, change: int) -> None:
        self.hold_links(outage.links, change)
        if self.routing and outage.parts:
            self.routing.hold(outage.parts, change)
        for agent in outage.agents:
            self._agent_holds[agent] += change
            self.crashed[agent] = self._agent_holds[agent] > 0
            if not self.crashed[agent] and self.on_recovery:
                self.on_recovery(agent)


def _split_names(text: str, known: Container[str]) -> list[str]:
    """The names in a list with commas. A name may hold commas too, with or without quotes around it."""
    parts, names = text.split(","), []
    while parts:
        joined = (",".join(parts[:count]).strip() for count in range(1, min(len(parts), 8) + 1))
        forms = [
            (count, name) for count, whole in enumerate(joined, 1) for name in (whole.strip("\"'"), whole)
        ]
        count, name = next((form for form in reversed(forms) if form[1] in known), forms[0])
        names.append(name)
        del parts[:count]
    return names


def describe_partition(sides: list[list[str]]) -> str:
    """Word a split, as in "a partition separates G1, G2 from G3, G4, G5"."""
    main, *others = sides
    return f"a partition separates {list_names([n for side in others for n in side])} from {list_names(main)}"
