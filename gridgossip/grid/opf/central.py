"""The central optimal power flow. No solver is trusted: its answer must meet the conditions of optimality."""

import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from pypower import idx_brch, idx_bus, idx_gen
from pypower.makeBdc import makeBdc
from pypower.opf import opf
from pypower.ppoption import ppoption
from scipy import sparse

from gridgossip.errors import InfeasibleError, SolverError
from gridgossip.grid.case import BusKind, Grid
from gridgossip.grid.market.program import Program
from gridgossip.grid.matrices import to_pypower
from gridgossip.grid.opf.areas import whole
from gridgossip.grid.opf.problem import AcProblem, Model, Point, Problem, problem_of, slack_position
from gridgossip.grid.opf.solvers import subproblem_class
from gridgossip.grid.opf.supply import Supply

_BREACH = 1e-6
_SHORTFALL = 1e-5  # of the cost
_PIPS, _PIPS_WITH_STEP_CONTROL = 560, 565
_LARGEST_FOR_PIPS = 1000  # buses. Beyond, PYPOWER takes minutes where Ipopt takes seconds


@lru_cache(maxsize=4)  # every run of a study asks for the same one
def solve_centrally(grid: Grid, model: Model) -> Point:
    """The optimum, which in AC is a local one. Raises `InfeasibleError` only in DC, where that is proven.

    The first solvers share nothing with the areas'. Theirs is the last resort, and is checked like the rest.
    """
    problem = problem_of(grid, model)
    attempts: list[Callable[[], Point]] = [partial(_as_one_area, grid, model)]
    if not isinstance(problem, AcProblem):
        attempts.insert(0, partial(_by_quadratic_program, problem))
    elif len(grid.buses) <= _LARGEST_FOR_PIPS and not problem.reactive.typical_price():
        # PYPOWER fails on any cost of reactive power.
        settings = (_PIPS, 1e-9), (_PIPS_WITH_STEP_CONTROL, 1e-7)
        attempts[:0] = [partial(_by_pypower, problem, *setting) for setting in settings]
    for attempt in attempts:
        try:
            point = attempt()
            check_optimality(problem, point)
        except SolverError as error:
            failure = error
        else:
            return point
    doubt = " That does not prove that there is none." if model == "ac" else ""
    raise SolverError(
        f"No central {model.upper()} optimum of {grid.name} was found ({failure}), so there is nothing to "
        f"judge the areas by.{doubt} Check the case's loads, limits and costs."
    )


def check_optimality(problem: Problem, point: Point) -> None:
    """Raise `SolverError` unless the point is feasible, and stationary with its multipliers."""
    if not (breach := problem.breach(point)).size <= _BREACH:
        raise SolverError(f"the solver's answer breaks {breach.what} by {breach.size:.2g} p.u.")
    stake = max(abs(problem.cost(point) - problem.no_load_cost), problem.active.typical_price() or 1.0)
    if not (shortfall := problem.shortfall(point)) <= _SHORTFALL * stake:
        raise SolverError(f"the solver's answer misses the conditions of optimality by {shortfall:.2g} $/h")


def _as_one_area(grid: Grid, model: Model) -> Point:
    return subproblem_class(model)(whole(grid), "ends").solve([], []).point


def _by_quadratic_program(problem: Problem) -> Point:
    grid, supply, money = problem.grid, problem.active, problem.active.typical_price() or 1.0
    case, count = to_pypower(grid, consecutive=True), len(grid.buses)
    into_buses, into_lines, bus_shift, line_shift = makeBdc(grid.base_mva, case["bus"], case["branch"])
    program, rated = Program(), np.isfinite(problem.ratings)
    turn = np.where(np.arange(count) == slack_position(grid), 0, np.inf)
    angles = program.variables(-turn, turn)
    curvature = np.where(supply.low < supply.high, supply.curvature, 0)
    blocks = program.variables(supply.low, supply.high, supply.slope / money, curvature / money)
    load = (grid.buses.load_mw + grid.buses.shunt_mw) / grid.base_mva
    sites = sparse.eye_array(count, format="csc")[:, supply.bus]
    balances = program.require([(blocks, sites), (angles, -into_buses)], equal_to=load + bus_shift)
    limits = [
        program.require(
            [(angles, sign * into_lines[rated])], at_most=(problem.ratings - sign * line_shift)[rated]
        )
        for sign in (1, -1)
    ]
    try:
        found = program.solve()
    except InfeasibleError:
        raise InfeasibleError(_why_infeasible(grid, load.sum() * grid.base_mva)) from None
    congestion = np.zeros((2, len(rated)))
    congestion[:, rated] = -money * found.duals[np.array(limits)]
    output, price = supply.outputs(found.values[blocks]), money * found.duals[balances]
    return Point(
        found.values[angles], np.ones(count), output.astype(complex), price.astype(complex), congestion
    )


