"""The DSO's own step of the proximal rule: the dispatch within the feeder's limits that suits it best."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.optimize import nnls

from gridgossip.arrays import Floats, Integers
from gridgossip.grid.feeder.linear import LinearModel
from gridgossip.grid.feeder.problem import supply_in

_ROW_TOLERANCE = 1e-10
_ADDED_AT_ONCE = 20


class Plan(NamedTuple):
    """The dispatch that the DSO would like, the marginal cost λ of its import, and the rows' μ."""

    target: Floats
    energy: Floats
    multipliers: Floats


def nearest_plan(
    model: LinearModel, curvature: Floats, wish: Floats, give: Floats, working: Integers
) -> Plan | None:
    """Minimise the feeder's cost + Σ (z − wish)²/(2·give) subject to the model's rows; None if they clash.

    In coordinates that make the cost a sphere this is a least-distance problem. The rows in `working` are
    a guess at those that bind, and others join as they are broken.
    """
    costs, slopes, scale = model.operator.import_costs, model.supply_slopes, np.sqrt(give)
    hessian = curvature + slopes.T * costs.slope @ slopes
    gradient = model.import_prices @ slopes + hessian @ (wish - model.point)
    lower = np.linalg.cholesky(np.eye(len(wish)) + scale[:, None] * hessian * scale)

    target = unlimited = wish - scale * cho_solve((lower, True), scale * gradient)
    readings = model.readings(unlimited)
    excess = beyond = model.excess(readings)
    multipliers, rows = np.zeros(len(model)), np.empty((0, len(wish)))
    allowed = _ROW_TOLERANCE * model.operator.limits.scale[model.limit]
    while True:
        if len(working):
            fresh = model.rows(working[len(rows) :]) * scale
            rows = np.vstack([rows, solve_triangular(lower, fresh.T, lower=True).T])
            if (duals := _least_distance(rows, beyond[working])) is None:
                return None
            multipliers[working] = duals
            target = unlimited - scale * solve_triangular(lower.T, duals @ rows)
            readings = model.readings(target)
            excess = model.excess(readings)
            excess[working] = 0
        if not (added := model.worst_rows(excess - allowed, _ADDED_AT_ONCE)).size:
            return Plan(target, costs.marginal(supply_in(readings)), multipliers)
        working = np.concatenate([working, added])


def _least_distance(rows: Floats, excess: Floats) -> Floats | None:
    """The multipliers of min ‖w‖²/2 subject to rows·w + excess ≤ 0, by Lawson and Hanson's method."""
    norms = np.maximum(np.linalg.norm(rows, axis=1), 1e-100)
    distances = excess / norms
    if (farthest := distances.max()) <= 0:
        return np.zeros(len(rows))
    if farthest > 1e12:
        return None
    matrix = np.vstack([rows.T / norms, np.maximum(distances / farthest, -1e12)])
    shares, misfit = nnls(matrix, np.eye(1, len(matrix), len(matrix) - 1)[0], maxiter=100 * len(rows))
    return None if misfit < 1e-7 else np.asarray(shares * farthest / (misfit**2 * norms))
