"""Generators' cost curves as a case states them, and MATPOWER's `gencost` rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridgossip.errors import InputError

ROUNDING = 1e-6
"""How far a point may lie above a convex curve, as a share of the curve's largest cost."""

_PIECEWISE, _POLYNOMIAL = 1, 2
_FIRST_PARAMETER = 4


@dataclass(frozen=True)
class PolynomialCurve:
    """Cost in $/h as a polynomial of the output in MW, highest power first and of any degree."""

    coefficients: tuple[float, ...]


@dataclass(frozen=True)
class PiecewiseCurve:
    """Cost in $/h along straight lines through (MW, $/h) points. Outputs and slopes rise strictly."""

    points: tuple[tuple[float, float], ...]


CostCurve = PolynomialCurve | PiecewiseCurve


def from_gencost(row: Sequence[float]) -> CostCurve | None:
    """Read one row of `gencost`. A row with no parameters gives None."""
    model, count = row[0], row[_FIRST_PARAMETER - 1]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(f"the cost model is {model:g}. Use 1 (piecewise linear) or 2 (polynomial).")
    size = count * (2 if model == _PIECEWISE else 1)
    if not (0 <= size <= len(row) - _FIRST_PARAMETER and count == int(count)):
        raise InputError(f"NCOST is {count:g}, which does not fit the numbers after it. Correct it.")
    end = _FIRST_PARAMETER + int(size)
    parameters = tuple(row[_FIRST_PARAMETER:end])
    if not np.isfinite(parameters).all():
        raise InputError("the cost holds NaN or Inf. Give finite numbers.")
    if not parameters:
        return None
    if model == _POLYNOMIAL:
        return PolynomialCurve(parameters)
    return _convex(list(zip(parameters[::2], parameters[1::2], strict=True)))


def to_gencost(curves: Sequence[CostCurve | None]) -> list[list[float]]:
    """Return rows of `gencost`, padded with zeros to one length."""
    rows: list[list[float]] = []
    for curve in curves:
        if isinstance(curve, PiecewiseCurve):
            rows.append([_PIECEWISE, 0, 0, len(curve.points), *(x for point in curve.points for x in point)])
        else:
            coefficients = curve.coefficients if curve else ()
            rows.append([_POLYNOMIAL, 0, 0, len(coefficients), *coefficients])
    width = max(map(len, rows), default=0)
    return [row + [0] * (width - len(row)) for row in rows]


def _convex(points: list[tuple[float, float]]) -> PiecewiseCurve:
    """Return the lower convex hull of the points, if they leave it only by rounding."""
    points = [point for index, point in enumerate(points) if not index or point != points[index - 1]]
    outputs, costs = np.array(points).T
    if len(points) < 2 or (np.diff(outputs) <= 0).any():
        raise InputError(
            "a piecewise cost needs two or more points, in rising order of output. Correct them."
        )
    hull: list[tuple[float, float]] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    excess = costs - np.interp(outputs, *np.array(hull).T)
    if excess.max() > ROUNDING * np.abs(costs).max():
        raise InputError(
            f"the piecewise cost is not convex: its slope falls at {outputs[excess.argmax()]:g} MW. "
            "Give points whose slopes never fall."
        )
    return PiecewiseCurve(tuple(hull))


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
