"""A generating unit: its cost, its limits and its prohibited zones."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from gridgossip.errors import InputError
from gridgossip.grid.costs import Cost

Span = tuple[float, float]


@dataclass(frozen=True)
class Unit:
    """Power is in MW. The unit may run at the edge of a zone, but not strictly inside it."""

    name: str
    cost: Cost
    pmin: float
    pmax: float
    zones: tuple[Span, ...] = ()

    def __post_init__(self) -> None:
        if self.pmin > self.pmax or math.inf in (self.pmin, -self.pmax):
            raise InputError(f"pmin ({self.pmin:g}) is above pmax ({self.pmax:g}). Swap or mend them.")
        for low, high in self.zones:
            if low >= high:
                raise InputError(f"the zone {low:g}-{high:g} is empty. Write its low edge first.")
        for first, second in pairwise(sorted(self.zones)):
            if second[0] < first[1]:
                raise InputError(
                    "the zones {:g}-{:g} and {:g}-{:g} overlap. Merge them into one.".format(*first, *second)
                )

    def output_at(self, price: float) -> float:
        """The output within its limits that earns most at a price. Zones play no part."""
        return float(self.cost.best_output(np.array([price]), self.pmin, self.pmax)[0])

    def zone_at(self, output: float) -> Span | None:
        return next(((low, high) for low, high in self.zones if low < output < high), None)

    def depth(self, output: float) -> float:
        """How far `output` lies inside a zone, in MW."""
        low, high = self.zone_at(output) or (output, output)
        return min(output - low, high - output)

    def within(self, low: float, high: float) -> Self:
        """The unit with its limits narrowed to [low, high], and moved inward out of any zone."""
        pmin, pmax = max(low, self.pmin), min(high, self.pmax)
        pmin = (self.zone_at(pmin) or (pmin, pmin))[1]
        pmax = (self.zone_at(pmax) or (pmax, pmax))[0]
        if pmin > pmax:
            raise InputError(
                f"no output from {max(low, self.pmin):g} to {min(high, self.pmax):g} MW is allowed. "
                "Check its limits, ramps and zones."
            )
        return replace(self, pmin=pmin, pmax=pmax)

    def bounded(self, demand: float) -> Self:
        """The unit with an infinite limit replaced by one far beyond the demand."""
        finite = [abs(limit) for limit in (self.pmin, self.pmax) if math.isfinite(limit)]
        if len(finite) == 2:
            return self
        reach = 10 * max([100.0, abs(demand), *finite])
        return self.within(-reach, reach)

    def capped(self, reach: float) -> Self:
        """The unit with no limit beyond ±`reach`, nor so far out that a steep cost overflows."""
        if max(-self.pmin, self.pmax) <= reach:
            return self
        start = min(max(0.0, self.pmin), self.pmax)
        down, up = max(reach + start, 0.0), max(reach - start, 0.0)
        while start - down > self.pmin and down and self._overflows(start - down):
            down /= 2
        while start + up < self.pmax and up and self._overflows(start + up):
            up /= 2
        return self.within(start - down, start + up)

    def _overflows(self, output: float) -> bool:
        try:
            return abs(self.cost(output)) > 1e150
        except OverflowError:
            return True

    def shape(self) -> tuple[float, ...]:
        """Numbers that two units share if they can swap outputs at no cost, losses aside."""
        edges = [edge for zone in sorted(self.zones) for edge in zone]
        numbers = self.pmin, self.pmax, len(edges), *edges, *self.cost.shape(self.pmin, self.pmax)
        return tuple(map(float, numbers))

    def split(self, output: float) -> tuple[Self, Self]:
        """The unit on either side of the zone that holds `output`, the nearer side first."""
        zone = self.zone_at(output)
        assert zone is not None
        below, above = replace(self, pmax=zone[0]), replace(self, pmin=zone[1])
        return (below, above) if output - zone[0] <= zone[1] - output else (above, below)
