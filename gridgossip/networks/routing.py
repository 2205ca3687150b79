"""The agents' links, laid over a backbone. Each takes on the latency, loss and outages of its route."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, pairwise

from gridgossip.errors import InputError
from gridgossip.networks.backbone import Backbone, Cable, Part, Route, cable_between, parts_of
from gridgossip.networks.clock import SECOND, Clock, Phase, to_ns
from gridgossip.networks.faults import HISTORY_LIMIT, Faults, Outage
from gridgossip.networks.links import LinkModel, Links


class Routing:
    """`sites` has each agent's router. Routes follow what was down `reroute` nanoseconds before."""

    def __init__(
        self,
        backbone: Backbone,
        sites: Sequence[str],
        reroute: int,
        clock: Clock,
        links: Links,
        faults: Faults,
    ) -> None:
        self.backbone, self.sites = backbone, sites
        self.on_reroute: list[Callable[[], None]] = []
        self.blockages: list[Outage] = []
        """The first `HISTORY_LIMIT` spells for which links were down with their route."""
        self._reroute, self._clock, self._links, self._faults = reroute, clock, links, faults
        self._access = [links.models[channel] for channel in links.state["channel"].tolist()]
        ends = zip(links.senders.tolist(), links.receivers.tolist(), strict=True)
        self._pairs = [(sites[sender], sites[receiver]) for sender, receiver in ends]
        self._sharing = defaultdict[tuple[str, str], list[int]](list)
        for link, pair in enumerate(self._pairs):
            self._sharing[pair].append(link)
        self._down: Counter[Part] = Counter()
        self._blocked: dict[tuple[str, str], Outage] = {}
        self._best = lru_cache(32)(lambda down: backbone.routes(self._sharing, down))
        self._parts = lru_cache(2 * len(self._sharing))(parts_of)
        self._routes: dict[tuple[str, str], Route] = {}
        for link in self.stranded(())[:1]:
            (sender, receiver), (here, there) = links.ends(link), self._pairs[link]
            raise InputError(
                f"no path joins the routers {here} and {there}, where {sender} and {receiver} sit. "
                "Add a cable, or give them other sites."
            )
        self._models = list(self._access)
        self._follow(frozenset())
        self._planned = self._routes
        faults.routing, links.over_cable = self, self._planned_over

    @property
    def has_queues(self) -> bool:
        return any(cable.bandwidth for cable in self.backbone.cables.values())

    def bottlenecks(self, link: int) -> list[tuple[tuple[str, str], Cable, int]]:
        """Each hop of the link's route that has a bandwidth, with its cable and the latency up to it."""
        hops = [] if _is_logged(self._access[link]) else list(pairwise(self._routes[self._pairs[link]]))
        cables = [self.backbone.cables[cable_between(*hop)] for hop in hops]
        before = accumulate((cable.delay_ns for cable in cables), initial=0)
        return [each for each in zip(hops, cables, before, strict=False) if each[1].bandwidth]

    def crossing(self, parts: Collection[Part]) -> set[int]:
        """The links whose present route has any of these cables and routers."""
        return {link for pair in self._through(parts, self._routes) for link in self._sharing[pair]}

    def stranded(self, down: Collection[Part]) -> list[int]:
        """The links that have no route without these cables and routers."""
        routes = self._best(frozenset(down))
        return [link for pair, links in self._sharing.items() if pair not in routes for link in links]

    def hold(self, parts: Sequence[Part], change: int) -> None:
        """Take cables or routers down, or let them back up."""
        self._down = +Counter({**self._down, **{part: self._down[part] + change for part in parts}})
        self._block()
        down = frozenset(self._down)
        self._clock.at(self._clock.now + self._reroute, Phase.FAULT, lambda: self._follow(down))

    def _planned_over(self, text: str) -> list[int] | None:
        if (cable := self.backbone.cable(text)) is None:
            return None
        return [link for pair in self._through([cable], self._planned) for link in self._sharing[pair]]

    def _through(
        self, parts: Collection[Part], routes: dict[tuple[str, str], Route]
    ) -> list[tuple[str, str]]:
        return [pair for pair in self._sharing if parts and not self._parts(routes[pair]).isdisjoint(parts)]

    def _follow(self, down: frozenset[Part]) -> None:
        """Change to the best routes. A link with none keeps its old one, and works once that is mended."""
        before, self._routes = self._routes, self._routes | self._best(down)
        if self._routes == before:
            return
        for pair, links in self._sharing.items():
            if self._routes[pair] != before.get(pair):
                cables = [self.backbone.cables[cable_between(*hop)] for hop in pairwise(self._routes[pair])]
                for link in links:
                    self._models[link] = _on_top(self._access[link], cables)
        self._links.remodel(self._models)
        self._block()
        for listener in self.on_reroute:
            listener()

    def _block(self) -> None:
        blocked, now = dict.fromkeys(self._through(self._down, self._routes)), self._clock.now
        for pair in [pair for pair in self._blocked if pair not in blocked]:
            self._blocked.pop(pair).end = now
            self._faults.hold_links(self._sharing[pair], -1)
        for pair in [pair for pair in blocked if pair not in self._blocked]:
            self._blocked[pair] = spell = Outage("cut", ">".join(pair), self._sharing[pair], [], now)
            self.blockages += [spell] * (len(self.blockages) < HISTORY_LIMIT)
            self._faults.hold_links(spell.links, +1)


def _is_logged(model: LinkModel) -> bool:
    return model.trace is not None and model.trace.whole_way


def _on_top(access: LinkModel, cables: Sequence[Cable]) -> LinkModel:
    """Latencies add, and a message must get through every hop."""
    delay, through = sum(cable.delay_ns for cable in cables), math.prod(1 - cable.loss for cable in cables)
    if _is_logged(access):
        return access
    losses = {key: 1 - through * (1 - getattr(access, key)) for key in ("loss", "burst_loss") if through < 1}
    return replace(access, delay=(to_ns(access.delay) + delay) / SECOND, **losses)