def _why_infeasible(grid: Grid, load_mw: float) -> str:
    least, most = grid.generators.pmin_mw.sum(), grid.generators.pmax_mw.sum()
    if load_mw > most:
        return f"The load of {load_mw:g} MW is above the generators' {most:g} MW."
    if load_mw < least:
        return f"The load of {load_mw:g} MW is below the generators' least output of {least:g} MW."
    return f"No dispatch serves the load of {load_mw:g} MW within the lines' ratings."


def _by_pypower(problem: AcProblem, algorithm: int, tolerance: float) -> Point:
    base, active, reactive = problem.grid.base_mva, problem.active, problem.reactive
    money = 10 ** np.floor(np.log10(active.typical_price() or 1e3) - 3)  # PIPS is tuned to ordinary prices
    tolerances = {f"PDIPM_{key}TOL": tolerance for key in ("FEAS", "GRAD", "COMP", "COST")}
    options = ppoption(VERBOSE=0, OPF_ALG=algorithm, PDIPM_MAX_IT=100, **tolerances)
    try:
        # A failing search overflows and meets singular matrices. The check of its answer is all that we need.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            found = opf(_plain_case(problem, money), options)
    except (ArithmeticError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise SolverError(f"PYPOWER failed: {error}") from None
    bus, units = found["bus"], found["gen"] / base
    p, q = (
        active.outputs(units[: len(active), idx_gen.PG]),
        reactive.outputs(units[len(active) :, idx_gen.QG]),
    )
    return Point(
        np.radians(bus[:, idx_bus.VA]),
        bus[:, idx_bus.VM],
        p + 1j * q,
        money * base * (bus[:, idx_bus.LAM_P] + 1j * bus[:, idx_bus.LAM_Q]),
        money * base * found["branch"][:, [idx_brch.MU_SF, idx_brch.MU_ST]].T,
    )


def _plain_case(problem: AcProblem, money: float) -> dict[str, Any]:
    """The problem as a case of the kind that PYPOWER solves well.

    Each block is a generator with a quadratic cost. Every limit is finite, as the search starts midway
    between them. Some line is rated, as it fails with none.
    """
    grid, base = problem.grid, problem.grid.base_mva
    case = to_pypower(grid, consecutive=True)
    bus, branch = case["bus"], case["branch"]
    ample = 10 * (base + abs(bus[:, [idx_bus.PD, idx_bus.QD]]).sum())
    bus[:, idx_bus.BUS_TYPE] = np.where(
        np.arange(len(bus)) == slack_position(grid), BusKind.SLACK, BusKind.PQ
    )
    bus[:, [idx_bus.VMIN, idx_bus.VMAX]] = bus[:, [idx_bus.VMIN, idx_bus.VMAX]].clip(0, 2)
    branch[:, [idx_brch.ANGMIN, idx_brch.ANGMAX]] = -360, 360
    if not branch[:, idx_brch.RATE_A].any():
        branch[:1, idx_brch.RATE_A] = ample

    def units(supply: Supply, limits: list[int]) -> Any:
        rows = np.zeros((len(supply), case["gen"].shape[1]))
        rows[:, idx_gen.GEN_BUS], rows[:, [idx_gen.VG, idx_gen.GEN_STATUS]] = supply.bus, 1
        rows[:, limits] = (base * np.column_stack([supply.low, supply.high])).clip(-ample, ample)
        return rows

    p, q = problem.active, problem.reactive
    case["gen"] = np.vstack([units(p, [idx_gen.PMIN, idx_gen.PMAX]), units(q, [idx_gen.QMIN, idx_gen.QMAX])])
    case["gencost"] = np.tile([2.0, 0, 0, 3, 0, 0, 0], (len(p) + len(q), 1))
    case["gencost"][: len(p), 4:6] = np.column_stack([p.curvature / 2 / base**2, p.slope / base]) / money
    return case
