"""A fleet's marginal costs as straight segments, and the exact dispatch of those in order of merit."""

from bisect import bisect_left
from typing import NamedTuple, Self

import numpy as np

from gridgossip.arrays import Floats, Integers


class Segments(NamedTuple):
    """From `start` to `end` MW, the marginal cost of unit `owner` is slope + bend·(P - origin)."""

    owner: Integers
    start: Floats
    end: Floats
    origin: Floats
    slope: Floats
    bend: Floats

    def marginal(self, outputs: Floats) -> Floats:
        """At one output for each segment."""
        return np.asarray(self.slope + self.bend * (outputs - self.origin))

    def pick(self, which: np.ndarray) -> Self:
        return type(self)(*(column[which] for column in self))

    def within(self, low: Floats, high: Floats) -> Self:
        """The parts between each unit's limits."""
        start, end = np.maximum(self.start, low[self.owner]), np.minimum(self.end, high[self.owner])
        clipped = self._replace(start=start, end=end)
        return clipped if (start < end).all() else clipped.pick(start < end)

    def pulled(self, pull: Floats, anchor: Floats) -> Self:
        """With pull·(P - anchor)²/2 added to each unit's cost."""
        pull, anchor = pull[self.owner], anchor[self.owner]
        return self._replace(slope=self.slope + pull * (self.origin - anchor), bend=self.bend + pull)


class MeritOrder:
    """The supply of units that start from `low`, and of whose next MW the share `delivered` counts."""

    def __init__(self, segments: Segments, low: Floats, delivered: Floats) -> None:
        self._segments, self._low, self._delivered = segments, low, delivered
        self._share = share = delivered[segments.owner]
        self._first = segments.marginal(segments.start) / share
        self._last = segments.marginal(segments.end) / share
        self._flat = self._first == self._last
        self._bend = np.where(self._flat, 1.0, segments.bend)

    def outputs(self, price: float, most: bool) -> Floats:
        """The least or the most that each unit would give at this price."""
        segments = self._segments
        along = segments.origin + (price * self._share - segments.slope) / self._bend
        full = price >= self._last if most else (price >= self._last) & (price > self._first)
        along = np.where(full, segments.end, np.minimum(along, segments.end))
        outputs = self._low.copy()
        np.maximum.at(outputs, segments.owner, np.where(full | (price > self._first), along, -np.inf))
        return outputs

    def clear(self, demand: float) -> tuple[Floats, float]:
        """The cheapest outputs that deliver `demand`, or come nearest to it, and their price.

        Supply is linear between the prices at which segments start and end, so the answer lies on the
        line between two of those corners. Tied units share in proportion to their ranges.
        """
        prices = np.unique(np.concatenate([self._first, self._last]))
        if not len(prices):
            return self._low.copy(), 0.0

        def corner(number: int) -> Floats:
            return self.outputs(prices[number // 2], most=bool(number % 2))

        last = 2 * len(prices) - 1
        k = bisect_left(range(last), demand, lo=1, key=lambda number: float(self._delivered @ corner(number)))
        ends = [(corner(number), float(prices[number // 2])) for number in (k - 1, k)]
        # Starting from the nearer corner keeps the digits when the other is far off.
        (near, price), (far, far_price) = sorted(ends, key=lambda end: abs(self._delivered @ end[0] - demand))
        rise = self._delivered @ (far - near)
        part = min(max(float((demand - self._delivered @ near) / rise), 0.0), 1.0) if rise else 0.0
        return near + part * (far - near), price + part * (far_price - price)
