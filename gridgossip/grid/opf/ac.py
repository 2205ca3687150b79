"""An area's AC subproblem: MATPOWER's polar model, solved by Ipopt. Only this module needs CasADi."""

from typing import Any

import casadi
import numpy as np
from scipy import sparse

from gridgossip.arrays import Floats
from gridgossip.errors import SolverError
from gridgossip.grid.opf.areas import Part
from gridgossip.grid.opf.problem import Point
from gridgossip.grid.opf.subproblem import Shares, Subproblem
from gridgossip.grid.opf.supply import Supply

_COLD: dict[str, Any] = {"print_level": 0, "sb": "yes", "tol": 1e-9, "constr_viol_tol": 1e-8, "max_iter": 500}
# Near its last solution Ipopt needs two or three steps, if it is kept from pushing away from the bounds.
_WARM: dict[str, Any] = _COLD | {"warm_start_init_point": "yes", "mu_init": 1e-8, "max_iter": 50}
_WARM |= {f"warm_start_{key}_push": 1e-9 for key in ("bound", "slack_bound", "mult_bound")}


class AcSubproblem(Subproblem):
    """The variables are the angles, the magnitudes, the active and the reactive blocks, and the step."""

    model = "ac"

    def __init__(self, part: Part, shares: Shares) -> None:
        super().__init__(part, shares)
        grid, active = part.grid, self._active
        self._reactive = reactive = Supply.reactive(grid)
        buses, shared = grid.buses, len(self._values)
        sizes = [len(buses), len(buses), len(active), len(reactive), shared]
        self._cuts = np.cumsum(sizes)[:-1]
        self._variables = angle, magnitude, p, q, step = [casadi.SX.sym("x", size) for size in sizes]

        flows = self._flows(angle, magnitude)
        at_bus, base = sparse.eye_array(len(buses), format="csr"), grid.base_mva
        leaving = _matrix(at_bus[part.ends.ravel()].T[: part.own])
        own, squared = slice(part.own), magnitude[: part.own, 0] ** 2
        balances = [
            leaving @ flow + (load[own] + shunt[own] * squared) / base - _matrix(at_bus[at].T[own]) @ blocks
            for flow, load, shunt, at, blocks in (
                (flows[0], buses.load_mw, casadi.DM(buses.shunt_mw), active.bus, p),
                (flows[1], buses.load_mvar, casadi.DM(-buses.shunt_mvar), reactive.bus, q),
            )
        ]
        self._ratings = np.tile(grid.branches.rating_mva / base, 2)
        self._rated = np.flatnonzero(np.isfinite(self._ratings))
        # Divided so, a row rises as fast as the flow does where the rating binds.
        ratings = self._ratings[self._rated]
        loading = (flows[0] ** 2 + flows[1] ** 2)[self._rated.tolist(), 0] / (2 * ratings)
        sharing = _matrix(self._sharing) @ casadi.vertcat(angle, magnitude, *flows) - step
        self._constraints = casadi.vertcat(sharing, *balances, loading)
        self._floors = np.append(np.zeros(2 * part.own), np.full(len(ratings), -np.inf))
        self._ceilings = np.append(np.zeros(2 * part.own), ratings / 2)
        self._cost = sum(
            casadi.dot(casadi.DM(supply.slope) + casadi.DM(supply.curvature) * blocks / 2, blocks)
            for supply, blocks in ((active, p), (reactive, q))
        )

        turn, free = np.full(len(buses), np.inf), np.full(shared, np.inf)
        if self._fixed_angle is not None:
            turn[self._fixed_angle] = 0
        self._low = np.concatenate([-turn, np.maximum(buses.vmin_pu, 0), active.low, reactive.low, -free])
        self._high = np.concatenate([turn, buses.vmax_pu, active.high, reactive.high, free])
        self._flat = np.clip(np.repeat([0.0, 1, 0, 0, 0], sizes), self._low, self._high)
        self._last: tuple[Floats, Floats, Floats] | None = None
        self._pattern: Any = None

    def _flows(self, angle: Any, magnitude: Any) -> tuple[Any, Any]:
        """The active and the reactive power into the `from` ends and then the `to` ends."""
        branches, near, far = self.part.grid.branches, self.part.ends.ravel(), self.part.ends[::-1].ravel()
        series = 1 / (branches.r_pu + 1j * branches.x_pu)
        ratio = branches.tap * np.exp(1j * np.radians(branches.shift_deg))
        charged = series + 0.5j * branches.charging_pu
        own = np.append(charged / abs(ratio) ** 2, charged)
        mutual = np.append(-series / ratio.conj(), -series / ratio)
        here, there = magnitude[near.tolist(), 0], magnitude[far.tolist(), 0]
        across = angle[near.tolist(), 0] - angle[far.tolist(), 0] - np.angle(mutual)
        carried = here * there * abs(mutual)
        active = carried * casadi.cos(across) + here**2 * own.real
        return active, carried * casadi.sin(across) - here**2 * own.imag

    def _minimise(self, penalty: Any, slope: Floats, money: float) -> tuple[Point, Floats]:
        pattern = _pattern_of(penalty)
        if self._pattern is None or pattern != self._pattern:
            self._build(pattern)
        found = self._call_solver(np.concatenate([penalty.data, slope, [1]]) / money, money)

        variables, of_bounds, duals = (np.array(found[key].nonzeros()) for key in ("x", "lam_x", "lam_g"))
        angle, magnitude, p, q, step = np.split(variables.copy(), self._cuts)
        variables[self._cuts[-1] :] = 0
        self._last = variables, money * of_bounds, money * duals
        of_p, of_q, of_ratings = np.split(money * duals[len(slope) :], [self.part.own, 2 * self.part.own])
        congestion = np.zeros(len(self._ratings))
        congestion[self._rated] = of_ratings
        output = self._active.outputs(p) + 1j * self._reactive.outputs(q)
        return Point(angle, magnitude, output, of_p + 1j * of_q, congestion.reshape(2, -1)), step

    def _build(self, pattern: Any) -> None:
        """The charge is a parameter, so this is done once unless R changes its shape."""
        step, entries = self._variables[-1], casadi.SX.sym("R", pattern.nnz())
        slope, weight = casadi.SX.sym("slope", step.numel()), casadi.SX.sym("weight")
        program = {
            "x": casadi.vertcat(*self._variables),
            "p": casadi.vertcat(entries, slope, weight),
            "f": weight * self._cost + casadi.dot(casadi.SX(pattern, entries) @ step / 2 + slope, step),
            "g": casadi.densify(self._constraints),
        }
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "inputs_check": False}
        self._cold, self._warm = (
            casadi.nlpsol("area", "ipopt", program, quiet | {"ipopt": options}) for options in (_COLD, _WARM)
        )
        self._pattern = pattern

    def _call_solver(self, parameters: Floats, money: float) -> Any:
        attempts = [(self._cold, {"x0": self._flat})]
        if self._last:
            start, of_bounds, duals = self._last
            warm = {"x0": start, "lam_x0": of_bounds / money, "lam_g0": duals / money}
            attempts[:0] = [(self._warm, warm), (self._cold, {"x0": start})]
        floors, ceilings = np.append(self._values, self._floors), np.append(self._values, self._ceilings)
        for solver, start_at in attempts:
            found = solver(p=parameters, lbx=self._low, ubx=self._high, lbg=floors, ubg=ceilings, **start_at)
            if (stats := solver.stats())["success"]:
                return found
        raise SolverError(f"Ipopt ended with {stats['return_status']}")


def _matrix(matrix: Any) -> Any:
    columns = sparse.csc_array(matrix).sorted_indices()
    return casadi.DM(_pattern_of(columns), columns.data)


def _pattern_of(columns: Any) -> Any:
    height, width = columns.shape
    return casadi.Sparsity(height, width, columns.indptr.tolist(), columns.indices.tolist())
