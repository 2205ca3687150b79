"""The DSO's proximal rule: ADMM between the feeder's limits and the DERs' costs. It needs no step size."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from gridgossip.agents.dso import DSO
from gridgossip.errors import SolverError
from gridgossip.grid.case import Floats, Integers
from gridgossip.grid.feeder.linear import LinearModel
from gridgossip.grid.feeder.market import supply_in
from gridgossip.networks.agent import Behaviour
from gridgossip.protocols.dso_market.params import MarketParams

_RHO_RANGE = 100.0  # times or over its first value
_RHO_CHANGES = 50
_ROW_TOLERANCE = 1e-10
_ADDED_AT_ONCE = 20


class Plan(NamedTuple):
    """The dispatch that the DSO would like, and the multipliers that go with it."""

    target: Floats
    energy: Floats
    multipliers: Floats


def proximal(dso: DSO, params: MarketParams) -> Behaviour[None]:
    model, rho = dso.model, params.rho
    plan = Plan(model.point, np.zeros(2), np.zeros(len(model)))
    changes_left = _RHO_CHANGES
    while True:
        replies = yield from dso.ask(model, plan.energy, plan.multipliers, plan.target, rho)
        if not dso.up_to_date():  # a weight that adapts to stale replies goes astray
            rho, changes_left = params.rho, 0
        if params.model == "ac" and (replies != model.point).any():
            with suppress(SolverError):  # early replies may be more than the feeder can carry
                model = LinearModel(model.operator, replies, model.sides)

        # A late reply goes with the prices that it answered, not with the present ones.
        free = np.tile(~dso.left_out(), 2)
        wish = replies - free * dso.answered_prices / rho
        if (best := _nearest_plan(model, wish, free, rho, np.flatnonzero(plan.multipliers))) is None:
            dso.trouble = "no output of its DERs would keep the limits in its model of the feeder"
            return
        apart, moved, plan = abs(best.target - replies).max(), abs(best.target - plan.target).max(), best

        residual = max(apart, rho * moved)
        if params.model == "ac":
            violation = model.operator.limits.violation(model.flow.readings)
            residual = max(residual, violation, abs(replies - model.point).max())
        if dso.settled(residual, params.tolerance):
            return
        if changes_left and dso.rounds % 2 == 0:
            factor = 2 if apart > 10 * moved else 0.5 if moved > 10 * apart else 1
            balanced = min(max(rho * factor, params.rho / _RHO_RANGE), params.rho * _RHO_RANGE)
            rho, changes_left = balanced, changes_left - (balanced != rho)


def _nearest_plan(
    model: LinearModel, wish: Floats, free: np.ndarray, rho: float, working: Integers
) -> Plan | None:
    """Minimise the import's cost + rho/2·‖z − wish‖² over the `free` entries, subject to the model's rows.

    In coordinates that make the cost a sphere this is a least-distance problem, whose dual is a
    non-negative least-squares one. Rows join `working` as they are broken. None if they cannot all hold.
    """
    costs, slopes = model.operator.import_costs, model.supply_slopes * free
    _, singular, axes = np.linalg.svd(np.sqrt(costs.slope)[:, None] * slopes, full_matrices=False)
    axes, shrink = axes * free, 1 / np.sqrt(rho + singular**2) - 1 / np.sqrt(rho)

    def whiten(vectors: Floats) -> Floats:
        """Multiply by the inverse square root of the Hessian, which is rho·I and a term of rank two."""
        return np.asarray(vectors / np.sqrt(rho) + (vectors @ axes.T * shrink) @ axes)

    supply = supply_in(model.flow.readings) + model.supply_slopes @ (wish - model.point)
    target = unlimited = wish - whiten(whiten(costs.marginal(supply) @ slopes))
    readings = model.readings(unlimited)
    excess = beyond = model.excess(readings)
    multipliers, rows = np.zeros(len(model)), np.empty((0, len(wish)))
    while True:
        if len(working):
            rows = np.vstack([rows, whiten(model.rows(working[len(rows) :]) * free)])
            if (duals := _least_distance(rows, beyond[working])) is None:
                return None
            multipliers[working], target = duals, unlimited - whiten(duals @ rows)
            readings = model.readings(target)
            excess = model.excess(readings)
            excess[working] = 0
        if not (added := model.worst_rows(excess - _ROW_TOLERANCE, _ADDED_AT_ONCE)).size:
            return Plan(target, costs.marginal(supply_in(readings)), multipliers)
        working = np.concatenate([working, added])


def _least_distance(rows: Floats, excess: Floats) -> Floats | None:
    """The multipliers of min ‖w‖²/2 subject to rows·w + excess ≤ 0, by Lawson and Hanson's method."""
    norms = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
    distances = excess / norms
    if (farthest := distances.max()) <= 0:
        return np.zeros(len(rows))
    if farthest > 1e12:
        return None
    matrix = np.vstack([rows.T / norms, np.maximum(distances / farthest, -1e12)])
    shares, misfit = nnls(matrix, np.eye(1, len(matrix), len(matrix) - 1)[0], maxiter=100 * len(rows))
    return None if misfit < 1e-7 else np.asarray(shares * farthest / (misfit**2 * norms))
