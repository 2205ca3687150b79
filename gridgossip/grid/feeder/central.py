"""The market cleared by one party that knows everything: the reference for the agents' answer."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridgossip.arrays import Floats, Integers, Phasors
from gridgossip.errors import InfeasibleError, SolverError
from gridgossip.grid.conic import ConicProgram
from gridgossip.grid.feeder.limits import Kind
from gridgossip.grid.feeder.linear import LinearModel
from gridgossip.grid.feeder.problem import Fleet, supply_in

_FEASIBLE = 1e-8
_STILL = 1e-7  # of the widest range of an output
_STILL_COST = 1e-9  # of what that range is worth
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
            # A search that crawls, as where the problem is not convex, settles for less.
            if program.changes_nothing(goal, 10.0 ** min(step // 10, 4)) and violation < _FEASIBLE:
                return optimum
        else:
            goal = program.least_violating()
            if operator.limits.violation(model.readings(goal)) > (1 - 1e-4) * violation:
                raise program.infeasible(model.point, "under the AC power flow")
        # Whole steps converge within ten or so. Shorter ones break a cycle.
        share = min(1, 10 / (step + 1))
        model, working = model.towards(model.point + share * (goal - model.point)), program.working
    raise SolverError(f"the AC optimum of {operator.feeder.grid.name} was not found in {_MAX_STEPS} steps.")


def improvement(model: LinearModel, fleet: Fleet, dispatch: Floats, curvature: Floats) -> Floats | None:
    """The Newton step from a dispatch towards the nearest optimum under the model's rows, if they can hold.

    `curvature` is added to that of the costs. Where several dispatches are optimal, it picks the nearest.
    """
    optimum = _Program(model, fleet, circles=False).cheapest(curvature, around=dispatch)
    return None if optimum is None else optimum.dispatch - dispatch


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
        self._mw = float((fleet.high - fleet.low).max()) or 1.0
        prices = np.concatenate([energy, fleet.costs.marginal(fleet.low), fleet.costs.marginal(fleet.high)])
        self._worth = self._mw * float(abs(energy).max() or abs(prices).max() or 1.0)
        """The solver works in units of the widest range of an output, and of what that is worth in $/h."""

    def cheapest(self, curvature: Floats | float = 0.0, around: Floats | None = None) -> Optimum | None:
        """`curvature` charges for moving from the model's point, or from the dispatch `around`."""
        model, costs = self._model, self._model.operator.import_costs
        slopes = model.supply_slopes
        hessian = np.diag(self._fleet.costs.slope) + slopes.T * costs.slope @ slopes + curvature
        gradient = self._gradient - (0 if around is None else np.dot(curvature, around - model.point))
        if (found := self._solve(hessian, gradient, elastic=False)) is None:
            return None
        dispatch, multipliers, on_circles = found
        weights = model.weights(costs.marginal(supply_in(model.readings(dispatch))), multipliers)
        return Optimum(dispatch, model, weights + on_circles)

    def least_violating(self) -> Floats:
        count = len(self._gradient)
        # The slight curvature keeps the DERs that do not matter where they are.
        found = self._solve(1e-6 / self._mw**2 * np.eye(count), np.zeros(count), elastic=True)
        if found is None:
            raise SolverError("the central solver failed on the feeder's limits. Check their units.")
        return found[0]

    def changes_nothing(self, dispatch: Floats, looseness: float) -> bool:
        """Whether a move is none, or leaves the cost as it is, as among optima that are equally good."""
        move = dispatch - self._model.point
        return bool(
            abs(move).max() < _STILL * self._mw
            or abs(self._gradient @ move) <= looseness * _STILL_COST * self._worth
        )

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
        mw, unit = self._mw, 1.0 if elastic else self._worth
        hessian = sparse.csc_matrix(np.triu(np.pad(hessian * mw**2 / unit, (0, 1))))
        gradient = np.append(gradient * mw / unit, 1)
        while True:
            flat, circles = (self.working[self._round[self.working] == kind] for kind in (False, True))
            matrix, bounds, sizes = self._constraints(flat, circles, elastic)
            linear = len(bounds) - 3 * len(circles)
            answer = ConicProgram(hessian, gradient, matrix, bounds, circles=len(circles)).solve(1e-14)
            if answer is None:
                return None
            dispatch = np.clip(model.point + mw * answer.values[:count], fleet.low, fleet.high)
            excess = self._excess(dispatch) - elastic * answer.values[count] - _FEASIBLE / 10
            excess[self.working] = 0
            if not (added := model.worst_rows(excess, _ADDED_AT_ONCE)).size:
                break
            self.working = np.concatenate([self.working, added])

        duals = unit * answer.multipliers / sizes
        multipliers, weights = np.zeros(len(model)), np.zeros(len(model.flow.readings), complex)
        multipliers[flat] = duals[linear - len(flat) : linear]
        weights[model.operator.limits.reading[model.limit[circles]]] = (
            -duals[linear + 1 :: 3] - 1j * duals[linear + 2 :: 3]
        )
        return dispatch, multipliers, weights

    def _constraints(self, flat: Integers, circles: Integers, elastic: bool) -> tuple[Any, Floats, Floats]:
        """The matrix and bounds of a `ConicProgram`, and the size by which each row was divided."""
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
        matrix = np.vstack(blocks) * np.append(np.full(len(model.point), self._mw), 1)
        outputs = np.full(2 * len(model.point), self._mw)
        sizes = np.concatenate([outputs, [1], self._scale[flat], self._scale[circles].repeat(3)])
        return sparse.csc_matrix(matrix / sizes[:, None]), np.concatenate(bounds) / sizes, sizes
