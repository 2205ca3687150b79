"""What a real-time market sends in the clear: each participant's whole offer."""

from collections.abc import Iterator

from gridgossip.agents.participant import OFFER
from gridgossip.grid.market.offers import Offer
from gridgossip.privacy import Estimate, View


def terms_of(offer: Offer) -> dict[str, float]:
    """An offer's private numbers: the price of each block, how fast it rises, and the limits."""
    prices = offer.prices.tolist()
    terms = {"price" if len(prices) == 1 else f"price[{k}]": price for k, price in enumerate(prices, start=1)}
    # A term that is 0 is one that the participant does not have.
    optional = {"slope": offer.curvature, "pmin": offer.pmin_mw, "pmax": offer.pmax_mw}
    return terms | {name: value for name, value in optional.items() if value}


def read_offers(view: View) -> Iterator[Estimate | str]:
    offers = {message.sender: message.payload for message in view.heard if message.topic == OFFER}
    for name, offer in offers.items():
        yield from (Estimate(name, *term) for term in terms_of(offer).items())
    yield "Offers are sent in the clear: whoever receives or taps one reads its prices and limits."
