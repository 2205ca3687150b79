"""An area's DC subproblem: a sparse quadratic program, solved by Clarabel."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from gridgossip.arrays import Floats
from gridgossip.errors import SolverError
from gridgossip.grid.opf.areas import Part
from gridgossip.grid.opf.problem import Point
from gridgossip.grid.opf.subproblem import Shares, Subproblem
from gridgossip.grid.topology import incidence_matrix

# The tolerance to aim for, the one to accept, and whether to equilibrate.
_ATTEMPTS = ((1e-10, 1e-8, True), (1e-10, 1e-8, False), (1e-8, 1e-6, True))


class DcSubproblem(Subproblem):
    """The variables are the angles, the flows, the generators' blocks, and the step of the shared values."""

    model = "dc"

    def __init__(self, part: Part, shares: Shares) -> None:
        super().__init__(part, shares)
        grid, supply, sharing = part.grid, self._active, self._sharing
        buses, branches, base = grid.buses, grid.branches, grid.base_mva
        sizes = np.cumsum([0, len(buses), len(branches), len(supply), len(self._values)])
        self._columns = [slice(*sizes[k : k + 2]) for k in range(4)]
        identity = sparse.eye_array(sizes[-1], format="csr")
        angles, flows, blocks, steps = (identity[columns] for columns in self._columns)

        at_bus = sparse.eye_array(len(buses), format="csr")
        incidence = incidence_matrix(grid)
        none = sparse.csr_array((len(branches), sizes[-1]))
        quantities = sparse.vstack([angles, 0 * angles, flows, -flows, none, none])
        fixed, anchor = supply.low == supply.high, [] if self._fixed_angle is None else [self._fixed_angle]
        # Each branch's law is in units of power, as is the error that the verdict measures.
        susceptance = 1 / (branches.x_pu * branches.tap)
        equalities = [
            (sharing @ quantities - steps, self._values),
            (
                (incidence.T @ flows - at_bus[supply.bus].T @ blocks)[: part.own],
                -(buses.load_mw + buses.shunt_mw)[: part.own] / base,
            ),
            (
                sparse.diags_array(susceptance) @ incidence @ angles - flows,
                susceptance * np.radians(branches.shift_deg),
            ),
            (angles[anchor], np.zeros(len(anchor))),
            (blocks[fixed], supply.low[fixed]),
        ]
        ratings = branches.rating_mva / base
        self._rated = np.isfinite(ratings)
        capped, floored = np.isfinite(supply.high) & ~fixed, np.isfinite(supply.low) & ~fixed
        inequalities = [
            (flows[self._rated], ratings[self._rated]),
            (-flows[self._rated], ratings[self._rated]),
            (blocks[capped], supply.high[capped]),
            (-blocks[floored], -supply.low[floored]),
        ]
        rows, sides = zip(*equalities, *inequalities, strict=True)
        self._rows, self._sides = sparse.vstack(rows, format="csc"), np.concatenate(sides)
        self._rows.eliminate_zeros()
        self._rows.sort_indices()
        self._equalities = sum(len(side) for _, side in equalities)
        free = np.zeros(sizes[2])
        self._slope = np.append(free, supply.slope)
        self._curvature = sparse.diags_array(np.append(free, np.where(fixed, 0, supply.curvature)))
        self._hessian: Any = None
        self._hessian_of: Any = None

    def _minimise(self, penalty: Any, slope: Floats, money: float) -> tuple[Point, Floats]:
        if penalty is not self._hessian_of:
            self._hessian = sparse.triu(sparse.block_diag([self._curvature, penalty]), format="csc")
            self._hessian_of = penalty
        self._sides[: len(slope)] = self._values
        found = self._call_solver(self._hessian / money, np.append(self._slope, slope) / money)

        variables, duals = np.array(found.x), money * np.array(found.z)
        angle, _, blocks, step = (variables[columns] for columns in self._columns)
        output, count = self._active.outputs(blocks), int(self._rated.sum())
        congestion = np.zeros((2, len(self._rated)))
        congestion[:, self._rated] = duals[self._equalities :][: 2 * count].reshape(2, count)
        price = duals[len(slope) :][: self.part.own]
        return Point(
            angle, np.ones(len(angle)), output.astype(complex), price.astype(complex), congestion
        ), step

    def _call_solver(self, hessian: Any, slope: Floats) -> Any:
        inequalities = len(self._sides) - self._equalities
        cones = [clarabel.ZeroConeT(self._equalities), clarabel.NonnegativeConeT(inequalities)]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        for aim, enough, settings.equilibrate_enable in _ATTEMPTS:
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = aim
            settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = enough
            found = clarabel.DefaultSolver(hessian, slope, self._rows, self._sides, cones, settings).solve()
            if found.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
                return found
        raise SolverError(f"Clarabel ended with {found.status}")
