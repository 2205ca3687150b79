"""Whoever offers power and follows set points: a generator, an elastic demand or an aggregator's DER."""

from typing import NamedTuple

from gridgossip.agents.timetable import END, Timetable, attend
from gridgossip.grid.market.offers import Offer
from gridgossip.networks.agent import Agent, Behaviour
from gridgossip.networks.network import Network

OFFER, INSTRUCTION = "offer", "instruction"


class Instruction(NamedTuple):
    output_mw: float
    price: float | None = None
    """The LMP at the receiver's bus, where the sender has one to give."""


class Participant(Agent):
    """Sends its offer in every interval. Until an instruction reaches it, it keeps its last set point."""

    daemon = True

    def __init__(
        self, network: Network, name: str, offer: Offer, buyer: str, timetable: Timetable, output_mw: float
    ) -> None:
        super().__init__(network, name)
        self.offer, self._timetable = offer, timetable
        self.buyer = buyer
        """The ISO, or its aggregator."""
        self.output_mw = output_mw
        """Its set point."""
        self.price: float | None = None

    def behaviour(self) -> Behaviour[None]:
        for interval in self._timetable.ahead(self):
            self.send(self.buyer, self.offer, OFFER)
            yield from attend(self, self._timetable.tick(interval, END), self._obey)

    def _obey(self) -> None:
        if instruction := self.news(INSTRUCTION).get(self.buyer):
            output_mw, self.price = instruction
            self.output_mw = min(max(output_mw, self.offer.pmin_mw), self.offer.pmax_mw)
