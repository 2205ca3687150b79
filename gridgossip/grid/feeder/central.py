"""The market cleared by one party that knows everything: the reference for the agents' answer."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridgossip.arrays import Floats, Integers
from gridgossip.errors import InfeasibleError, SolverError
from gridgossip.grid.feeder.flow import Phasors
from gridgossip.grid.feeder.limits import Kind
from gridgossip.grid.feeder.linear import LinearModel
from gridgossip.grid.feeder.problem import Fleet, supply_in

_FEASIBLE = 1e-8
_STILL_MW = 1e-7
_STILL_COST = 1e-9  # of the turnover
_MAX_STEPS = 100
_ADDED_AT_ONCE = 30


class Optimum(NamedTuple):
    dispatch: Floats
    model: LinearModel
    weights: Phasors
    """The multipliers, as `LinearModel.weights` gives them."""


def solve_linear(model: LinearModel, fleet: Fleet) -> Optimum:
    """The least-cost dispatch under the model's rows. Raises `InfeasibleError` if there is none."""
    program = _Program(model, fleet, circles=False)
    if (optimum := program.cheapest()) is None:
        raise program.infeasible(program.least_violating(), "in the linear model")
    return optimum


def solve_ac(model: LinearModel, fleet: Fleet) -> Optimum:
    """The AC optimal power flow, by Newton steps on its optimality conditions, from the model's point.

    Like any AC optimum it is local, and so is the finding that no dispatch keeps the limits.
    """
    operator = model.operator
    model = model.towards(np.clip(model.point, fleet.low, fleet.high))
    energy = operator.import_costs.marginal(supply_in(model.flow.readings))
    weights, working = model.weights(energy, np.zeros(len(model))), np.empty(0, np.int64)
    for step in range(_MAX_STEPS):
        program = _Program(model, fleet, circles=True, working=working)
        violation = operator.limits.violation(model.flow.readings)
        if optimum := program.cheapest(model.curvature(weights)):
            goal, weights = optimum.dispatch, optimum.weights
            still = abs(goal - model.point).max() < _STILL_MW or program.saves_nothing(goal)
            if still and violation < _FEASIBLE:
                return optimum
        else:
            goal = program.least_violating()
            if operator.limits.violation(model.readings(goal)) > (1 - 1e-4) * violation:
                raise program.infeasible(model.point, "under the AC power flow")
        # Whole steps converge within ten or so. Shorter ones break a cycle.
        share = min(1, 10 / (step + 1))
        model, working = model.towards(model.point + share * (goal - model.point)), program.working
    raise SolverError(f"the AC optimum of {operator.feeder.grid.name} was not found in {_MAX_STEPS} steps.")


