"""Convex cost curves in $/h of output in MW, and a unit's best answer to a price."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from gridgossip.arrays import Floats
from gridgossip.errors import InputError
from gridgossip.grid.cost_curves import CostCurve, PiecewiseCurve

_WIDE_STEP, _NARROW_STEP = 1e-5, 1e-10  # of a unit's range, for a curve with no formula for its slope
_SAMPLES = 201


class Pieces(NamedTuple):
    """A curve as consecutive pieces, each with a marginal cost that is linear along it."""

    edges: Floats
    slopes: Floats  # the marginal cost where each piece starts
    curvature: float = 0.0


class Parabola(NamedTuple):
    """A curve near one output: its slope and curvature there, which hold from `low` to `high`."""

    low: float
    high: float
    slope: float
    curvature: float


class Cost(ABC):
    exact = True
    """Whether `pieces` is the curve itself, and not a model of it near one point."""

    @abstractmethod
    def __call__(self, output: float) -> float: ...

    @abstractmethod
    def best_output(
        self, prices: Floats, low: float, high: float, pull: float = 0, anchor: float = 0
    ) -> Floats:
        """For each price, the P in [low, high] that minimises cost(P) - price·P + pull·(P - anchor)²/2."""

    @abstractmethod
    def pieces(self, low: float, high: float, near: float) -> Pieces:
        """The curve over [low, high]."""

    @abstractmethod
    def scaled(self, factor: float) -> "Cost":
        """The curve times a positive factor."""

    def around(self, output: float, low: float, high: float) -> Parabola:
        """The curve near `output`, within [low, high]."""
        edges, slopes, curvature = self.pieces(low, high, output)
        k = int(np.searchsorted(edges[1:-1], output))
        start, end = edges[k : k + 2].tolist()
        return Parabola(start, end, float(slopes[k]) + curvature * (output - start), curvature)

    def slope(self, output: float, low: float, high: float) -> float:
        """The marginal cost. At a corner it is the slope below."""
        return self.around(output, low, high).slope

    def least_curvature(self, low: float, high: float) -> float:
        """The least second derivative in [low, high]. It is 0 if the curve has straight pieces."""
        return 0.0

    def chord(self, low: float, high: float) -> float:
        """The mean marginal cost from `low` to `high`."""
        return (self(high) - self(low)) / (high - low)

    def shape(self, low: float, high: float) -> tuple[float, ...]:
        """Numbers that two curves share if they differ by no more than a constant over [low, high]."""
        return tuple(self(output) - self(low) for output in np.linspace(low, high, _SAMPLES).tolist())

    def require_convex(self, low: float, high: float) -> None:
        """Refuse a curve whose marginal cost falls anywhere in [low, high]."""
        if low == high:
            return
        outputs = np.linspace(low, high, _SAMPLES)
        try:
            costs = np.array([self(output) for output in outputs.tolist()])
        except (ArithmeticError, ValueError, TypeError) as error:
            raise InputError(
                f"its cost is not finite from {low:g} to {high:g} MW ({error}). Mend the curve."
            ) from None
        if not np.isfinite(costs).all():
            raise InputError(
                f"its cost is not finite at {outputs[~np.isfinite(costs)][0]:g} MW. Mend the curve."
            )
        bends = np.diff(costs, 2)
        if bends.min() < -1e-12 * abs(costs).max():
            where = outputs[bends.argmin() + 1]
            raise InputError(f"its marginal cost falls near {where:g} MW. Give a convex cost.")


@dataclass(frozen=True)
class Quadratic(Cost):
    """aP² + bP + c. With a = 0 it is linear."""

    a: float
    b: float
    c: float = 0.0

    def __call__(self, output: float) -> float:
        return (self.a * output + self.b) * output + self.c

    def best_output(
        self, prices: Floats, low: float, high: float, pull: float = 0, anchor: float = 0
    ) -> Floats:
        curvature = 2 * self.a + pull
        if curvature == 0:
            return np.where(prices > self.b, high, low)
        return np.minimum(np.maximum((prices + (pull * anchor - self.b)) / curvature, low), high)

    def pieces(self, low: float, high: float, near: float) -> Pieces:
        return Pieces(np.array([low, high]), np.array([self.b + 2 * self.a * low]), 2 * self.a)

    def scaled(self, factor: float) -> Cost:
        return Quadratic(factor * self.a, factor * self.b, factor * self.c)

    def slope(self, output: float, low: float, high: float) -> float:
        return self.b + 2 * self.a * output

    def least_curvature(self, low: float, high: float) -> float:
        return 2 * self.a

    def chord(self, low: float, high: float) -> float:
        return self.b + self.a * (low + high)

    def shape(self, low: float, high: float) -> tuple[float, ...]:
        return self.a, self.b

    def require_convex(self, low: float, high: float) -> None:
        if self.a < 0:
            raise InputError(f"a is {self.a:g}, so its marginal cost falls. Give a convex cost.")


class Piecewise(Cost):
    """Straight lines through (MW, $/h) points. The first and last go on beyond their ends."""

    def __init__(self, points: Sequence[Sequence[float]]) -> None:
        self._outputs, self._costs = np.array(points, float).reshape(-1, 2).T
        if len(points) < 2 or (np.diff(self._outputs) <= 0).any():
            raise InputError("a piecewise cost needs two or more [MW, $/h] points, in rising order of MW.")
        self._slopes = np.diff(self._costs) / np.diff(self._outputs)

    def __call__(self, output: float) -> float:
        piece = np.searchsorted(self._outputs[1:-1], output)
        return float(self._costs[piece] + self._slopes[piece] * (output - self._outputs[piece]))

    def best_output(
        self, prices: Floats, low: float, high: float, pull: float = 0, anchor: float = 0
    ) -> Floats:
        edges, slopes, _ = self.pieces(low, high, anchor)
        margins = prices[:, None] - slopes
        wanted = anchor + margins / pull if pull else np.where(margins > 0, high, low)
        return np.asarray(low + (wanted.clip(edges[:-1], edges[1:]) - edges[:-1]).sum(axis=1)).clip(low, high)

    def pieces(self, low: float, high: float, near: float) -> Pieces:
        slopes = np.maximum.accumulate(self._slopes)  # rounding can make them fall along a straight line
        return Pieces(np.array([low, *self._outputs[1:-1].clip(low, high), high]), slopes)

    def scaled(self, factor: float) -> Cost:
        return Piecewise(np.column_stack([self._outputs, factor * self._costs]).tolist())

    def chord(self, low: float, high: float) -> float:
        edges, slopes, _ = self.pieces(low, high, low)
        return float(slopes @ (np.diff(edges) / (high - low)))

    def shape(self, low: float, high: float) -> tuple[float, ...]:
        return *self._outputs[1:-1].tolist(), *self._slopes.tolist()

    def require_convex(self, low: float, high: float) -> None:
        falls = np.flatnonzero(np.diff(self._slopes) < -1e-9 * abs(self._slopes).max())
        if len(falls):
            where = self._outputs[falls[0] + 1]
            raise InputError(f"its marginal cost falls at {where:g} MW. Give a convex cost.")


@dataclass(frozen=True)
class Curve(Cost):
    """Any convex function. Without `marginal`, its slope comes from central differences."""

    function: Callable[[float], float]
    marginal: Callable[[float], float] | None = None
    coefficients: tuple[float, ...] | None = None
    """Of its polynomial, highest power first, if `formula` made it."""
    exp_scale: float = 0.0
    exp_rate: float = 0.0
    exact = False

    def __call__(self, output: float) -> float:
        return float(self.function(output))

    def best_output(
        self, prices: Floats, low: float, high: float, pull: float = 0, anchor: float = 0
    ) -> Floats:
        if low == high:
            return np.full(len(prices), low)

        def excess(output: float, price: float) -> float:
            return self.slope(output, low, high) + pull * (output - anchor) - price

        def best(price: float) -> float:
            if excess(low, price) >= 0:
                return low
            if excess(high, price) <= 0:
                return high
            return float(brentq(excess, low, high, args=(price,), xtol=1e-15 * (high - low), maxiter=500))

        return np.array([best(price) for price in prices.tolist()])

    def pieces(self, low: float, high: float, near: float) -> Pieces:
        """Chords that are finest around `near`."""
        steps = (high - low) * 0.5 ** np.arange(21)
        edges = np.unique(np.concatenate([[low, near, high], near - steps, near + steps]).clip(low, high))
        return Pieces(edges, np.diff([self(edge) for edge in edges.tolist()]) / np.diff(edges))

    def scaled(self, factor: float) -> Cost:
        if self.coefficients is None:
            return Curve(lambda output: factor * self.function(output))
        return formula([factor * term for term in self.coefficients], factor * self.exp_scale, self.exp_rate)

    def around(self, output: float, low: float, high: float) -> Parabola:
        """It is trusted for a tenth of the range."""
        if low == high:
            return Parabola(low, high, 0.0, 0.0)
        span, slope = high - low, self.slope(output, low, high)
        left, right = max(low, output - 1e-3 * span), min(high, output + 1e-3 * span)
        curvature = (self.slope(right, low, high) - self.slope(left, low, high)) / (right - left)
        return Parabola(
            max(low, output - span / 10), min(high, output + span / 10), slope, max(curvature, 0.0)
        )

    def least_curvature(self, low: float, high: float) -> float:
        outputs = np.linspace(low, high, _SAMPLES)
        slopes = [self.slope(output, low, high) for output in outputs.tolist()]
        return max(float((np.diff(slopes) / np.diff(outputs)).min()), 0.0)

    def shape(self, low: float, high: float) -> tuple[float, ...]:
        if self.coefficients is None:
            return super().shape(low, high)
        return *self.coefficients[:-1], self.exp_scale, self.exp_rate

    def slope(self, output: float, low: float, high: float) -> float:
        """The marginal cost, from values within [low, high] alone."""
        if self.marginal:
            return self.marginal(output)

        def difference(step: float) -> tuple[float, float]:
            step = max(step * (high - low), 8 * math.ulp(output))
            left, right = max(low, output - step), min(high, output + step)
            before, after = self(left), self(right)
            slope = (after - before) / (right - left)
            return slope, 1e-15 * (abs(before) + abs(after) + abs(slope * output)) / (right - left)

        # A wide step is precise where the curve is smooth. A narrow one is rough, but it sees a kink.
        (wide, _), (narrow, rounding) = difference(_WIDE_STEP), difference(_NARROW_STEP)
        return min(max(wide, narrow - rounding), narrow + rounding)


def formula(coefficients: Sequence[float], exp_scale: float = 0.0, exp_rate: float = 0.0) -> Cost:
    """A polynomial, highest power first, plus exp_scale·exp(exp_rate·P)."""
    *higher, a, b, c = 0.0, 0.0, 0.0, *map(float, coefficients)
    if not any(higher) and not exp_scale:
        return Quadratic(a, b, c)
    polynomial = np.poly1d(coefficients)
    values, slopes = polynomial.coeffs.tolist(), polynomial.deriv().coeffs.tolist()

    def evaluate(terms: list[float], scale: float, output: float) -> float:
        total = 0.0
        for term in terms:
            total = total * output + term
        return total + scale * math.exp(exp_rate * output) if scale else total

    return Curve(
        lambda output: evaluate(values, exp_scale, output),
        lambda output: evaluate(slopes, exp_scale * exp_rate, output),
        tuple(map(float, values)),
        float(exp_scale),
        float(exp_rate),
    )


def cost_of(curve: CostCurve) -> Cost:
    """The cost that a case states."""
    return Piecewise(curve.points) if isinstance(curve, PiecewiseCurve) else formula(curve.coefficients)
