"""Fitting a unit's private cost to its answers: output = clip((price - intercept) / slope, low, high)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridgossip.arrays import Floats, Mask
from gridgossip.privacy.view import Estimate

_SURE = 4  # deviations by which two answers must differ to count as different
_VAGUE = 0.1  # a standard error above this share of a value is no claim


class Claim(NamedTuple):
    value: float | None = None
    low: float | None = None
    high: float | None = None

    @classmethod
    def around(cls, value: float, error: float, size: float) -> "Claim":
        """A reading with a known deviation: a value if that is small beside `size`, or else an interval."""
        if _SURE * error < _VAGUE * size:
            return cls(0.0 if abs(value) < _SURE * error else value)
        return cls(None, value - _SURE * error, value + _SURE * error)

    def about(self, agent: str, secret: str, factor: float = 1.0) -> Estimate:
        return Estimate(agent, secret, *(None if x is None else factor * x for x in self))


class Response(NamedTuple):
    """The marginal cost is intercept + slope·output, between the limits `least` and `most`."""

    slope: Claim = Claim()
    intercept: Claim = Claim()
    least: Claim = Claim()
    most: Claim = Claim()


def fit_response(
    prices: ArrayLike, outputs: ArrayLike, errors: ArrayLike, limits: tuple[float, float] | None = None
) -> Response:
    """Fit a line to the answers that lie strictly between the limits, and read the limits off the plateaus.

    `prices` are the marginal costs that the answers imply, and `errors` the deviations of the answers.

    >>> fit = fit_response([0, 2, 5, 7.5, 20, 40], [10, 10, 37.5, 68.75, 80, 80], 1e-9)
    >>> [round(claim.value, 9) for claim in fit]
    [0.08, 2.0, 10.0, 80.0]
    """
    points = np.column_stack(np.broadcast_arrays(*map(np.asarray, (prices, outputs, errors)))).astype(float)
    points = points[~np.isnan(points[:, 0]) & np.isfinite(points[:, 1:]).all(axis=1)]
    if not len(points):
        return Response()
    price, output, error = points[np.argsort(points[:, 0], kind="stable")].T
    error = np.maximum(error, 1e-13 * max(1.0, abs(output).max()))
    least, most = limits or (output.min(), output.max())
    margin = _SURE * (error + error[[output.argmin(), output.argmax()]].max())
    floor, ceiling = output <= least + margin, output >= most - margin
    inside = ~floor & ~ceiling & np.isfinite(price)
    inside[inside] = ~_on_ledge(price[inside], output[inside])

    line = _line(price[inside], output[inside], error[inside])
    wanted = (price - line[1]) / (line[0] or 1e-9) if line else np.full(len(price), np.nan)
    flat = floor & ceiling  # which limit it is at, nothing tells
    bottom = _plateau(price, output, error, floor & ~flat, wanted < output - margin - 1e-3 * (most - least))
    top = _plateau(price, output, error, ceiling & ~flat, wanted > output + margin + 1e-3 * (most - least))
    ends = (
        Claim(least)
        if limits
        else Claim(high=float((output + 2 * _SURE * error).min()))
        if bottom is None
        else Claim(bottom),
        Claim(most)
        if limits
        else Claim(low=float((output - 2 * _SURE * error).max()))
        if top is None
        else Claim(top),
    )
    if line:
        return Response(Claim(line[0]), Claim.around(*line[1:], size=max(1.0, abs(line[1]))), *ends)
    return Response(*_inequalities(price, output, margin, floor, ceiling), *ends)


def _on_ledge(price: Floats, output: Floats) -> Mask:
    """The answers at a level that holds over a range of prices, as at the edge of a prohibited zone."""
    close = 1e-12 * (1 + abs(output))
    same = (abs(np.diff(output)) <= close[1:]) & (np.diff(price) > 1e-7 * abs(price[1:]))
    return np.asarray((abs(output[:, None] - output[1:][same]) <= close[:, None]).any(axis=1))


def _line(price: Floats, output: Floats, error: Floats) -> tuple[float, float, float] | None:
    """The marginal cost's slope, intercept and intercept's error, if a line fits all but two answers."""
    for _ in range(3):
        if len(price) < 2:
            return None
        if np.ptp(price) <= 1e-13 * abs(price).max():  # different outputs at one price: a flat cost
            return (0.0, float(price.mean()), 0.0) if np.ptp(output) > 1e6 * error.max() else None
        weights = error.min() ** 2 / error**2
        centre, middle = np.average(price, weights=weights), np.average(output, weights=weights)
        spread = weights @ (price - centre) ** 2
        gain = weights @ ((price - centre) * (output - middle)) / spread
        if not error.min() / math.sqrt(spread) < _VAGUE * gain:
            return None
        # The prices have rounding errors too.
        misfit = abs(output - middle - gain * (price - centre)) / (error + 1e-9 * gain * abs(price))
        if misfit.max() <= 2 * _SURE:
            doubt = error.min() / gain * math.sqrt(1 / weights.sum() + (middle / gain) ** 2 / spread)
            return float(1 / gain), float(centre - middle / gain), float(doubt)
        if len(price) < 4:
            return None
        kept = np.arange(len(price)) != _stray(price, output, error)
        price, output, error = price[kept], output[kept], error[kept]
    return None


def _stray(price: Floats, output: Floats, error: Floats) -> int:
    """The answer without which a line fits best."""
    basis = np.linalg.qr(np.column_stack([1 / error, price / error])).Q
    residual = output / error - basis @ (basis.T @ (output / error))
    return int((residual**2 / np.maximum(1 - (basis**2).sum(axis=1), 1e-15)).argmax())


def _plateau(price: Floats, output: Floats, error: Floats, at: Mask, off_line: Mask) -> float | None:
    """The level of the answers at one extreme, if it is certainly a limit, and sharp enough to claim."""
    if not at.any() or _SURE * error[at].min() > _VAGUE * np.ptp(output):
        return None
    # Between its limits the output rises at least as fast as it does on average, which these did not.
    finite = np.isfinite(price)
    level = not finite[at].all() or (
        np.ptp(price[at]) * np.ptp(output[finite]) > 4 * _SURE * error[at].max() * np.ptp(price[finite])
    )
    sure = at if level else at & off_line
    return float(np.average(output[sure], weights=error[sure] ** -2.0)) if sure.any() else None


def _inequalities(
    price: Floats, output: Floats, margin: Floats, floor: Mask, ceiling: Mask
) -> tuple[Claim, Claim]:
    """Bounds on the slope and the intercept of any straight marginal cost that gives these answers."""
    from scipy.optimize import linprog

    # An answer above the lowest is not held up by a limit, so the price covers its marginal cost; and so on.
    covered, short = ~floor & np.isfinite(price), ~ceiling & np.isfinite(price)
    rows = np.vstack(
        [
            np.column_stack([output - margin, np.ones(len(price))])[covered],
            -np.column_stack([output + margin, np.ones(len(price))])[short],
        ]
    )
    if not len(rows):
        return Claim(), Claim()
    prices = np.concatenate([price[covered], -price[short]])

    def extreme(k: int, sign: int) -> float | None:
        best = linprog(sign * np.eye(2)[k], rows, prices, bounds=[(0, None), (None, None)])
        return float(best.x[k]) + 0.0 if best.success else None

    slope, intercept = (Claim(None, extreme(k, 1), extreme(k, -1)) for k in range(2))
    if (
        intercept.low is not None
        and intercept.high is not None
        and intercept.high - intercept.low <= 1e-6 * abs(intercept.high)
    ):
        return Claim(0.0) if slope.low == 0 else slope, Claim((intercept.low + intercept.high) / 2)  # a step
    return slope if slope.low or slope.high is not None else Claim(), intercept
