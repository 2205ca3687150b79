"""Scoring a dispatch: the tolerance and the error."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.errors import InfeasibleError
from gridgossip.grid.economic_dispatch import Optimum, Problem, solve
from gridgossip.grid.units import Unit
from gridgossip.networks.links import list_names
from gridgossip.protocols.dispatch.fleet_params import FleetParams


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
            others.append(problem.depths(outputs).max(axis=1))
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
