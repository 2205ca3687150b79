"""Generators' costs and limits, in the form that a solver takes."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Self

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.errors import InputError
from gridgossip.grid.case import Grid
from gridgossip.grid.cost_curves import CostCurve, PiecewiseCurve

_Block = tuple[float, float, float, float, float]
"""Where it starts and ends in MW, and a, b and c of a·P² + b·P + c along it."""


class Supply:
    """Each unit's output is the sum of its blocks, and a block at x costs slope·x + curvature·x²/2.

    A polynomial cost is one block, and a piecewise one has a block for each piece. They fill in order,
    because their slopes rise.
    """

    def __init__(
        self, grid: Grid, curves: Sequence[CostCurve | None], low_mw: Floats, high_mw: Floats
    ) -> None:
        units = zip(grid.generators.names, curves, low_mw.tolist(), high_mw.tolist(), strict=True)
        rows = [(k, *block) for k, unit in enumerate(units) for block in _blocks(*unit)]
        owner, start, end, a, b, c = np.array(rows, float).reshape(-1, 6).T
        base, first = grid.base_mva, np.diff(owner, prepend=-1) > 0
        self.owner = owner.astype(np.int64)
        self.bus = grid.index(grid.generators.bus)[self.owner]
        """The position of each block's bus."""
        self._below = np.where(first, 0, start) / base
        self.low, self.high = start / base - self._below, end / base - self._below
        self.slope, self.curvature = b * base, 2 * a * base**2
        self.no_load_cost = float(c[first].sum())

    @classmethod
    def active(cls, grid: Grid) -> Self:
        units = grid.generators
        return cls(grid, units.cost, units.pmin_mw, units.pmax_mw)

    @classmethod
    def reactive(cls, grid: Grid) -> Self:
        units = grid.generators
        return cls(grid, units.reactive_cost, units.qmin_mvar, units.qmax_mvar)

    def __len__(self) -> int:
        return len(self.owner)

    def outputs(self, blocks: Floats) -> Floats:
        """Each unit's output, without the little by which a solver may overstep a limit."""
        return np.asarray(np.bincount(self.owner, np.clip(blocks, self.low, self.high)), float)

    def blocks(self, outputs: Floats) -> Floats:
        """How full each block is. An output beyond its limits counts as at them."""
        return np.asarray(np.clip(outputs[self.owner] - self._below, self.low, self.high))

    def cost(self, outputs: Floats) -> float:
        blocks = self.blocks(outputs)
        return self.no_load_cost + float((self.slope + self.curvature * blocks / 2) @ blocks)

    def typical_price(self) -> float:
        """The median size of the marginal costs that are not 0, or else 0: the scale of the money."""
        prices = abs(self.slope + self.curvature * np.clip(0.5, self.low, self.high))
        return float(np.median(prices[prices > 0])) if prices.any() else 0.0


def _blocks(name: str, curve: CostCurve | None, low: float, high: float) -> Iterator[_Block]:
    if isinstance(curve, PiecewiseCurve):
        outputs, costs = np.array(curve.points).T
        slopes, kinks = np.diff(costs) / np.diff(outputs), outputs[1:-1]
        edges = [low, *kinks[(low < kinks) & (kinks < high)], high]
        for k, (start, end) in enumerate(pairwise(edges), start=int((kinks <= low).sum())):
            yield start, end, 0.0, slopes[k], costs[k] - slopes[k] * outputs[k]
        return
    *higher, a, b, c = (0.0, 0.0, 0.0, *(curve.coefficients if curve else ()))
    if any(higher):
        raise InputError(f"the cost of {name} has a power above 2. Give a quadratic or piecewise linear one.")
    if a < 0 and low < high:
        raise InputError(f"the marginal cost of {name} falls as its output rises. Give a convex cost.")
    yield low, high, a, b, c
