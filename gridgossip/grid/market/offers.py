"""What a generator or an elastic demand tells the market."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from gridgossip.arrays import Floats, Integers
from gridgossip.errors import InputError
from gridgossip.grid.units import Unit


class Offer(NamedTuple):
    """Blocks of power on top of a least output. A demand bid is the same with outputs below 0."""

    bus: int
    pmin_mw: float
    widths_mw: Floats
    prices: Floats
    """The marginal cost at the start of each block, in $/MWh and in rising order."""
    curvature: float = 0.0
    """How fast the marginal cost rises along a block, in $/MWh per MW."""
    base_cost: float = 0.0
    """The cost at `pmin_mw`, in $/h."""

    @classmethod
    def of(cls, unit: Unit, bus: int) -> Self:
        """The offer that states a unit's true cost. Its limits must be finite."""
        if not unit.cost.exact:
            raise InputError("its cost is not linear, piecewise linear or quadratic. Give one that is.")
        unit.cost.require_convex(unit.pmin, unit.pmax)
        edges, prices, curvature = unit.cost.pieces(unit.pmin, unit.pmax, unit.pmin)
        widths = np.diff(edges).astype(float)
        kept = widths > 0
        return cls(bus, unit.pmin, widths[kept], prices[kept].astype(float), curvature, unit.cost(unit.pmin))

    @property
    def pmax_mw(self) -> float:
        return self.pmin_mw + float(self.widths_mw.sum())

    def output_at(self, price: float) -> float:
        """The most that it would give at this price."""
        if self.curvature:
            return self.pmin_mw + float(
                ((price - self.prices) / self.curvature).clip(0, self.widths_mw).sum()
            )
        return self.pmin_mw + float(self.widths_mw[self.prices <= price].sum())

    def held_near(self, output_mw: float, pull: float) -> Self:
        """The offer with pull·(P - output_mw)²/2 added to its cost."""
        away = self.pmin_mw - output_mw
        return self._replace(
            prices=self.prices + pull * (away + self.widths_mw.cumsum() - self.widths_mw),
            curvature=self.curvature + pull,
            base_cost=self.base_cost + pull * away**2 / 2,
        )


class Stack:
    """The blocks of many offers in one set of arrays."""

    def __init__(self, offers: Sequence[Offer]) -> None:
        self.owner: Integers = np.repeat(np.arange(len(offers)), [len(o.widths_mw) for o in offers])
        self.widths_mw = np.concatenate([np.empty(0), *(offer.widths_mw for offer in offers)])
        self.prices = np.concatenate([np.empty(0), *(offer.prices for offer in offers)])
        self.curvature = np.array([offer.curvature for offer in offers])[self.owner]
        self.pmin_mw = np.array([offer.pmin_mw for offer in offers], float)
        self.base_cost = sum(offer.base_cost for offer in offers)

    @property
    def marginal_costs(self) -> Floats:
        """Those at the start of each block, and then at the end of each."""
        return np.concatenate([self.prices, self.prices + self.curvature * self.widths_mw])

    def outputs(self, filled_mw: Floats) -> Floats:
        """Each offer's output, given how far each block is filled."""
        return np.asarray(self.pmin_mw + np.bincount(self.owner, filled_mw, len(self.pmin_mw)))

    def filled(self, outputs_mw: Floats) -> Floats:
        """The inverse of `outputs`: the cheapest blocks fill first."""
        before = np.cumsum(self.widths_mw) - self.widths_mw
        starts = before - before[np.searchsorted(self.owner, self.owner)]
        return np.asarray(np.clip((outputs_mw - self.pmin_mw)[self.owner] - starts, 0, self.widths_mw))

    def cost(self, filled_mw: Floats) -> float:
        return float(self.base_cost + filled_mw @ (self.prices + self.curvature * filled_mw / 2))
