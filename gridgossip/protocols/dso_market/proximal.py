"""The DSO's proximal rule: ADMM between the feeder's limits and the DERs' costs. It needs no step size."""

import math

import numpy as np

from gridgossip.agents.dso import DSO
from gridgossip.arrays import Floats
from gridgossip.grid.feeder.limits import Kind
from gridgossip.grid.feeder.linear import LinearModel
from gridgossip.grid.feeder.problem import supply_in
from gridgossip.networks.agent import Behaviour
from gridgossip.protocols.dso_market.params import MarketParams
from gridgossip.protocols.dso_market.plan import Plan, nearest_plan

_RHO_RANGE = (1e-3, 1e3)  # times its first value
_RHO_CHANGES = 200  # ADMM is sure to converge only once its weights rest
_ROUNDING = 1e-9
_CURVATURE_ROUNDS = 10
_CURVATURE_MARGIN = 1.25  # too much only slows the outputs, while too little can make them flip for ever
_MOST_SIDES = 512
_BEARABLE_WASTE = 1e-4  # of the import's cost
_REVIEW_ROUNDS = 200


class Stiffness:
    """The weight rho that pulls each output towards its target.

    An output at a limit needs a high one, or its price crawls. One between its limits needs a low one, or the
    output crawls. So each adapts alone, to balance its own two residuals.
    """

    def __init__(self, first: float, count: int) -> None:
        self.rho = np.full(count, first)
        self._first, self._changes_left = first, np.full(count, _RHO_CHANGES)

    def balance(self, apart: Floats, moved: Floats) -> None:
        up, down = apart > 10 * moved + _ROUNDING, moved > 10 * apart + _ROUNDING / self.rho
        factors = np.select([self._changes_left == 0, up, down], [1, 2, 0.5], 1)
        balanced = np.clip(self.rho * factors, *np.multiply(self._first, _RHO_RANGE))
        self._changes_left -= balanced != self.rho
        self.rho = balanced

    def stop_adapting(self) -> None:
        """Go back to the first weight for good, since one that adapts to stale replies goes astray."""
        self.rho, self._changes_left[:] = np.full(len(self.rho), self._first), 0


def proximal(dso: DSO, params: MarketParams) -> Behaviour[None]:
    model, count, ac = dso.model, len(dso.replies), params.model == "ac"
    stiffness, curvature = Stiffness(params.rho, count), np.zeros((count, count))
    plan = Plan(model.point, np.zeros(2), np.zeros(len(model)))
    while True:
        weights = model.weights(plan.energy, plan.multipliers)
        prices = model.prices(weights) - curvature @ (plan.target - model.point)
        replies = yield from dso.ask(model, weights, prices, plan.target, stiffness.rho)
        if not dso.up_to_date():
            stiffness.stop_adapting()
        if ac:
            model = model.towards(replies)
            if dso.rounds % _CURVATURE_ROUNDS == 0:
                curvature = _CURVATURE_MARGIN * model.curvature(weights)

        # A late reply goes with the prices that it answered, not with the present ones.
        rho = stiffness.rho
        give = np.tile(~dso.left_out(), 2) / rho
        wish = replies - give * dso.answered_prices
        best = nearest_plan(model, curvature, wish, give, np.flatnonzero(plan.multipliers))
        while best is None and _may_refine(model, params):
            model, plan = _refine(model, plan)
            best = nearest_plan(model, curvature, wish, give, np.flatnonzero(plan.multipliers))
        if best is None:
            dso.trouble = "no output of its DERs would keep the limits in its model of the feeder"
            return
        apart, moved, plan = abs(best.target - replies), abs(best.target - plan.target), best

        # A price moves by rho·apart, and must settle to ten times the tolerance.
        residual = float(np.max([apart, rho * moved, rho * apart / 10]))
        if ac:
            violation = model.operator.limits.violation(model.flow.readings)
            residual = max(residual, violation, abs(replies - model.point).max())
        settled = dso.settled(residual, params.tolerance)
        review = settled or dso.rounds % _REVIEW_ROUNDS == 0
        if review and _may_refine(model, params) and _wasteful(model, plan):
            model, plan = _refine(model, plan)
        elif settled:
            return
        if dso.rounds % 2 == 0:
            stiffness.balance(apart, moved)


def _may_refine(model: LinearModel, params: MarketParams) -> bool:
    return params.sides is None and (model.sides or _MOST_SIDES) < _MOST_SIDES


def _wasteful(model: LinearModel, plan: Plan) -> bool:
    """Whether the room between the polygons and their circles is worth much, at the present multipliers."""
    assert model.sides
    operator, rated = model.operator, model.kind == Kind.CURRENT
    rent = plan.multipliers[rated] @ operator.limits.level[model.limit[rated]]
    cost = operator.import_costs.total(supply_in(model.flow.readings))
    return bool(rent * (1 - math.cos(math.pi / model.sides)) > _BEARABLE_WASTE * max(abs(cost), 1))


def _refine(model: LinearModel, plan: Plan) -> tuple[LinearModel, Plan]:
    """Give each polygon four times the sides. Every fourth new row faces the way of an old one."""
    assert model.sides
    finer = LinearModel(model.operator, model.point, 4 * model.sides)
    multipliers, first = np.zeros(len(finer)), np.count_nonzero(model.kind != Kind.CURRENT)
    multipliers[:first], multipliers[first::4] = plan.multipliers[:first], plan.multipliers[first:]
    return finer, plan._replace(multipliers=multipliers)
