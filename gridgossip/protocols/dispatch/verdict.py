"""Scoring a dispatch: the problem that the reference solves, the tolerance, and the error."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from statistics import median_low

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.errors import InfeasibleError, InputError
from gridgossip.grid.convex_dispatch import solve_box
from gridgossip.grid.economic_dispatch import Optimum, Problem, solve
from gridgossip.grid.units import Unit
from gridgossip.networks.links import list_names
from gridgossip.protocols.dispatch.fleet_params import FleetParams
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


class Verdict:
    """Scores outputs against the optimum. Units that are `frozen` are held at the given outputs.

    The outputs of `liars` count only towards the mismatch.
    """

    def __init__(
        self,
        problem: Problem,
        params: FleetParams,
        frozen: Mapping[int, float],
        tolerance_mw: float | None = None,
        liars: Collection[int] = (),
    ) -> None:
        self._stated, self._liars = params.states_accuracy, sorted(liars)
        self._tolerance = tolerance_mw or tolerance(problem, params)
        self._problem = replace(problem, units=_held(problem.units, frozen)) if frozen else problem
        try:
            self.optimum: Optimum = solve(self._problem)
        except InfeasibleError as error:
            if not frozen:
                raise
            held = list_names([f"{problem.units[k].name} at {mw:.6g} MW" for k, mw in frozen.items()])
            raise InfeasibleError(f"{error} A lasting crash holds {held}.") from None

    def distances(self, outputs: Floats) -> Floats:
        """How far each unit is from an optimum in MW, in each row of outputs. That covers its limits."""
        return self.optimum.distances_by_round(outputs, self._tolerance)

    def errors(self, outputs: Floats) -> Floats:
        """In MW: the worst of the distances, the mismatch, the depth in a zone, and the excess cost."""
        problem, optimum = self._problem, self.optimum
        mismatches = problem.mismatches(outputs)
        distances = self.distances(outputs)
        distances[:, self._liars] = 0.0
        errors: Floats = np.maximum(distances.max(axis=1), abs(mismatches))
        if self._liars or not (near := errors <= self._tolerance).any():
            return errors
        outputs, others = outputs[near], [errors[near]]
        if len(problem.fleet.zones[0]):
            others.append(np.array([problem.depths(row).max() for row in outputs]))
        if not self._stated:  # or else it is a distance in MW and nothing more
            # A sliver of a very dear unit is near in MW. So count what its cost would buy from each.
            costs = problem.fleet.costs(outputs.clip(*problem.limits()))
            excess = costs - optimum.cost - optimum.price * mismatches[near] - 1e-14 * abs(costs)
            others.append(excess / (len(problem.units) * max(abs(optimum.price), problem.typical_price)))
        errors[near] = np.max(others, axis=0)
        return errors


class OwnReference:
    """Scores outputs against those that a subclass's `solve` gave, which may be of another problem."""

    def __init__(self, outputs: Floats) -> None:
        self._outputs = outputs

    def distances(self, outputs: Floats) -> Floats:
        return abs(outputs - self._outputs)

    def errors(self, outputs: Floats) -> Floats:
        return np.asarray(np.where(np.isnan(self._outputs), 0, self.distances(outputs)).max(axis=1))


def tolerance(problem: Problem, params: FleetParams) -> float:
    """The largest error that counts as right, in MW."""
    return params.accuracy if params.states_accuracy else problem.tolerance_mw


def _held(units: Sequence[Unit], frozen: Mapping[int, float]) -> list[Unit]:
    return [
        replace(unit, pmin=frozen[k], pmax=frozen[k], zones=()) if k in frozen else unit
        for k, unit in enumerate(units)
    ]
