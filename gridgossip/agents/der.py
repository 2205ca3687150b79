"""A distributed energy resource in the DSO market, and the messages of that market."""

from collections.abc import Callable
from typing import NamedTuple

from gridgossip.networks.agent import Agent, Behaviour
from gridgossip.networks.network import Network


class Quote(NamedTuple):
    """From the DSO to one DER: the prices at its bus, in $/MWh and $/MVArh."""

    round: int
    price_p: float
    price_q: float


class ProximalQuote(NamedTuple):
    """A quote that also charges rho/2 times the squared distance of each output from its target."""

    round: int
    price_p: float
    price_q: float
    target_p: float
    target_q: float
    rho_p: float
    rho_q: float


class Reply(NamedTuple):
    """From a DER to the DSO: its output in MW and MVAr at the quote of that round.

    Strictly inside its limits, an output x obeys quoted price + rho·(target − x) = price + slope·x.
    """

    round: int
    p: float
    q: float


class Supply(NamedTuple):
    """A DER's private curve for active or for reactive power: a marginal cost of price + slope·x."""

    price: float
    slope: float
    low: float
    high: float

    def output_at(self, price: float, target: float = 0.0, rho: float = 0.0) -> float:
        """The most profitable output."""
        margin, curvature = price + rho * target - self.price, self.slope + rho
        if not curvature:
            return self.high if margin > 0 else self.low
        return min(max(margin / curvature, self.low), self.high)


class DER(Agent):
    """Answers the newest quote, and runs at its answer. It knows nothing of the feeder."""

    daemon = True
    blur: Callable[[int, float], float] | None = None
    """A privacy defence: what to report of an output in a round. The DER still runs at the true one."""

    def __init__(
        self, network: Network, name: str, active: Supply, reactive: Supply, p: float, q: float
    ) -> None:
        super().__init__(network, name)
        self.active, self.reactive = active, reactive
        self.p, self.q = p, q
        """Its set points in MW and MVAr."""
        self.quote: Quote | ProximalQuote | None = None
        """The last quote that it answered."""

    def behaviour(self) -> Behaviour[None]:
        while True:
            yield self.listen()
            for dso, quote in self.news().items():
                if isinstance(quote, ProximalQuote):
                    self.p = self.active.output_at(quote.price_p, quote.target_p, quote.rho_p)
                    self.q = self.reactive.output_at(quote.price_q, quote.target_q, quote.rho_q)
                else:
                    self.p = self.active.output_at(quote.price_p)
                    self.q = self.reactive.output_at(quote.price_q)
                self.quote = quote
                p, q = (self.blur(quote.round, x) if self.blur else x for x in (self.p, self.q))
                self.send(dso, Reply(quote.round, p, q))
