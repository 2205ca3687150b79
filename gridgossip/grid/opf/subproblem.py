"""What an area solves in every method: its own cost, plus a quadratic charge on the values that it shares."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from gridgossip.arrays import Floats
from gridgossip.grid.opf.areas import Border, Part
from gridgossip.grid.opf.problem import Model, Point
from gridgossip.grid.opf.supply import Supply

Shares = Literal["ends", "midpoints"]


class Solution(NamedTuple):
    point: Point
    """Over the area's own grid."""
    values: list[Floats]
    """s, for each border."""
    prices: list[Floats]
    """π = Rs − z, for each border."""


class Subproblem(ABC):
    """Minimises the area's cost + Σ (sᵀRs/2 − zᵀs) over its borders, whose shared values are s.

    Each shared value is a linear function of the area's *quantities*. These are, in this order, the
    buses' angles and magnitudes, the active power into the branches' `from` and `to` ends, and the
    reactive power likewise. The ties' flows come first, taken away from the area that leads.

    | Shares | DC | AC |
    |---|---|---|
    | `ends` | flows, angles of the ties' end buses | P and Q at both ends, angles, magnitudes |
    | `midpoints` | flows, means of the two angles | mean P, mean angles, mean Q, mean magnitudes |
    """

    model: Model

    def __init__(self, part: Part, shares: Shares) -> None:
        self.part, self._active = part, Supply.active(part.grid)
        self._own_price = self._active.typical_price()
        # With midpoints, the charge alone holds the angles, and no area has to pull the others to its own.
        self._fixed_angle = part.slack if shares == "ends" or not part.borders else None
        buses, branches = len(part.grid.buses), len(part.grid.branches)
        quantities = sparse.eye_array(2 * buses + 4 * branches, format="csr")
        maps = [self._shared(border, shares, quantities) for border in part.borders]
        self._sharing = sparse.vstack([quantities[:0], *maps], format="csr")
        self._spans = [slice(*span) for span in pairwise([0, *accumulate(rows.shape[0] for rows in maps)])]
        self._values = self._sharing[:, buses : 2 * buses] @ np.ones(buses)
        self.flat = self._by_border(self._values)
        """The shared values at a flat start: magnitudes 1, and the rest 0."""
        self._penalties: Sequence[Floats] = ()
        self._penalty = sparse.csc_array((len(self._values),) * 2)

    def solve(self, penalties: Sequence[Floats], pulls: Sequence[Floats]) -> Solution:
        """Take R, as a matrix or a number, and z for each border. Raises `SolverError` on failure."""
        if len(penalties) != len(self._penalties) or not all(map(np.array_equal, penalties, self._penalties)):
            self._penalties = [penalty.copy() for penalty in penalties]
            self._penalty = self._assemble(penalties)
        # The solver works on the step from the last values. In s itself, R and z nearly cancel.
        slope = self._penalty @ self._values - np.concatenate([[], *pulls])
        money = max(self._own_price or self._least_penalty(), abs(slope).max(initial=0))
        point, step = self._minimise(self._penalty, slope, money)
        self._values = self._values + step
        return Solution(point, self._by_border(self._values), self._by_border(slope + self._penalty @ step))

    @abstractmethod
    def _minimise(self, penalty: Any, slope: Floats, money: float) -> tuple[Point, Floats]:
        """The best point and step d, under the charge dᵀ·penalty·d/2 + slopeᵀd. `money` is its scale."""

    def _least_penalty(self) -> float:
        return float(min(self._penalty.diagonal(), default=0.0)) or 1.0

    def _by_border(self, numbers: Floats) -> list[Floats]:
        return [numbers[span] for span in self._spans]

    def _assemble(self, penalties: Sequence[Floats]) -> Any:
        blocks = [
            sparse.coo_array((penalty + penalty.T) / 2)
            if penalty.ndim
            else sparse.eye_array(len(flat)) * penalty
            for penalty, flat in zip(penalties, self.flat, strict=True)
        ]
        return sparse.block_diag(blocks, format="csc")

    def _shared(self, border: Border, shares: Shares, quantities: Any) -> Any:
        grid, ends = self.part.grid, self.part.ends[:, border.ties]
        buses, branches = len(grid.buses), len(grid.branches)
        # The rows of each tie's active power at the lead's end and at the other, and then of its reactive.
        lead, other = 2 * buses + border.ties + branches * np.array([~border.from_lead, border.from_lead])
        powers = [(quantities[lead + k], quantities[other + k]) for k in (0, 2 * branches)]
        if shares == "midpoints":
            means = [(quantities[ends[0] + k] + quantities[ends[1] + k]) / 2 for k in (0, buses)]
            flows = [(sent - received) / 2 for sent, received in powers]
            rows = [flows[0], means[0], flows[1], means[1]]
            return sparse.vstack(rows if self.model == "ac" else rows[:2])
        # Both areas know the buses by their numbers, and so agree on this order.
        at = grid.index(np.unique(grid.buses.number[ends]))
        if self.model == "dc":
            return sparse.vstack([powers[0][0], quantities[at]])
        return sparse.vstack([*powers[0], *powers[1], quantities[at], quantities[buses + at]])
