"""The aggregator: it bids its DERs to the ISO as one, and shares the award out among them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridgossip.agents import iso
from gridgossip.agents.participant import INSTRUCTION, OFFER, Instruction
from gridgossip.agents.timetable import BIDS, END, Timetable, attend
from gridgossip.arrays import Floats, Integers
from gridgossip.grid.market.bids import CornerBid, ExactBid, MeritOrderBid
from gridgossip.grid.market.fleet import Fleet
from gridgossip.grid.market.offers import Offer
from gridgossip.grid.market.union_jack import UnionJackBid
from gridgossip.networks.agent import Agent, Behaviour
from gridgossip.networks.network import Network

LINES, BID, QUERY, CORNER, AWARD = "lines", "bid", "query", "corner", "award"

AnyBid = MeritOrderBid | ExactBid | CornerBid | UnionJackBid


class CriticalLines(NamedTuple):
    """From the ISO: what an aggregator must know of the grid to bid its own flows."""

    limits_mw: Floats
    buses: Integers
    """The aggregator's buses, in rising order."""
    shift_factors: Floats
    """Lines by those buses."""


class Query(NamedTuple):
    """From the ISO: which corner of the exact bid would earn the most at these prices?"""

    number: int
    energy: float
    line_prices: Floats


class Answer(NamedTuple):
    number: int
    """That of the query."""
    bid: CornerBid
    """The one corner."""


class Award(NamedTuple):
    output_mw: float
    flows_mw: Floats | None = None
    """Its own flow on each critical line. A bid in merit order has none."""
    price: float | None = None
    """For a bid in merit order, the LMPs of its buses weighted by the distribution factors."""

    def asks_the_same_as(self, other: "Award") -> bool:
        if self.flows_mw is None or other.flows_mw is None:
            return self.flows_mw is other.flows_mw and self.output_mw == other.output_mw
        return self.output_mw == other.output_mw and np.array_equal(self.flows_mw, other.flows_mw)


class Aggregator(Agent):
    """Knows only the DERs that have reported to it. `make_bid` takes them and the critical lines' limits."""

    daemon = True

    def __init__(
        self,
        network: Network,
        name: str,
        timetable: Timetable,
        make_bid: Callable[[Fleet, Floats], AnyBid],
        needs_lines: bool,
    ) -> None:
        super().__init__(network, name)
        self._timetable, self._make_bid, self._needs_lines = timetable, make_bid, needs_lines
        self.reports: dict[str, Offer] = {}
        self.lines: CriticalLines | None = None
        self.fleet: Fleet | None = None
        """The DERs behind its latest bid."""
        self.bid: AnyBid | None = None
        self.award: Award | None = None
        self._members: list[str] = []
        self._outputs: list[float] = []
        """Its members' shares of the award, if that has been shared out since its latest bid."""

    def behaviour(self) -> Behaviour[None]:
        for interval in self._timetable.ahead(self):
            yield from attend(self, self._timetable.tick(interval, BIDS), self._read_mail)
            if len(self.reports) > len(self._members) and (self.lines or not self._needs_lines):
                self._rebid()
            if self.bid:
                self.send(iso.NAME, self.bid, BID)
            yield from attend(self, self._timetable.tick(interval, END), self._read_mail)

    def _rebid(self) -> None:
        self._members, self._outputs = sorted(self.reports), []
        offers = [self.reports[name] for name in self._members]
        buses = np.array([offer.bus for offer in offers])
        lines = self.lines or CriticalLines(np.empty(0), np.unique(buses), np.empty((0, len(buses))))
        self.fleet = Fleet(
            buses,
            np.array([offer.prices[0] for offer in offers]),
            np.array([offer.pmin_mw for offer in offers]),
            np.array([offer.pmax_mw for offer in offers]),
            lines.shift_factors[:, np.searchsorted(lines.buses, buses)],
        )
        self.bid = self._make_bid(self.fleet, lines.limits_mw)

    def _read_mail(self) -> None:
        self.reports |= self.news(OFFER)
        self.lines = self.news(LINES).get(iso.NAME, self.lines)
        if (fleet := self.fleet) is None:
            return
        if (query := self.news(QUERY).get(iso.NAME)) and isinstance(self.bid, CornerBid):
            corner = fleet.effects @ fleet.best_outputs(query.energy, query.line_prices)
            self.send(iso.NAME, Answer(query.number, self.bid._replace(corners=corner[None])), CORNER)
        if award := self.news(AWARD).get(iso.NAME):
            if not (self._outputs and self.award and award.asks_the_same_as(self.award)):
                output_mw, flows_mw, _ = award
                outputs = fleet.fill(output_mw) if flows_mw is None else fleet.deliver(output_mw, flows_mw)
                self._outputs = outputs.tolist()
            self.award = award
            for name, output in zip(self._members, self._outputs, strict=True):
                self.send(name, Instruction(output), INSTRUCTION)
