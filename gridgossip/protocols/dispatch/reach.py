"""The reach: a finite limit that stands in for infinite ones, and that the optimum keeps off."""

import math
from collections.abc import Callable
from statistics import median_low

from gridgossip.errors import InfeasibleError, InputError
from gridgossip.grid.convex_dispatch import solve_box
from gridgossip.grid.economic_dispatch import Problem
from gridgossip.grid.units import Unit
from gridgossip.networks.links import list_names
from gridgossip.protocols.dispatch.system import DispatchSystem

_AS_GOOD_AS_INFINITE = 1e5  # times the demand and a middling limit
_WIDENINGS = 16  # each fourfold


def bounded_problem(system: DispatchSystem, fleet: list[Unit]) -> tuple[Problem, float | None]:
    """The problem at the start, and its reach."""
    return within_reach(fleet, system.total_demand(), system.problem)


def within_reach(
    fleet: list[Unit], demand: float, pose: Callable[[list[Unit]], Problem]
) -> tuple[Problem, float | None]:
    """The problem with a reach in place of infinite limits, so wide that the optimum keeps off it.

    The reach is None if no limit needs it.
    """
    sizes = [abs(limit) for unit in fleet for limit in (unit.pmin, unit.pmax) if 0 < abs(limit) < math.inf]
    far = _AS_GOOD_AS_INFINITE * (max(abs(demand), median_low(sizes or [0.0])) or 1.0)
    unlimited = [unit for unit in fleet if max(-unit.pmin, unit.pmax) > far]
    if not unlimited:
        return pose(fleet), None

    # One unit may have to make up for all the others at their opposite limits.
    opposite = [unit.pmin for unit in fleet] if any(unit.pmax > far for unit in unlimited) else []
    opposite += [unit.pmax for unit in fleet] if any(unit.pmin < -far for unit in unlimited) else []
    edges = [abs(edge) for unit in fleet for zone in unit.zones for edge in zone]
    needed = max([abs(demand) + sum(abs(limit) for limit in opposite if abs(limit) <= far), *edges])
    reach = 2.0 ** math.ceil(math.log2(1.25 * needed or 1.0))
    held: list[str] = []
    for _ in range(_WIDENINGS):
        try:
            problem = pose([unit.capped(reach) for unit in fleet])
        except InputError as error:
            if "would deliver less" not in str(error):
                raise
            names = list_names([unit.name for unit in unlimited])
            raise InputError(
                f"system.losses: at {reach:g} MW, more output would deliver less. "
                f"Give {names} finite limits, and B in 1/MW."
            ) from None
        if not (held := _held_back(problem, fleet)):
            return problem, reach
        reach *= 4
    raise InputError(f"unit {held[0]}: its best output has no bound. Give it finite limits.")


def _held_back(problem: Problem, fleet: list[Unit]) -> list[str]:
    """The units that would go further if their true limits stood in place of the reach."""
    low, high = problem.limits()
    try:
        outputs = solve_box(problem, low, high).outputs
    except InfeasibleError:
        outputs = high if problem.mismatch(high) < 0 else low
    return [
        unit.name
        for unit, least, output, most in zip(fleet, low, outputs, high, strict=True)
        if (output >= most < unit.pmax) or (output <= least > unit.pmin)
    ]
