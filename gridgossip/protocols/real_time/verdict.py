"""What any real-time market is judged by: how much there is to decide, and whether each unit is in place."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

import numpy as np

from gridgossip.grid.market.clearing import Clearing
from gridgossip.grid.market.offers import Offer, Stack
from gridgossip.protocols.base import Finding

SHARE = 1e-4
"""Of what there is to decide, an error may by default be this much."""
ROUNDING = 1e-9
"""The share of a figure that the solvers cannot resolve."""


class Stakes(NamedTuple):
    range_mw: float
    """The sum of the offers' ranges."""
    spread: float
    """From the lowest marginal cost to the highest, in $/MWh."""

    @classmethod
    def of(cls, offers: Iterable[Offer]) -> Self:
        stack = Stack(list(offers))
        prices = stack.marginal_costs
        return cls(float(stack.widths_mw.sum()), float(np.ptp(prices)) if prices.size else 0.0)


def misplaced(
    offers: Mapping[str, Offer], outputs: Mapping[str, float], best: Clearing, tie: float, allowed_mw: float
) -> Finding | None:
    """The unit farthest from any output that it would choose at a price within `tie` of its optimal one.

    Every optimal dispatch is such a choice, so this tests the outputs exactly where they are unique.
    """
    prices, gaps = best.lmp, dict[str, float]()
    for name, offer in offers.items():
        price, optimal = prices[best.network.column[offer.bus]], best.dispatch[name]
        least, most = min(optimal, offer.output_at(price - tie)), max(optimal, offer.output_at(price + tie))
        gaps[name] = max(least - outputs[name], outputs[name] - most)
    name = max(gaps, key=gaps.__getitem__)
    if gaps[name] <= allowed_mw:
        return None
    return Finding(
        "inaccurate", f"{name} gives {outputs[name]:.6g} MW where the optimum has {best.dispatch[name]:.6g}."
    )
