"""Linear, quadratic and mixed-integer programs, built a block at a time and solved with their duals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from gridgossip.arrays import Floats, Integers
from gridgossip.errors import InfeasibleError, SolverError

Term = tuple[Integers, Any]
"""Some variables, and a dense or sparse matrix with a column for each."""

_GAP = 1e-8
_MAX_TANGENT_ROUNDS = 100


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
    return _quadratic(problem) if problem.curvature.any() else _linear(problem)


def _linear(problem: _Problem) -> Solution:
    low, high, cost, _, matrix, side, equal = problem
    found = linprog(
        cost,
        matrix[~equal],
        side[~equal],
        matrix[equal],
        side[equal],
        np.column_stack([low, high]),
        # Presolve can take a feasible set of one point, such as a corner of a bid, for an empty one.
        options={"presolve": False, "primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-9},
    )
    _check(found)
    duals = np.empty(len(side))
    duals[equal], duals[~equal] = found.eqlin.marginals, found.ineqlin.marginals
    return Solution(found.x, duals, found.fun)


def _quadratic(problem: _Problem) -> Solution:
    low, high, cost, curvature, matrix, side, equal = problem
    identity, fixed = sparse.eye_array(len(cost), format="csr"), low == high
    capped, floored = np.isfinite(high) & ~fixed, np.isfinite(low) & ~fixed
    equalities, inequalities = int(equal.sum() + fixed.sum()), int((~equal).sum())
    rows = sparse.vstack(
        [matrix[equal], identity[fixed], matrix[~equal], identity[capped], -identity[floored]]
    )
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-7
    found = clarabel.DefaultSolver(
        sparse.diags_array(curvature, format="csc"),
        cost,
        rows.tocsc(),
        np.concatenate([side[equal], low[fixed], side[~equal], high[capped], -low[floored]]),
        [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(rows.shape[0] - equalities)],
        settings,
    ).solve()
    if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        _linear(problem)  # the simplex method is the better judge of whether there is a solution at all
        raise SolverError(f"The dispatch failed ({found.status}). Check the scale of costs and limits.")
    multipliers, duals = -np.array(found.z), np.empty(len(side))
    duals[equal], duals[~equal] = multipliers[: equal.sum()], multipliers[equalities:][:inequalities]
    return Solution(np.clip(found.x, low, high), duals, found.obj_val)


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
