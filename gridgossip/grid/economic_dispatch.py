"""The central solution of economic dispatch, against which the agents are judged.

It shares no step with them: no search on the price, and no unit's answer to one. Each convex problem is
solved by sequential quadratic programming with Clarabel, and zones by best-first branch and bound.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from gridgossip.arrays import Floats
from gridgossip.errors import InfeasibleError, SolverError
from gridgossip.grid.costs import STEP_MW
from gridgossip.grid.losses import Losses
from gridgossip.grid.units import Unit

SLACK_MW = 1e-6
MAX_BOXES = 20_000
_MAX_STEPS = 300


@dataclass(frozen=True, eq=False)
class Optimum:
    outputs: Floats
    price: float
    cost: float
    unique: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """Least cost, with generation equal to demand plus losses. Limits must be finite."""

    units: Sequence[Unit]
    demand: float
    losses: Losses | None = None

    def cost(self, outputs: Floats) -> float:
        return sum(unit.cost(output) for unit, output in zip(self.units, outputs.tolist(), strict=True))

    def loss(self, outputs: Floats) -> float:
        return self.losses(outputs) if self.losses else 0.0

    def mismatch(self, outputs: Floats) -> float:
        """Generation less losses and demand, in MW."""
        return float(outputs.sum()) - self.loss(outputs) - self.demand

    def delivered(self, outputs: Floats) -> Floats:
        return self.losses.delivered(outputs) if self.losses else np.ones(len(outputs))

    def limits(self) -> tuple[Floats, Floats]:
        return np.array([unit.pmin for unit in self.units]), np.array([unit.pmax for unit in self.units])

    def depths(self, outputs: Floats) -> Floats:
        """How far each unit is inside a prohibited zone."""
        return np.array(
            [unit.depth(output) for unit, output in zip(self.units, outputs.tolist(), strict=True)]
        )


class _Step(NamedTuple):
    change: Floats
    price: float
    saving: float
    solved: bool  # a rough step is still worth taking, but it cannot be the last


def solve(problem: Problem) -> Optimum:
    """The global optimum, or `InfeasibleError`."""
    order = count()
    relaxed = _solve_convex(problem)
    boxes = [(relaxed.cost, next(order), problem, relaxed)]
    best: Optimum | None = None
    while boxes:
        cost, number, box, optimum = heapq.heappop(boxes)
        if best and cost > best.cost + 1e-9 * abs(best.cost):
            break
        if number > MAX_BOXES:
            raise SolverError(
                f"The prohibited zones need more than {MAX_BOXES:,} central solutions. "
                'Use fewer zones, or set params.zones = "ignore".'
            )
        depths = box.depths(optimum.outputs)
        if depths.max() > SLACK_MW:
            k = int(depths.argmax())
            for side in box.units[k].split(optimum.outputs[k]):
                half = Problem([*box.units[:k], side, *box.units[k + 1 :]], box.demand, box.losses)
                try:
                    found = _solve_convex(half)
                except InfeasibleError:
                    continue
                heapq.heappush(boxes, (found.cost, next(order), half, found))
        elif best is None:
            best = optimum
        else:  # another box is as cheap
            return Optimum(best.outputs, best.price, best.cost, unique=False)
    if best is None:
        raise InfeasibleError(
            f"Every dispatch that meets {problem.demand:,.10g} MW has a unit in a prohibited zone."
        )
    return best


def _solve_convex(problem: Problem) -> Optimum:
    """Solve with the zones left out."""
    outputs = _balanced_start(problem)
    price = 0.0
    still = SLACK_MW if all(unit.cost.exact for unit in problem.units) else STEP_MW
    for number in range(_MAX_STEPS):
        step, price, saving, solved = _newton_step(problem, outputs, price)
        outputs = np.clip(outputs + step, *problem.limits())
        cost = problem.cost(outputs)
        # Among tied units the step need never shrink, but what it saves does.
        settled = abs(step).max() <= still or abs(saving) <= 1e-15 * max(abs(cost), 1e3)
        if number and solved and settled and abs(problem.mismatch(outputs)) <= 2 * SLACK_MW:
            unique = _is_unique(problem, outputs, price)
            return Optimum(outputs, _marginal_price(problem, outputs, price), cost, unique)
    raise SolverError(
        f"The central dispatch did not settle in {_MAX_STEPS} steps. Check the costs and losses."
    )


def _balanced_start(problem: Problem) -> Floats:
    """Every unit at the same share of its range. More output always delivers more, so the ends decide."""
    low, high = problem.limits()
    least, most = problem.mismatch(low), problem.mismatch(high)
    demand, net = problem.demand, " net of losses" if problem.losses else ""
    if most < -SLACK_MW:
        raise InfeasibleError(
            f"The demand of {demand:,.10g} MW exceeds the capacity of {demand + most:,.7g} MW{net}."
        )
    if least > SLACK_MW:
        raise InfeasibleError(
            f"The demand of {demand:,.10g} MW is below the least output of {demand + least:,.7g} MW{net}."
        )
    if most <= 0 or least >= 0:
        return high if most <= 0 else low
    return np.asarray(
        low + brentq(lambda share: problem.mismatch(low + share * (high - low)), 0, 1) * (high - low)
    )


def _newton_step(problem: Problem, outputs: Floats, price: float) -> _Step:
    """Solve the quadratic model at `outputs`.

    The variables are each piece's change, then each unit's. The known price is taken out of the
    gradient, so that the objective, and with it the solver's error, shrinks as the optimum nears.
    """
    n, delivered = len(outputs), problem.delivered(outputs)
    owners, below, above, gradient, curvature = [], [], [], [], []
    for k, (unit, output) in enumerate(zip(problem.units, outputs.tolist(), strict=True)):
        edges, slopes, bend = unit.cost.pieces(unit.pmin, unit.pmax, output)
        widths = np.diff(edges)
        filled = np.clip(output - edges[:-1], 0, widths)
        keep = widths > 0
        owners += [k] * int(keep.sum())
        below.append(filled[keep])
        above.append((widths - filled)[keep])
        gradient.append((slopes + bend * filled - price * delivered[k])[keep])
        curvature.append(np.full(keep.sum(), bend))
    m = len(owners)
    if m == 0:
        return _Step(np.zeros(n), price, 0.0, True)
    down, up = np.concatenate(below), np.concatenate(above)
    shortfall = np.clip(-problem.mismatch(outputs), -delivered[owners] @ down, delivered[owners] @ up)

    coupling = sparse.csc_array(np.triu(2 * abs(price) * problem.losses.B) if problem.losses else (n, n))
    hessian = sparse.block_diag([sparse.diags_array(np.concatenate(curvature)), coupling], format="csc")
    membership = sparse.csc_array((np.ones(m), (owners, np.arange(m))), (n, m))
    identity = sparse.eye_array(m)
    rows = [
        [None, -delivered[None, :]],
        [membership, -sparse.eye_array(n)],
        [identity, None],
        [-identity, None],
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-12
    # What counts as almost solved. The defaults would let an output be off by whole megawatts.
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-8
    found = clarabel.DefaultSolver(
        hessian,
        np.concatenate([*gradient, np.zeros(n)]),
        sparse.block_array(rows, format="csc"),
        np.concatenate([[-shortfall], np.zeros(n), up, down]),
        [clarabel.ZeroConeT(1 + n), clarabel.NonnegativeConeT(2 * m)],
        settings,
    ).solve()
    step, price = np.array(found.x[m:]), price + found.z[0]
    if not np.isfinite([*step, price]).all():
        raise SolverError(
            f"The central dispatch failed ({found.status}). Check the scale of costs and limits."
        )
    solved = found.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    return _Step(step, price, -found.obj_val, solved)


def _marginal_price(problem: Problem, outputs: Floats, price: float) -> float:
    """The solver's price, unless all units are at one end of their ranges.

    Then every price beyond the last marginal cost is right, and the solver's may be thousands too far.
    """
    full, idle = (bool(abs(outputs - limit).max() <= SLACK_MW) for limit in reversed(problem.limits()))
    if full == idle:
        return price
    margins = []
    for unit, output, delivered in zip(
        problem.units, outputs.tolist(), problem.delivered(outputs), strict=True
    ):
        edges, slopes, bend = unit.cost.pieces(unit.pmin, unit.pmax, output)
        widths = np.diff(edges)
        margins += ((slopes + full * bend * widths)[widths > 0] / delivered).tolist()
    return float(max(margins) if full else min(margins))


def _is_unique(problem: Problem, outputs: Floats, price: float) -> bool:
    """False if units whose marginal cost is flat at the price can trade output at no cost."""
    delivered = problem.delivered(outputs)
    tied = []
    for k, (unit, output) in enumerate(zip(problem.units, outputs.tolist(), strict=True)):
        edges, slopes, bend = unit.cost.pieces(unit.pmin, unit.pmax, output)
        flat = abs(slopes - price * delivered[k]) <= 1e-8 * max(1.0, abs(price))
        if bend == 0 and (flat & (np.diff(edges) > 100 * STEP_MW)).any():
            tied.append(k)
    if len(tied) < 2 or not problem.losses or abs(price) < 1e-8:
        return len(tied) < 2
    coupling = problem.losses.B[np.ix_(tied, tied)]
    fixed = np.vstack([coupling / (abs(coupling).max() or 1), delivered[tied]])
    return bool(np.linalg.matrix_rank(fixed, tol=1e-9) == len(tied))
