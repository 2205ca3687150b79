"""A feeder linearised at one dispatch: import = S·x + d, limits A·x ≤ c, and the prices that follow."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from gridgossip.arrays import Floats, Integers, Phasors
from gridgossip.errors import SolverError
from gridgossip.grid.feeder.limits import Kind
from gridgossip.grid.feeder.problem import Operator, supply_in

PRICE_PARTS = ("energy", "loss", "congestion", "voltage")

_NO_CURRENT_PU = 1e-9


class LinearModel:
    """Each reading is its AC value at `point`, plus its slopes times the move from there.

    A row bounds the component of a reading in one direction. For a voltage that is its direction at `point`.
    So it is for a current if `sides` is None, which guards only the present direction of flow. Otherwise a
    rating is a polygon of that many rows inside its circle. A is never formed: a product is one sparse solve.
    """

    def __init__(self, operator: Operator, point: Floats, sides: int | None = None) -> None:
        self.operator, self.point, self.sides = operator, point.copy(), sides
        self.flow = operator.flow(point)
        limits = operator.limits
        self.limit = np.arange(len(limits)).repeat(np.where(limits.kind == Kind.CURRENT, sides or 1, 1))
        """The limit that each row stands for."""
        self.kind, self._reading = limits.kind[self.limit], limits.reading[self.limit]
        now = self.flow.readings[limits.reading]
        along = limits.sign * now / np.where(abs(now) < _NO_CURRENT_PU, np.inf, abs(now))
        self._direction, self._bound = along[self.limit], (limits.sign * limits.level)[self.limit]
        if sides:
            polygons = self.kind == Kind.CURRENT
            normals = np.exp(2j * np.pi * np.arange(sides) / sides)
            self._direction[polygons] = np.tile(normals, polygons.sum() // sides)
            self._bound[polygons] *= np.cos(np.pi / sides)

    def __len__(self) -> int:
        return len(self.limit)

    def towards(self, goal: Floats) -> "LinearModel":
        """Linearise again at `goal` or, if the feeder cannot carry that, part of the way there."""
        for share in 0.5 ** np.arange(8 if (goal != self.point).any() else 0):
            with suppress(SolverError):
                return LinearModel(self.operator, (1 - share) * self.point + share * goal, self.sides)
        return self

    def readings(self, dispatch: Floats) -> Phasors:
        moved = self.operator.at_buses((dispatch - self.point)[:, None])
        return self.flow.readings + self.flow.response(moved)[:, 0]

    def excess(self, readings: Phasors) -> Floats:
        """A·x − c, for the dispatch x that has these readings."""
        return np.asarray((self._direction.conj() * readings[self._reading]).real - self._bound)

    def rows(self, chosen: Integers) -> Floats:
        """Some rows of A."""
        weights = np.zeros((len(self.flow.readings), len(chosen)), complex)
        weights[self._reading[chosen], np.arange(len(chosen))] = self._direction[chosen]
        return self.operator.at_ders(self.flow.gradient(weights)).T

    def worst_rows(self, excess: Floats, most: int) -> Integers:
        """Of the rows with a positive excess, the worst of each limit, for at most `most` limits."""
        if not (broken := np.flatnonzero(excess > 0)).size:
            return broken
        broken = broken[np.argsort(-excess[broken], kind="stable")]
        return broken[np.sort(np.unique(self.limit[broken], return_index=True)[1])[:most]]

    @cached_property
    def import_prices(self) -> Floats:
        """The marginal costs of the active and the reactive import at `point`."""
        return self.operator.import_costs.marginal(supply_in(self.flow.readings))

    @cached_property
    def supply_slopes(self) -> Floats:
        """S."""
        weights = np.zeros((len(self.flow.readings), 2), complex)
        weights[-1] = 1, -1j
        return self.operator.at_ders(self.flow.gradient(weights)).T

    @cached_property
    def slopes(self) -> Phasors:
        """The slope of every reading in every entry of the dispatch."""
        return self.flow.response(self.operator.at_buses(np.eye(len(self.point))))

    @cached_property
    def squared_norms(self) -> Floats:
        """‖row‖² for the two rows of S, and then for each row of A."""
        moduli, squares = (abs(self.slopes) ** 2).sum(axis=1), (self.slopes**2).sum(axis=1)
        of_rows = (self._direction.conj() ** 2 * squares[self._reading]).real
        of_rows += abs(self._direction) ** 2 * moduli[self._reading]
        return np.concatenate([(supply_in(self.slopes) ** 2).sum(axis=1), of_rows / 2])

    def weights(self, energy: Floats, multipliers: Floats) -> Phasors:
        """What a change in each reading costs, at the marginal cost λ of the import and the rows' μ."""
        weights, active = np.zeros(len(self.flow.readings), complex), multipliers.nonzero()[0]
        np.add.at(weights, self._reading[active], multipliers[active] * self._direction[active])
        weights[-1] = energy[0] - 1j * energy[1]
        return weights

    def prices(self, weights: Phasors) -> Floats:
        """π = −Sᵀλ − Aᵀμ: what one more unit of each entry of the dispatch saves."""
        return -self.operator.at_ders(self.flow.gradient(weights[:, None]))[:, 0]

    def curvature(self, weights: Phasors) -> Floats:
        """How those prices fall as the dispatch rises, mostly by losses: the Hessian, made convex."""
        flow = self.flow
        relative = self.slopes[: len(flow.voltage)] / flow.voltage[:, None]
        net = self.operator.at_buses(np.eye(len(self.point))) - flow.injection[:, None] * relative
        half = -((flow.gradient(weights[:, None]).conj() * relative).T @ net).real
        values, vectors = np.linalg.eigh(half + half.T)
        return np.asarray(vectors * np.maximum(values, 0) @ vectors.T)

    def price_parts(self, weights: Phasors) -> Phasors:
        """A row for each of `PRICE_PARTS`. They add up to the price at each bus, as $/MWh + j·$/MVArh."""
        n, split = len(self.flow.voltage), np.zeros((len(weights), 3), complex)
        split[-1, 0], split[n:-1, 1], split[:n, 2] = weights[-1], weights[n:-1], weights[:n]
        parts = np.empty((4, n), complex)
        parts[0], parts[1:] = weights[-1].conjugate(), -self.flow.gradient(split).T
        parts[1] -= parts[0]
        return parts
