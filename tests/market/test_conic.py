"""The solvers' answers are checked, and a failure at the finest setting is not the end."""

from types import SimpleNamespace

import clarabel
import numpy as np
import pytest
from scipy import sparse

from gridgossip.grid.conic import ConicProgram
from gridgossip.grid.market.program import Program

# Minimise x²/2 + y²/2 with x + y = 4 and x ≤ 1. Then y = 3, and the multipliers are -3 and 2.
PROGRAM = ConicProgram(
    sparse.eye_array(2, format="csc"),
    np.zeros(2),
    sparse.csc_array([[1.0, 1], [1, 0]]),
    np.array([4.0, 1]),
    1,
)


@pytest.mark.parametrize(
    ("values", "multipliers", "optimal"),
    [
        ([1, 3], [-3, 2], True),
        ([2, 2], [-2, 0], False),  # beyond the bound
        ([0.5, 3.5], [-3.5, 3], False),  # a slack bound has a price
        ([1, 3], [-3, 1], False),  # not stationary
        ([1, np.nan], [-3, 2], False),
    ],
)
def test_each_condition_of_an_optimum_is_checked(values, multipliers, optimal):
    assert PROGRAM.is_optimal(np.array(values, float), np.array(multipliers, float)) == optimal


def test_a_wrong_answer_is_not_believed_and_a_looser_setting_is_tried(monkeypatch):
    real = clarabel.DefaultSolver
    wrong = SimpleNamespace(status=clarabel.SolverStatus.Solved, x=[2, 2], z=[-2, 0], obj_val=4)

    def solver(*arguments):
        return SimpleNamespace(solve=lambda: wrong) if arguments[-1].tol_feas < 1e-9 else real(*arguments)

    monkeypatch.setattr(clarabel, "DefaultSolver", solver)
    assert PROGRAM.solve().values == pytest.approx([1, 3], abs=1e-6)


@pytest.mark.parametrize("curvature", [0, 1e-9, 1e-3])
@pytest.mark.parametrize("price", [1e-6, 1, 1e5])
@pytest.mark.parametrize("mw", [1e-7, 1, 1e5])
def test_a_near_tie_is_resolved_at_any_scale(mw, price, curvature):
    program = Program()
    costs = price * np.array([10, 10.01])
    x = program.variables(0, [3 * mw, np.inf], costs, curvature=np.array([curvature * price / mw, 0]))
    row = program.require([(x, [[1, 1]])], equal_to=4 * mw)
    solution = program.solve()
    assert solution.values / mw == pytest.approx([3, 1], abs=1e-6)
    assert solution.duals[row] / price == pytest.approx([10.01], abs=1e-7)
