"""Dispatch with Kron's formula: where to derive it, how far it reaches, and how right it was."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.errors import InfeasibleError, InputError, SolverError
from gridgossip.grid import economic_dispatch
from gridgossip.grid.case import Grid
from gridgossip.grid.economic_dispatch import Problem
from gridgossip.grid.kron import kron_coefficients
from gridgossip.grid.losses import Losses
from gridgossip.grid.power_flow import PowerFlow, solve_power_flow
from gridgossip.grid.units import Unit
from gridgossip.networks.links import list_names
from gridgossip.notices import warn

MAX_DERIVATIONS = 60
_AGREEMENT = 1e-6
"""How near, as a share of the generation, the optimum must come to where B was derived."""
_LEAST_DELIVERED = 0.1
"""What a unit's next MW must still deliver at a narrowed limit, as a share of that at the set points."""
_LEAST_STEP = 1 / 64
_WARN_BEYOND = 0.1


def kron_problem(grid: Grid, fleet: list[Unit], at_optimum: bool) -> Problem:
    """The dispatch with B derived at the case's set points or, if asked, at its own optimum."""
    point = solve_power_flow(grid).p_mw
    problem = _derived_at(grid, fleet, point)
    if at_optimum:
        if settled := _settled(grid, fleet, point, problem):
            problem = settled
        else:
            warn(
                "system.kron_at: the optimum moves on each time that B is derived there, as it does near a "
                "voltage collapse. So B is that of the case's set points."
            )
    _check_reach(problem, fleet, at_optimum)
    return problem


def _settled(grid: Grid, fleet: list[Unit], point: Floats, problem: Problem) -> Problem | None:
    """Derive B again at the optimum until that stays in place. Halve the step whenever it comes no nearer."""
    step, last_gap = 1.0, np.inf
    for _ in range(MAX_DERIVATIONS):
        try:
            move = economic_dispatch.solve(problem).outputs - point
        except InfeasibleError:
            # Far from where it was derived, the formula may invent losses that no fleet could cover.
            low, high = problem.limits()
            move = (high if problem.mismatch(high) < 0 else low) - point
        if (gap := float(abs(move).max())) <= _AGREEMENT * abs(point).sum():
            return problem
        step, last_gap = step if gap < last_gap else step / 2, gap
        if step < _LEAST_STEP:
            break
        with suppress(SolverError, InputError):  # too long a step, which leaves the gap as it is
            nearer = solve_power_flow(grid, point + step * move).p_mw
            point, problem = nearer, _derived_at(grid, fleet, nearer)
    return None


def check_by_power_flow(grid: Grid, outputs: Floats, kron_mw: float | None, at_optimum: bool) -> float | None:
    """Return the AC losses at a dispatch. Warn if Kron's are far from them, or an angle limit is broken."""
    try:
        flow = solve_power_flow(grid, outputs)
    except SolverError:
        warn(f"The AC power flow of {grid.name} has no solution at this dispatch, so it cannot be checked.")
        return None
    if broken := grid.broken_angle_limits(_angles_deg(flow)):
        warn(f"In an AC power flow, this dispatch breaks the angle limits of {list_names(broken)}.")
    rounding = 1e-9 * abs(outputs).sum()
    if kron_mw is not None and abs(kron_mw - flow.loss_mw) > max(_WARN_BEYOND * abs(flow.loss_mw), rounding):
        fix = "" if at_optimum else ' Set system.kron_at = "optimum" to derive B there.'
        warn(
            f"Kron's formula gives losses of {kron_mw:.4g} MW at this dispatch, "
            f"but an AC power flow gives {flow.loss_mw:.4g} MW.{fix}"
        )
    return flow.loss_mw


def _angles_deg(flow: PowerFlow) -> Floats:
    """Counted from the slack's, so that no difference wraps round at 180°."""
    return np.asarray(np.angle(flow.voltage_pu / flow.voltage_pu[flow.slack[0]], deg=True))


def _derived_at(grid: Grid, fleet: list[Unit], point: Floats) -> Problem:
    """The problem, within limits at which more output still delivers more.

    A slack's limit of 999 MW, or none, lies far beyond what its feeder can carry, and beyond the formula.
    """
    coefficients = kron_coefficients(grid, point)
    try:
        losses = Losses(*coefficients)
    except InputError:  # whose words are for a B that the user gave
        raise InputError(
            f"Kron's losses of {grid.name} are not convex, as happens with negative resistances or shunt "
            'conductances. Correct those, or set system.losses = "none".'
        ) from None
    demand = float(grid.buses.load_mw.sum())
    whole = Problem([unit.bounded(demand) for unit in fleet], demand, losses)
    low, high = limits = np.array(whole.limits())
    if min(losses.delivered(low).min(), losses.delivered(high).min()) > 0:
        return whole
    centre = point.clip(low, high)
    if (least := _LEAST_DELIVERED * losses.delivered(centre).min()) <= 0:
        raise InputError(
            f"at the set points of {grid.name}, more output would all go in losses. "
            "Check its impedances, loads and set points, and their units."
        )
    for limit in limits:
        while (delivered := losses.delivered(limit)).min() < least:
            # Draw in the limits that add most to the marginal losses of the unit that delivers least.
            added = losses.B[delivered.argmin()] * (limit - centre)
            most = added >= added.max() / 2
            limit[most] -= 0.1 * (limit - centre)[most]
    spans = zip(whole.units, low.tolist(), high.tolist(), strict=True)
    return replace(whole, units=[unit.within(*span) for unit, *span in spans])


def _check_reach(problem: Problem, fleet: list[Unit], at_optimum: bool) -> None:
    """Refuse a problem whose answer the narrowed limits would change."""
    low, high = problem.limits()
    pmin, pmax = replace(problem, units=[unit.bounded(problem.demand) for unit in fleet]).limits()
    if (low == pmin).all() and (high == pmax).all():
        return
    try:
        outputs = economic_dispatch.solve(problem).outputs
        margin = 1e-6 * (high - low)
        held = ((outputs > high - margin) & (high < pmax)) | ((outputs < low + margin) & (low > pmin))
    except InfeasibleError:
        held = high < pmax if problem.mismatch(high) < 0 else low > pmin
    if held.any():
        fix = "Check the case's loads and impedances." if at_optimum else 'Set system.kron_at = "optimum".'
        raise InputError(
            f"the best output of {fleet[held.argmax()].name} lies beyond where Kron's formula holds. {fix}"
        )
