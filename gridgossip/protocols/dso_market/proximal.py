"""The DSO's proximal rule: ADMM between the feeder's limits and the DERs' costs. It needs no step size."""

import numpy as np

from gridgossip.agents.dso import DSO
from gridgossip.arrays import Floats
from gridgossip.networks.agent import Behaviour
from gridgossip.protocols.dso_market.params import DsoParams
from gridgossip.protocols.dso_market.plan import Plan, nearest_plan
from gridgossip.protocols.dso_market.polygons import may_refine, refine, refined_if_wasteful, with_room
from gridgossip.protocols.dso_market.scales import TOLERANCE, first_rho, residual_units

_RHO_RANGE = (1e-3, 1e3)  # times its first value
_RHO_CHANGES = 200  # ADMM is sure to converge only once its weights rest
_ROUNDING = 1e-9
_CURVATURE_ROUNDS = 10
_CURVATURE_MARGIN = 1.25  # too much only slows the outputs, while too little can make them flip for ever
_REVIEW_ROUNDS = 200


class Stiffness:
    """The weight rho that pulls each output towards its target.

    An output at a limit needs a high one, or its price crawls. One between its limits needs a low one, or the
    output crawls. So each adapts alone, to balance its own two residuals.
    """

    def __init__(self, first: float, count: int) -> None:
        self.rho = np.full(count, first)
        self._first, self._changes_left = first, np.full(count, _RHO_CHANGES)

    def balance(self, apart: Floats, moved: Floats, mw: float, price: float) -> None:
        up, down = apart > 10 * moved + _ROUNDING * mw, moved > 10 * apart + _ROUNDING * price / self.rho
        factors = np.where(self._changes_left == 0, 1, np.where(up, 2, np.where(down, 0.5, 1)))
        balanced = np.clip(self.rho * factors, *np.multiply(self._first, _RHO_RANGE))
        self._changes_left -= balanced != self.rho
        self.rho = balanced

    def stop_adapting(self) -> None:
        """Go back to the first weight for good, since one that adapts to stale replies goes astray."""
        self.rho, self._changes_left[:] = np.full(len(self.rho), self._first), 0


def proximal(dso: DSO, params: DsoParams) -> Behaviour[None]:
    model, count, ac = with_room(dso.model, params), len(dso.replies), params.model == "ac"
    stiffness, curvature = Stiffness(first_rho(model, params), count), np.zeros((count, count))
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
        while best is None and may_refine(model, params):
            model, multipliers = refine(model, plan.multipliers)
            plan = plan._replace(multipliers=multipliers)
            best = nearest_plan(model, curvature, wish, give, np.flatnonzero(plan.multipliers))
        if best is None:
            dso.trouble = "no output of its DERs would keep the limits in its model of the feeder"
            return
        apart, moved, plan = abs(best.target - replies), abs(best.target - plan.target), best

        # A price moves by rho·apart, and must settle to ten times the tolerance.
        mw, price = residual_units(dso, params)
        residual = float(np.max([apart / mw, rho * moved / price, rho * apart / (10 * price)]))
        if ac:
            violation = model.operator.limits.violation(model.flow.readings)
            residual = max(residual, violation, abs(replies - model.point).max() / mw)
        settled = dso.settled(residual, params.tolerance or TOLERANCE)
        review, outputs = settled or dso.rounds % _REVIEW_ROUNDS == 0, dso.largest_outputs()
        if review and (finer := refined_if_wasteful(model, params, plan.energy, plan.multipliers, outputs)):
            model, plan = finer[0], plan._replace(multipliers=finer[1])
        elif settled:
            return
        if dso.rounds % 2 == 0:
            stiffness.balance(apart, moved, mw, price)
