"""Linear, quadratic and mixed-integer programs, built a block at a time and solved with their duals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from gridgossip.arrays import Floats, Integers
from gridgossip.errors import InfeasibleError, SolverError
from gridgossip.grid.conic import ConicProgram

Term = tuple[Integers, Any]
"""Some variables, and a dense or sparse matrix with a column for each."""

_GAP = 1e-8
_MAX_TANGENT_ROUNDS = 100
_ACCEPTED = 1e-6  # of the terms in each condition of an optimum
_SIMPLEX_SETTINGS: tuple[dict[str, Any], ...] = (
    # Presolve can take a feasible set of one point, such as a corner of a bid, for an empty one.
    {"presolve": False, "primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-9},
    {},
)


class Solution(NamedTuple):
    values: Floats
    duals: Floats
    """For each row, the rise in cost per unit of its right-hand side."""
    cost: float


class Program:
    """Minimises the sum of cost·x + curvature·x²/2.

    >>> program = Program()
    >>> x = program.variables(0, [1, 5], cost=[2, 3])
    >>> row = program.require([(x, [[1, 1]])], equal_to=4)
    >>> solution = program.solve()
    >>> solution.values.tolist(), solution.duals[row].tolist()
    ([1.0, 3.0], [3.0])
    """

    def __init__(self) -> None:
        self._columns = [np.empty((5, 0))]
        self._entries = [np.empty((3, 0))]
        self._rows = [np.empty((2, 0))]
        self._width = self._height = 0

    def variables(
        self,
        low: ArrayLike,
        high: ArrayLike,
        cost: ArrayLike = 0.0,
        curvature: ArrayLike = 0.0,
        integer: bool = False,
    ) -> Integers:
        """Add as many variables as the longest argument has entries, and return their numbers."""
        block = np.array(np.broadcast_arrays(np.atleast_1d(low), high, cost, curvature, integer), float)
        self._columns.append(block)
        self._width += block.shape[1]
        return np.arange(self._width - block.shape[1], self._width)

    def require(
        self, terms: Sequence[Term], *, equal_to: ArrayLike | None = None, at_most: ArrayLike | None = None
    ) -> Integers:
        """Add rows on the sum of the terms, and return their numbers."""
        for variables, matrix in terms:
            if sparse.issparse(matrix):
                rows, columns, values = sparse.find(matrix)
            else:
                matrix = np.asarray(matrix, float)
                rows, columns = matrix.nonzero()
                values = matrix[rows, columns]
            self._entries.append(np.array([rows + self._height, variables[columns], values]))
        count = matrix.shape[0]
        sides = np.empty((2, count))
        sides[0], sides[1] = at_most if equal_to is None else equal_to, equal_to is not None
        self._rows.append(sides)
        self._height += count
        return np.arange(self._height - count, self._height)

    def solve(self) -> Solution:
        """With integers, the duals are those that hold once the integers are fixed at their best values."""
        rows, columns, values = np.hstack(self._entries)
        matrix = sparse.csr_array(
            (values, (rows.astype(np.int32), columns.astype(np.int32))), (self._height, self._width)
        )
        low, high, cost, curvature, integer = np.hstack(self._columns)
        side, equal = np.hstack(self._rows)
        problem = _Problem(low, high, cost, curvature, matrix, side, equal > 0)
        return _mixed(problem, integer > 0) if integer.any() else _continuous(problem)


class _Problem(NamedTuple):
    low: Floats
    high: Floats
    cost: Floats
    curvature: Floats
    matrix: Any
    side: Floats
    equal: np.ndarray


def _continuous(problem: _Problem) -> Solution:
    if not len(problem.cost):
        raise InfeasibleError("The program has no variables.")
    # The solvers' tolerances suit figures from 1 to 1000, so other problems are solved in units of their own.
    low, high, cost, curvature, matrix, side, equal = problem
    size = _unit(np.concatenate([low, high, side]))
    price = _unit(np.maximum(abs(cost), size * curvature))
    scaled = _Problem(
        low / size, high / size, cost / price, curvature * size / price, matrix, side / size, equal
    )
    values, duals, least = _quadratic(scaled) if curvature.any() else _linear(scaled)
    return Solution(values * size, duals * price, least * size * price)


def _unit(figures: Floats) -> float:
    """1, unless all these are small or most are large. A power of two scales them without rounding."""
    sizes = np.sort(abs(figures[np.isfinite(figures) & (figures != 0)]))
    if not sizes.size:
        return 1.0
    unit = sizes[-1] if sizes[-1] < 1 else max(1.0, sizes[len(sizes) // 4] / 100)
    return float(2 ** np.floor(np.log2(unit)))


def _linear(problem: _Problem) -> Solution:
    low, high, cost, _, matrix, side, equal = problem
    rows = matrix[~equal], side[~equal], matrix[equal], side[equal]
    for options in _SIMPLEX_SETTINGS:
        found = linprog(cost, *rows, np.column_stack([low, high]), options=options)
        if found.status == 0:
            duals = np.empty(len(side))
            duals[equal], duals[~equal] = found.eqlin.marginals, found.ineqlin.marginals
            if _is_optimal(problem, found.x, duals):
                return Solution(found.x, duals, found.fun)
        elif found.status == 2:
            break
    _check(found)
    raise SolverError("The dispatch that was found is no optimum. Check the scale of costs and limits.")


def _is_optimal(problem: _Problem, values: Floats, duals: Floats) -> bool:
    """Whether a linear program's rows hold, only tight ones have a price, and no variable would move."""
    low, high, cost, _, matrix, side, equal = problem
    pull, room = duals @ matrix, side - matrix @ values
    near = _ACCEPTED * max(1.0, abs(values).max())
    free = _ACCEPTED * max(1.0, abs(cost).max(), abs(pull).max())
    rows_hold = (room >= -near) & ((room <= near) | (~equal & (duals >= -free))) & (equal | (duals <= free))
    stay = ((cost - pull <= free) | (values <= low + near)) & (
        (pull - cost <= free) | (values >= high - near)
    )
    return bool(rows_hold.all() and stay.all())


