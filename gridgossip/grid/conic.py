"""Convex programs by Clarabel. An answer is used only if it meets the conditions of an optimum."""

from typing import Any, NamedTuple

import clarabel
import numpy as np

from gridgossip.arrays import Floats

_PRECISIONS = (1e-12, 1e-10, 1e-8)
_ACCEPTED = 1e-6  # of the terms in each condition


class Optimum(NamedTuple):
    values: Floats
    multipliers: Floats
    cost: float


class ConicProgram(NamedTuple):
    """Minimise x·hessian·x/2 + gradient·x, where the slack bounds − matrix·x lies in the cones.

    The first `equalities` slacks are 0. The last come in `circles` threes (r, u, v), with r ≥ |u + jv|.
    Those between are not negative. The matrices are sparse by columns, and `hessian` is its upper triangle.
    """

    hessian: Any
    gradient: Floats
    matrix: Any
    bounds: Floats
    equalities: int = 0
    circles: int = 0

    def solve(self, finest_gap: float = _PRECISIONS[0]) -> Optimum | None:
        """As exactly as the solver can manage, or None if it finds no optimum at any setting."""
        cones = [
            clarabel.ZeroConeT(self.equalities),
            clarabel.NonnegativeConeT(len(self.bounds) - self.equalities - 3 * self.circles),
            *[clarabel.SecondOrderConeT(3)] * self.circles,
        ]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        for precision in _PRECISIONS:
            settings.tol_feas = precision
            settings.tol_gap_abs = settings.tol_gap_rel = precision * finest_gap / _PRECISIONS[0]
            found = clarabel.DefaultSolver(*self[:4], cones, settings).solve()
            if found.status == clarabel.SolverStatus.PrimalInfeasible:
                break
            if self.is_optimal(values := np.array(found.x), multipliers := np.array(found.z)):
                return Optimum(values, multipliers, found.obj_val)
        return None

    def is_optimal(self, values: Floats, multipliers: Floats) -> bool:
        """Whether these are feasible, stationary and complementary, whatever the solver says of them."""
        if not (abs(values) < 1e100).all() or not (abs(multipliers) < 1e100).all():
            return False
        hessian, gradient, matrix, bounds, equalities, _ = self
        bend = hessian @ values + values @ hessian - hessian.diagonal() * values
        used, pull = matrix @ values, multipliers @ matrix
        slack, size = bounds - used, max(1.0, abs(used).max(initial=0))
        # Each variable is judged by its own terms, so that one huge penalty hides nothing.
        forces = abs(bend) + abs(gradient) + abs(multipliers) @ abs(matrix)
        forces += 0.1 * max(1.0, float(np.median(forces)))
        misses = (
            max(abs(slack[:equalities]).max(initial=0), self._outside(slack)) / size,
            (abs(bend + gradient + pull) / forces).max(),
            self._outside(multipliers) / forces.max(),
            abs(slack[equalities:] @ multipliers[equalities:]) / max(1.0, forces @ abs(values)),
        )
        return bool(max(misses) <= _ACCEPTED)

    def _outside(self, point: Floats) -> float:
        """How far the entries after the equalities lie outside their cones."""
        flat = len(point) - 3 * self.circles
        radius, real, imaginary = point[flat:].reshape(-1, 3).T
        beyond = np.hypot(real, imaginary) - radius
        return float(max(-point[self.equalities : flat].min(initial=0), beyond.max(initial=0)))
