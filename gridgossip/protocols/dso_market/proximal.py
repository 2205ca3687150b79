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

_RHO_RANGE = (1e-2, 1e3)  # times its first value
_RHO_CHANGES = 100  # ADMM is sure to converge only once its weights rest
_ROUNDING_MW = 1e-9
_ROW_TOLERANCE = 1e-10
_ADDED_AT_ONCE = 20


class Plan(NamedTuple):
    """The dispatch that the DSO would like, and the multipliers that go with it."""

    target: Floats
    energy: Floats
    multipliers: Floats


class Stiffness:
    """The weight rho that pulls each output towards its target.

    An output at a limit needs a high one, or its price crawls. One between its limits needs a low one, or the
    output crawls. So each adapts alone, to balance its own two residuals.
    """

    def __init__(self, first: float, count: int) -> None:
        self.rho = np.full(count, first)
        self._first, self._changes_left = first, np.full(count, _RHO_CHANGES)
        self._adapting = True

    def balance(self, apart: Floats, moved: Floats) -> None:
        if self._adapting:
            up, down = apart > 10 * moved + _ROUNDING_MW, moved > 10 * apart + _ROUNDING_MW
            factors = np.select([self._changes_left == 0, up, down], [1, 2, 0.5], 1)
            balanced = np.clip(self.rho * factors, *np.multiply(self._first, _RHO_RANGE))
            self._changes_left -= (balanced != self.rho) & (factors != 1)
            self.rho = balanced

    def stop_adapting(self) -> None:
        """Go back to the first weight, since one that adapts to stale replies goes astray."""
        if self._adapting:
            self.rho, self._adapting = np.full(len(self.rho), self._first), False

    def outweigh(self, move: Floats, price_drop: Floats) -> None:
        """Stay above the feeder's own curvature along a move. Below 1.5 times that, outputs flip for ever."""
        if abs(move).max() > _ROUNDING_MW:
            self.rho = np.maximum(self.rho, 2 * (price_drop @ move) / (move @ move))


def proximal(dso: DSO, params: MarketParams) -> Behaviour[None]:
    model, stiffness = dso.model, Stiffness(params.rho, len(dso.replies))
    plan = Plan(model.point, np.zeros(2), np.zeros(len(model)))
    while True:
        replies = yield from dso.ask(model, plan.energy, plan.multipliers, plan.target, stiffness.rho)
        if not dso.up_to_date():
            stiffness.stop_adapting()
        move = replies - model.point
        if params.model == "ac" and move.any():
            with suppress(SolverError):  # early replies may be more than the feeder can carry
                model = LinearModel(model.operator, replies, model.sides)

        # A late reply goes with the prices that it answered, not with the present ones.
        rho = stiffness.rho
        give = np.tile(~dso.left_out(), 2) / rho
        best = _nearest_plan(model, replies - give * dso.answered_prices, give, plan.multipliers.nonzero()[0])
        if best is None:
            dso.trouble = "no output of its DERs would keep the limits in its model of the feeder"
            return
        apart, moved, plan = abs(best.target - replies), abs(best.target - plan.target), best

        # A price moves by rho·apart, and must settle to ten times the tolerance.
        residual = np.max([apart, rho * moved, rho * apart / 10])
        if params.model == "ac":
            violation = model.operator.limits.violation(model.flow.readings)
            residual = max(residual, violation, abs(replies - model.point).max())
        if dso.settled(float(residual), params.tolerance):
            return
        if dso.rounds % 2 == 0:
            stiffness.balance(apart, moved)
        if model is not dso.model:
            stiffness.outweigh(move, dso.prices - model.prices(dso.weights))


def _nearest_plan(model: LinearModel, wish: Floats, give: Floats, working: Integers) -> Plan | None:
    """Minimise the import's cost + Σ (z − wish)²/(2·give) subject to the model's rows; None if they clash.

    In coordinates that make the cost a sphere this is a least-distance problem, whose dual is a
    non-negative least-squares one. Rows join `working` as they are broken.
    """
    costs, scale = model.operator.import_costs, np.sqrt(give)
    slopes = model.supply_slopes * scale
    _, singular, axes = np.linalg.svd(np.sqrt(costs.slope)[:, None] * slopes, full_matrices=False)
    shrink = 1 / np.sqrt(1 + singular**2) - 1

    def whiten(vectors: Floats) -> Floats:
        """Multiply by the inverse square root of the scaled Hessian: the identity and a term of rank two."""
        return np.asarray(vectors + (vectors @ axes.T * shrink) @ axes)

    supply = supply_in(model.flow.readings) + model.supply_slopes @ (wish - model.point)
    target = unlimited = wish - scale * whiten(whiten(costs.marginal(supply) @ slopes))
    readings = model.readings(unlimited)
    excess = beyond = model.excess(readings)
    multipliers, rows = np.zeros(len(model)), np.empty((0, len(wish)))
    while True:
        if len(working):
            rows = np.vstack([rows, whiten(model.rows(working[len(rows) :]) * scale)])
            if (duals := _least_distance(rows, beyond[working])) is None:
                return None
            multipliers[working], target = duals, unlimited - scale * whiten(duals @ rows)
            readings = model.readings(target)
            excess = model.excess(readings)
            excess[working] = 0
        if not (added := model.worst_rows(excess - _ROW_TOLERANCE, _ADDED_AT_ONCE)).size:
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
