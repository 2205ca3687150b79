"""The independent system operator: it gathers offers, dispatches in every interval, and instructs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from gridgossip.agents.participant import INSTRUCTION, OFFER, Instruction
from gridgossip.agents.timetable import END, GATE, Timetable, attend
from gridgossip.errors import InfeasibleError, SolverError
from gridgossip.grid.market.clearing import Clearing
from gridgossip.grid.market.offers import Offer
from gridgossip.networks.agent import Agent, Behaviour, Wait
from gridgossip.networks.links import list_names
from gridgossip.networks.network import Network

NAME = "ISO"


class Decision(NamedTuple):
    """What the ISO made of one interval."""

    clearing: Clearing | None
    """None if it found no dispatch. It then sends nothing, so that all keep their set points."""
    notes: tuple[str, ...] = ()
    """A sentence for each thing that it lacked, or that went wrong."""


class ISO(Agent):
    """Dispatches on the newest offers that it holds, however old. A subclass says how it sees the grid."""

    def __init__(self, network: Network, timetable: Timetable, traders: Sequence[str]) -> None:
        super().__init__(network, NAME)
        self.timetable = timetable
        self.offers: dict[str, Offer] = {}
        self.decision = Decision(None)
        """Its latest. There is a new object for each interval that it decides."""
        self.notes: list[str] = []
        """For the decision in the making."""
        self.on_duty = True
        """Until the last interval has ended in true time. It decides nothing but when the run ends."""
        self._traders = traders
        self._heard: dict[str, int] = {}  # the tick of each trader's latest offer or bid

    def behaviour(self) -> Behaviour[None]:
        for interval in self.timetable.ahead(self):
            self.announce()
            yield from attend(self, self.timetable.tick(interval, GATE), self.read_mail)
            if self.tick < self.timetable.tick(interval, END):  # or else it was down for the rest of it
                yield from self._decide(interval)
            yield from attend(self, self.timetable.tick(interval, END), self.read_mail)
        while self.on_duty:  # its clock runs fast, so the grid's last interval is still under way
            yield Wait(self.timetable.tick(0, GATE))

    def announce(self) -> None:
        """Send whatever bidders need to know, at the start of an interval."""

    def read_mail(self) -> None:
        if offers := self.tenders(OFFER):
            # In one order whatever the order of arrival, so that ties always break alike.
            self.offers = dict(sorted((self.offers | offers).items()))

    def tenders(self, topic: str) -> dict[str, Any]:
        """The news of offers or bids, with a note of who has been heard."""
        news = self.news(topic)
        self._heard |= dict.fromkeys(news, self.tick)
        return news

    def dispatch(self, interval: int) -> Behaviour[Clearing]:
        """Clear the market, or raise `InfeasibleError`."""
        raise NotImplementedError

    def instruct(self, clearing: Clearing) -> None:
        prices, column = clearing.lmp.tolist(), clearing.network.column
        for name, offer in self.offers.items():
            if name in clearing.dispatch:
                price = prices[column[offer.bus]] if offer.bus in column else None
                self.send(name, Instruction(clearing.dispatch[name], price), INSTRUCTION)

    def _decide(self, interval: int) -> Behaviour[None]:
        self.notes, start = [], self.timetable.tick(interval)
        if unheard := [name for name in self._traders if name not in self._heard]:
            self.notes.append(f"The ISO has never heard from {list_names(unheard)}.")
        if stale := [name for name in self._traders if self._heard.get(name, start) < start]:
            self.notes.append(f"The ISO reused what it last had from {list_names(stale)}.")
        try:
            clearing = yield from self.dispatch(interval)
        except (InfeasibleError, SolverError) as error:
            self.decision = Decision(None, (*self.notes, f"The ISO found no dispatch. {error}"))
        else:
            self.decision = Decision(clearing, tuple(self.notes))
            self.instruct(clearing)
