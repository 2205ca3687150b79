"""A unit's cost as step functions see it: its best output at a price, and its marginal cost.

A quadratic cost is `me.a` and `me.b`. Any other lies in `me._curve`: its kind, a count, and then the edges
and slopes of its pieces, or the terms of its marginal cost.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridgossip.engines.steps import Record
from gridgossip.errors import InputError
from gridgossip.grid.costs import Piecewise, Quadratic
from gridgossip.grid.units import Unit

_QUADRATIC, _PIECEWISE, _SMOOTH = range(3)
_HEAD = 2
_FAR_MW = 1e15


def output_at(me: Record, price: float, pull: float = 0.0, anchor: float = 0.0) -> float:
    """The output within the unit's limits that earns most at a price. Zones play no part.

    With a `pull`, it minimises cost(P) - price·P + pull·(P - anchor)²/2, as a proximal step does.
    """
    if len(me._curve) > 1 and me._curve[0] != _QUADRATIC:
        best = _best_on_curve(me, price, pull, anchor)
    elif 2 * me.a + pull:
        best = (price + (pull * anchor - me.b)) / (2 * me.a + pull)
    else:
        best = me.pmax if price > me.b else me.pmin if price <= me.b else price
    # In this order a price of NaN gives an output of NaN, so that it is noticed.
    return me.pmin if best < me.pmin else me.pmax if best > me.pmax else best


def marginal_cost(me: Record, output: float) -> float:
    """The slope of the unit's cost at an output, in $/MWh. At a corner it is the slope below."""
    curve, slope = me._curve, 0.0
    if len(curve) == 1 or curve[0] == _QUADRATIC:
        slope = 2 * me.a * output + me.b
    elif curve[0] == _PIECEWISE:
        for k in range(int(curve[1])):
            if k == 0 or output > curve[_HEAD + 2 * k]:
                slope = curve[_HEAD + 2 * k + 1]
    else:
        for k in range(int(curve[1])):
            slope = slope * output + curve[_HEAD + 2 + k]
        slope += curve[_HEAD] * math.exp(min(curve[_HEAD + 1] * output, 700.0))
    return slope


def _best_on_curve(me: Record, price: float, pull: float, anchor: float) -> float:
    """Where the marginal cost, with the pull, passes the price."""
    curve, best = me._curve, -math.inf
    if math.isnan(price):
        return price
    if curve[0] == _PIECEWISE:
        pieces = int(curve[1])
        for k in range(pieces):
            margin = price - curve[_HEAD + 2 * k + 1]
            wanted = anchor + margin / pull if pull else math.inf if margin > 0 else -math.inf
            if wanted > curve[_HEAD + 2 * k]:
                best = min(wanted, curve[_HEAD + 2 * k + 2]) if k + 1 < pieces else wanted
        return best
    low, high = max(me.pmin, -_FAR_MW), min(me.pmax, _FAR_MW)
    for _ in range(200):
        best = (low + high) / 2
        if not low < best < high:
            break
        if marginal_cost(me, best) + pull * (best - anchor) < price:
            low = best
        else:
            high = best
    return best


def cost_fields(units: Sequence[Unit]) -> dict[str, Any]:
    """The columns `a`, `b` and `_curve` of these units. `a` and `b` are NaN unless a cost is quadratic."""
    rows = list(map(_curve_of, units))
    width = max(map(len, rows))
    curves = np.zeros((len(rows), 1 if width == 1 else 2 ** math.ceil(math.log2(max(width, 16)))))
    for curve, row in zip(curves, rows, strict=True):
        curve[: len(row)] = row
    costs = [
        unit.cost if isinstance(unit.cost, Quadratic) else Quadratic(math.nan, math.nan) for unit in units
    ]
    return {"a": [cost.a for cost in costs], "b": [cost.b for cost in costs], "_curve": curves}


def _curve_of(unit: Unit) -> list[float]:
    cost: Any = unit.cost
    if isinstance(cost, Quadratic):
        return [_QUADRATIC]
    if isinstance(cost, Piecewise):
        edges, slopes, _ = cost.pieces(-math.inf, math.inf, 0.0)
        return [_PIECEWISE, len(slopes), *np.column_stack([edges[:-1], slopes]).flat]
    if cost.coefficients is None:
        raise InputError(
            f"unit {unit.name}: step functions cannot call a cost that is a Python function. Give it as "
            "coefficients or as points, or write the algorithm as a behaviour."
        )
    terms = np.poly1d(cost.coefficients).deriv().coeffs
    return [_SMOOTH, len(terms), cost.exp_scale * cost.exp_rate, cost.exp_rate, *terms]
