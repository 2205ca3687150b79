"""The ISO of the cure: aggregators bid their own flows on the critical lines, so nothing is guessed."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gridgossip.agents.aggregator import AWARD, BID, CORNER, LINES, QUERY, Award, CriticalLines, Query
from gridgossip.agents.iso import ISO
from gridgossip.agents.timetable import DEADLINE, Timetable
from gridgossip.arrays import Floats, Integers
from gridgossip.grid.market.bids import CornerBid, ExactBid
from gridgossip.grid.market.clearing import Clearing, clear
from gridgossip.grid.market.offers import Offer
from gridgossip.grid.market.sensitivities import Sensitivities
from gridgossip.grid.market.union_jack import UnionJackBid
from gridgossip.networks.agent import Behaviour, Wait
from gridgossip.networks.links import list_names
from gridgossip.networks.network import Network

_TRIES = 8  # of one query, before an aggregator counts as silent for the interval
_GAIN = 1e-9  # of the sums at stake. A corner that earns no more above those held is not worth a dispatch
_SPARE_CORNERS = 12


class EquivalentISO(ISO):
    """Knows the critical lines, the loads, and the buses at which each aggregator is registered.

    A bid too large to state whole is drawn out by column generation: the ISO dispatches on the corners that
    it holds and asks for the best corner at the resulting prices, until no better one comes. Whenever it
    has to stop, each award is a mixture of true corners, which the aggregator can deliver.
    """

    reply_ticks: int
    """How long an answer may take: a public figure."""

    def __init__(
        self,
        network: Network,
        timetable: Timetable,
        traders: list[str],
        model: Sensitivities,
        forecast: Callable[[int], Floats],
        sites: dict[str, Integers],
        penalty: Callable[[Iterable[Offer]], float],
    ) -> None:
        super().__init__(network, timetable, traders)
        self.model, self._forecast, self._sites, self._penalty = model, forecast, sites, penalty
        self.bids: dict[str, ExactBid | CornerBid | UnionJackBid] = {}
        self.awards: dict[str, Award] = {}
        self.queries = 0
        """How many sets of prices it has asked about."""
        self._answered: set[str] = set()
        self._changes = 0  # to the bids
        self._last: tuple[object, Clearing] | None = None

    def announce(self) -> None:
        for name, buses in self._sites.items():
            factors = self.model.shift_factors[:, [self.model.column[bus] for bus in buses.tolist()]]
            self.send(name, CriticalLines(self.model.limits_mw, buses, factors), LINES)

    def read_mail(self) -> None:
        super().read_mail()
        for name, bid in self.tenders(BID).items():
            if not _is_repeat(bid, self.bids.get(name)):
                self._hold(name, bid)
        for name, (number, bid) in self.news(CORNER).items():
            if number == self.queries:
                self._answered.add(name)
            self._consider(name, bid)

    def dispatch(self, interval: int) -> Behaviour[Clearing]:
        loads, deadline = self._forecast(interval), self.timetable.tick(interval, DEADLINE)
        if self._last and self._last[0] != self._inputs(loads):
            self._forget_corners(self._last[1])
        clearing = self._clear(loads)
        asked = [name for name, bid in self.bids.items() if isinstance(bid, CornerBid)]
        while asked:
            if self.tick >= deadline:
                self.notes.append("The ISO ran out of time to ask for better corners.")
                break
            if silent := (yield from self._ask(asked, clearing, deadline)):
                self.notes.append(f"The ISO had no answer from {list_names(silent)} about better corners.")
                asked = [name for name in asked if name not in silent]
            clearing, before = self._clear(loads), clearing
            if clearing is before:
                break
        return clearing

    def instruct(self, clearing: Clearing) -> None:
        super().instruct(clearing)
        for name, flows_mw in clearing.own_flows.items():
            self.awards[name] = Award(clearing.dispatch[name], flows_mw)
            self.send(name, self.awards[name], AWARD)

    def _inputs(self, loads: Floats) -> object:
        return loads.tobytes(), self._changes, len(self.offers)

    def _clear(self, loads: Floats) -> Clearing:
        """The last clearing again, if nothing has changed. Offers never do, once they are in."""
        if not self._last or self._last[0] != self._inputs(loads):
            penalty = self._penalty(self.offers.values())
            self._last = self._inputs(loads), clear(self.model, loads, self.offers, self.bids, penalty)
        return self._last[1]

    def _ask(self, names: list[str], clearing: Clearing, deadline: int) -> Behaviour[list[str]]:
        """Put a clearing's prices to some aggregators. Return those that never answer."""
        self.queries += 1
        self._answered = set()
        for _ in range(_TRIES):
            until = min(self.tick + self.reply_ticks, deadline)
            for name in names if self.tick < until else ():
                self.send(name, Query(self.queries, clearing.energy, clearing.line_prices), QUERY)
            while names and self.tick < until:
                yield Wait(until - self.tick, or_mail=True)
                self.read_mail()
                names = [name for name in names if name not in self._answered]
        return names

    def _hold(self, name: str, bid: ExactBid | CornerBid | UnionJackBid) -> None:
        self.bids = dict(sorted((self.bids | {name: bid}).items()))
        self._changes += 1

    def _consider(self, name: str, offered: CornerBid) -> None:
        held = self.bids.get(name)
        if self._last and isinstance(held, CornerBid) and held.edition == offered.edition:
            prices = self._last[1].energy, self._last[1].line_prices
            stake = float(abs(held.corners[:, -1]).max() + abs(prices[0] * held.corners[:, 0]).max())
            if offered.profits(*prices).max() > held.profits(*prices).max() + _GAIN * stake:
                self._hold(name, held._replace(corners=np.vstack([held.corners, offered.corners])))

    def _forget_corners(self, last: Clearing) -> None:
        """Keep the two that span the output, and those that earned the most at the last prices."""
        for name, bid in self.bids.items():
            if isinstance(bid, CornerBid):
                best = 2 + (-bid.profits(last.energy, last.line_prices)[2:]).argsort(kind="stable")
                kept = [0, 1, *sorted(best[: bid.corners.shape[1] + _SPARE_CORNERS])]
                self.bids[name] = bid._replace(corners=bid.corners[kept])


def _is_repeat(bid: Any, held: Any) -> bool:
    if type(bid) is not type(held):
        return False
    return bid.edition == held.edition if isinstance(bid, CornerBid) else all(map(np.array_equal, bid, held))
