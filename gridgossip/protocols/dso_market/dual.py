"""The DSO's rules that quote prices alone: the paper's dual gradient, and the same with momentum.

Both climb the dual function in y = (λ, μ): the marginal cost of the import, and the limits' multipliers.
"""

import math
from collections.abc import Callable

import numpy as np

from gridgossip.agents.dso import DSO
from gridgossip.arrays import Floats
from gridgossip.grid.feeder.linear import LinearModel
from gridgossip.grid.feeder.problem import supply_in
from gridgossip.networks.agent import Behaviour
from gridgossip.protocols.dso_market.params import DsoParams
from gridgossip.protocols.dso_market.scales import TOLERANCE, residual_units

_SMALLEST_NORM = 1e-6  # squared; a row that hardly responds gets no endless step

Climb = Callable[[DSO, DsoParams, LinearModel, Floats, float], Behaviour[Floats]]


def plain(dso: DSO, params: DsoParams) -> Behaviour[None]:
    return _clear(dso, params, _gradient_steps, np.zeros(2))


def accelerated(dso: DSO, params: DsoParams) -> Behaviour[None]:
    return _clear(dso, params, _momentum_steps, dso.model.operator.import_costs.price)


def _gradient_steps(
    dso: DSO, params: DsoParams, model: LinearModel, y: Floats, tolerance: float
) -> Behaviour[Floats]:
    """The paper's (16), with its signs corrected."""
    given = params.steps
    steps = np.concatenate(
        [[given.p, given.q], np.array([given.vmax, given.vmin, given.current])[model.kind]]
    )
    if given.scaled:
        steps[2:] /= np.maximum(model.squared_norms[2:], _SMALLEST_NORM)
    steps /= given.divisor
    while True:
        slope = _dual_slope(model, y, (yield from _measure(dso, model, y)))
        if _settled(dso, params, y, slope, tolerance):
            return y
        y = y + steps * slope
        y[2:] = np.maximum(y[2:], 0)


def _momentum_steps(
    dso: DSO, params: DsoParams, model: LinearModel, y: Floats, tolerance: float
) -> Behaviour[Floats]:
    """FISTA with backtracking, which finds its own step, and a restart when momentum points downhill."""
    price, slope = model.operator.import_costs
    weights = 1 / np.maximum(model.squared_norms, _SMALLEST_NORM)
    ahead, step, theta = y, 1.0, 1.0
    while True:
        at_ahead = yield from _measure(dso, model, ahead)
        if _settled(dso, params, ahead, _dual_slope(model, ahead, at_ahead), tolerance):
            return ahead
        step *= 1.1
        while True:
            steps = step * weights
            trial = ahead + steps * at_ahead
            trial[:2] = (slope * trial[:2] + steps[:2] * price) / (slope + steps[:2])
            trial[2:] = np.maximum(trial[2:], 0)
            at_trial = yield from _measure(dso, model, trial)
            if _settled(dso, params, trial, _dual_slope(model, trial, at_trial), tolerance):
                return trial
            move = trial - ahead
            if (at_ahead - at_trial) @ move <= move @ (move / weights) / (2 * step):
                break
            step /= 2
        if move @ ((trial - y) / weights) < 0:
            theta = 1.0
        next_theta = (1 + math.sqrt(1 + 4 * theta**2)) / 2
        ahead, y, theta = trial + (theta - 1) / next_theta * (trial - y), trial, next_theta


def _measure(dso: DSO, model: LinearModel, y: Floats) -> Behaviour[Floats]:
    """Hold a round at y. Return the import and the rows' excess that the replies would cause."""
    weights = model.weights(y[:2], y[2:])
    readings = model.readings((yield from dso.ask(model, weights, model.prices(weights))))
    return np.concatenate([supply_in(readings), model.excess(readings)])


def _dual_slope(model: LinearModel, y: Floats, measured: Floats) -> Floats:
    """The measurement, less what the substation would choose to import at λ."""
    price, slope = model.operator.import_costs
    return np.concatenate([measured[:2] - (y[:2] - price) / slope, measured[2:]])


def _settled(dso: DSO, params: DsoParams, y: Floats, slope: Floats, tolerance: float) -> bool:
    """The residual is 0 when supply meets demand, all limits hold, and only binding ones have a price."""
    mw, price = residual_units(dso, params)
    parts = np.concatenate([slope[:2] / mw, np.minimum(y[2:] / price, -slope[2:] / mw)])
    return dso.settled(float(abs(parts).max()), tolerance)


def _clear(dso: DSO, params: DsoParams, climb: Climb, energy: Floats) -> Behaviour[None]:
    """Clear the linear market. In the AC model, linearise again and repeat until the dispatch stays put."""
    model, tolerance = dso.model, params.tolerance or TOLERANCE
    y = np.concatenate([energy, np.zeros(len(model))])
    if params.model == "linear":
        yield from climb(dso, params, model, y, tolerance)
        return
    # Rows are in p.u., and an overload counts as a share of its rating.
    smallest = model.operator.limits.scale.min(initial=1)
    share, gap = 1.0, np.zeros(len(model.point))
    while True:
        finest = tolerance / 2 * min(1.0, smallest / residual_units(dso, params)[0])
        y = yield from climb(dso, params, model, y, finest)
        last_gap, gap = gap, dso.replies - model.point
        if abs(gap).max() < tolerance * residual_units(dso, params)[0]:
            return
        # Prices carry no curvature of the losses, so whole moves overshoot where costs are flat.
        if gap @ last_gap < -0.5 * last_gap @ last_gap:
            share /= 2
        model = model.towards(model.point + share * gap)