class _Program:
    """A convex program in the move from the model's point. It takes in a limit only once that is broken.

    With `circles`, a rating bounds the magnitude of the linearised current, and not just its row.
    """

    def __init__(
        self, model: LinearModel, fleet: Fleet, circles: bool, working: Integers | None = None
    ) -> None:
        self._model, self._fleet = model, fleet
        self._round = circles & (model.kind == Kind.CURRENT)
        self._scale = model.operator.limits.scale[model.limit]
        self.working = np.empty(0, np.int64) if working is None else working
        energy = model.operator.import_costs.marginal(supply_in(model.flow.readings))
        self._gradient = fleet.costs.marginal(model.point) + energy @ model.supply_slopes
        traded = abs(model.flow.injection).sum() + abs(model.point).sum()
        self._turnover = max(float(abs(energy).max() * traded), 1.0)
        """About what all the power on the feeder is worth, in $/h."""

    def cheapest(self, curvature: Floats | float = 0.0) -> Optimum | None:
        model, costs = self._model, self._model.operator.import_costs
        slopes = model.supply_slopes
        hessian = np.diag(self._fleet.costs.slope) + slopes.T * costs.slope @ slopes + curvature
        if (found := self._solve(hessian, self._gradient, elastic=False)) is None:
            return None
        dispatch, multipliers, on_circles = found
        weights = model.weights(costs.marginal(supply_in(model.readings(dispatch))), multipliers)
        return Optimum(dispatch, model, weights + on_circles)

    def least_violating(self) -> Floats:
        count = len(self._gradient)
        # The slight curvature keeps the DERs that do not matter where they are.
        found = self._solve(1e-6 * np.eye(count), np.zeros(count), elastic=True)
        if found is None:
            raise SolverError("the central solver failed on the feeder's limits. Check their units.")
        return found[0]

    def saves_nothing(self, dispatch: Floats) -> bool:
        """Whether a move leaves the cost as it is, as among optima that are equally good."""
        return bool(abs(self._gradient @ (dispatch - self._model.point)) <= _STILL_COST * self._turnover)

    def infeasible(self, nearest: Floats, where: str) -> Exception:
        excess = self._excess(nearest)
        if excess.max(initial=0) < _FEASIBLE:
            return SolverError("the central solver failed on the costs. Check their units.")
        worst = self._model.operator.limits.describe_excess(self._model.limit[excess.argmax()], excess.max())
        return InfeasibleError(f"No dispatch keeps the limits {where}: the nearest breaks {worst}.")

    def _excess(self, dispatch: Floats) -> Floats:
        model = self._model
        readings = model.readings(dispatch)
        exact = model.operator.limits.excess(readings)[model.limit]
        return np.where(self._round, exact, model.excess(readings) / self._scale)

    def _solve(
        self, hessian: Floats, gradient: Floats, elastic: bool
    ) -> tuple[Floats, Floats, Phasors] | None:
        """The dispatch, the rows' multipliers and the circles' weights; None if the limits cannot hold.

        The last variable loosens every limit. It is minimised if `elastic`, and otherwise does nothing.
        """
        model, fleet, count = self._model, self._fleet, len(gradient)
        unit = 1.0 if elastic else self._turnover
        objective = sparse.csc_matrix(np.triu(np.pad(hessian / unit, (0, 1)))), np.append(gradient / unit, 1)
        while True:
            flat, circles = (self.working[self._round[self.working] == kind] for kind in (False, True))
            matrix, bounds = self._constraints(flat, circles, elastic)
            linear = len(bounds) - 3 * len(circles)
            if (answer := _solve_cone_program(objective, matrix, bounds, len(circles))) is None:
                return None
            dispatch = np.clip(model.point + answer.x[:count], fleet.low, fleet.high)
            excess = self._excess(dispatch) - elastic * answer.x[count] - _FEASIBLE / 10
            excess[self.working] = 0
            if not (added := model.worst_rows(excess, _ADDED_AT_ONCE)).size:
                break
            self.working = np.concatenate([self.working, added])

        duals = unit * np.array(answer.z)
        multipliers, weights = np.zeros(len(model)), np.zeros(len(model.flow.readings), complex)
        multipliers[flat] = duals[linear - len(flat) : linear]
        weights[model.operator.limits.reading[model.limit[circles]]] = (
            -duals[linear + 1 :: 3] - 1j * duals[linear + 2 :: 3]
        )
        return dispatch, multipliers, weights

    def _constraints(self, flat: Integers, circles: Integers, elastic: bool) -> tuple[Any, Floats]:
        """As Clarabel wants them: bounds − matrix·variables lies in the cones."""
        model, fleet, limits = self._model, self._fleet, self._model.operator.limits
        identity, give = np.eye(len(model.point) + 1), -float(elastic) * self._scale
        blocks = [identity[:-1], -identity, np.column_stack([model.rows(flat), give[flat]])]
        bounds = [fleet.high - model.point, model.point - fleet.low, np.zeros(1)]
        bounds.append(-model.excess(model.flow.readings)[flat])
        for row in circles:
            limit = model.limit[row]
            now, slopes = model.flow.readings[limits.reading[limit]], model.slopes[limits.reading[limit]]
            blocks += [give[row] * identity[-1], np.append(-slopes.real, 0), np.append(-slopes.imag, 0)]
            bounds.append(np.array([limits.level[limit], now.real, now.imag]))
        return sparse.csc_matrix(np.vstack(blocks)), np.concatenate(bounds)


def _solve_cone_program(objective: tuple[Any, Floats], matrix: Any, bounds: Floats, circles: int) -> Any:
    """Clarabel's answer, as exact as it can make it, or None if it finds none."""
    import clarabel

    cones = [clarabel.NonnegativeConeT(len(bounds) - 3 * circles)] + [clarabel.SecondOrderConeT(3)] * circles
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-14
    settings.tol_feas = 1e-12
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-6
    answer = clarabel.DefaultSolver(*objective, matrix, bounds, cones, settings).solve()
    return answer if str(answer.status) in ("Solved", "AlmostSolved") else None