def _quadratic(problem: _Problem) -> Solution:
    low, high, cost, curvature, matrix, side, equal = problem
    identity, fixed = sparse.eye_array(len(cost), format="csr"), low == high
    capped, floored = np.isfinite(high) & ~fixed, np.isfinite(low) & ~fixed
    equalities, inequalities = int(equal.sum() + fixed.sum()), int((~equal).sum())
    # Of the rows, the upper bounds and the lower bounds: the equalities first, and then the rest.
    kinds = np.concatenate([equal, fixed]), np.concatenate([~equal, capped, floored])
    chosen = np.concatenate([np.flatnonzero(kind) for kind in kinds])
    rows = sparse.vstack([matrix, identity, -identity], format="csr")[chosen]
    bounds = np.concatenate([side, high, -low])[chosen]
    hessian = sparse.diags_array(curvature, format="csc")
    found = ConicProgram(hessian, cost, rows.tocsc(), bounds, equalities).solve()
    if found is None:
        # The simplex method is the better judge of whether there is a solution at all.
        _linear(problem._replace(cost=0 * cost))
        raise SolverError("The solver found no optimal dispatch. Check the scale of costs and limits.")
    multipliers, duals = -found.multipliers, np.empty(len(side))
    duals[equal], duals[~equal] = multipliers[: equal.sum()], multipliers[equalities:][:inequalities]
    return Solution(np.clip(found.values, low, high), duals, found.cost)


def _mixed(problem: _Problem, integer: np.ndarray) -> Solution:
    """HiGHS takes no squares with integers, so tangents stand in for them until the bounds meet."""
    low, high, cost, curvature, matrix, side, equal = problem
    curved = np.flatnonzero(curvature)
    bend, count = curvature[curved], len(curved)
    pick = sparse.eye_array(len(cost), format="csr")[curved]
    widened = sparse.hstack([matrix, sparse.csr_array((len(side), count))])
    rows = [LinearConstraint(widened, np.where(equal, side, -np.inf), side)]
    points = list(np.linspace(low[curved], high[curved], 9)) if count else []
    best: Solution | None = None
    tried = set()
    for _ in range(_MAX_TANGENT_ROUNDS):
        for point in points:
            tangents = sparse.hstack([sparse.diags_array(bend * point) @ pick, -sparse.eye_array(count)])
            rows.append(LinearConstraint(tangents, ub=bend * point**2 / 2))
        found = milp(
            np.concatenate([cost, np.ones(count)]),
            integrality=np.pad(integer, (0, count)),
            bounds=Bounds(np.pad(low, (0, count)), np.pad(high, (0, count), constant_values=np.inf)),
            constraints=rows,
            options={"mip_rel_gap": _GAP},
        )
        _check(found)
        whole = np.where(integer, found.x[: len(cost)].round(), 0.0) + 0.0
        if best and whole.tobytes() in tried:  # its tangents are in, so its bound is its cost
            return best
        tried.add(whole.tobytes())
        fixed = _continuous(
            problem._replace(low=np.where(integer, whole, low), high=np.where(integer, whole, high))
        )
        best = fixed if best is None or fixed.cost < best.cost else best
        if not count or best.cost - found.fun <= _GAP * max(1.0, abs(best.cost)):
            return best
        points = [fixed.values[curved], found.x[curved]]
    raise SolverError(f"The dispatch did not settle in {_MAX_TANGENT_ROUNDS} rounds. Use coarser bids.")


def _check(found: Any) -> None:
    if found.status == 2:
        raise InfeasibleError("No point meets every constraint.")
    if found.status != 0:
        raise SolverError(f"The dispatch failed: {found.message} Check the scale of costs and limits.")
