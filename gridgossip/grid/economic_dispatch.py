"""The central solution of economic dispatch, by which the agents are judged. It shares no step with them.

Prohibited zones are searched by best-first branch and bound. A box is one choice of limits for every unit.
"""

import heapq
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.errors import InfeasibleError, SolverError
from gridgossip.grid.convex_dispatch import BoxOptimum, solve_box
from gridgossip.grid.costs import Quadratic
from gridgossip.grid.dispatch_problem import Problem
from gridgossip.grid.losses import interchangeable
from gridgossip.notices import logger, warn

__all__ = ["MAX_BOXES", "Optimum", "Problem", "solve"]

MAX_BOXES = 20_000
"""The limit of the search for up to 1,000 units. Beyond that it falls in proportion, to bound the memory."""
_REPORT_EVERY = 2_000
_RIVALS = 200  # boxes spent on looking for a second optimum, which only `unique` depends on

Box = tuple[Floats, Floats]


@dataclass(eq=False)
class Optimum:
    """One global optimum."""

    _best: BoxOptimum
    _rivalled: bool = False
    _other: tuple[bytes, BoxOptimum | None] = field(default=(b"", None), init=False)

    @property
    def outputs(self) -> Floats:
        return self._best.outputs

    @property
    def price(self) -> float:
        return self._best.price

    @property
    def cost(self) -> float:
        return self._best.cost

    @property
    def unique(self) -> bool:
        return self._best.unique and not self._rivalled

    def distances_by_round(self, outputs: Floats, near_mw: float) -> Floats:
        """`distances` for each row of outputs."""
        problem, distances = self._best.problem, self._best.distances(outputs)
        if len(problem.fleet.zones[0]):
            depths = problem.depths(outputs).max(axis=1)
            allowed = (abs(problem.mismatches(outputs)) <= near_mw) & (depths <= near_mw)
            for row in np.flatnonzero(allowed & (distances.max(axis=1) > near_mw)):
                if other := self._as_cheap_around(outputs[row]):
                    distances[row] = min(distances[row], other.distances(outputs[row]), key=np.max)
        return distances

    def distances(self, outputs: Floats, near_mw: float = 0.0) -> Floats:
        """How far each unit is from an optimum, in MW.

        Outputs within `near_mw` of the balance and of the zones' edges may have chosen other sides of the
        zones than this optimum did. If those sides are as cheap, the distance is from the optimum there.
        """
        return np.asarray(self.distances_by_round(outputs[None], near_mw)[0])

    def _as_cheap_around(self, outputs: Floats) -> BoxOptimum | None:
        """The optimum on these outputs' sides of the zones, if it costs no more."""
        problem = self._best.problem
        owner, start, end = problem.fleet.zones
        if (sides := (outputs[owner] > (start + end) / 2).tobytes()) != self._other[0]:
            self._other = sides, None
            with suppress(InfeasibleError):
                other = solve_box(problem, *_box_around(problem, outputs), outputs)
                self._other = sides, other if other.cost <= self.cost + _same_cost(self._best) else None
        return self._other[1]


def solve(problem: Problem) -> Optimum:
    """The global optimum, or `InfeasibleError`.

    To solve for many demands, make each problem by `dataclasses.replace`, which keeps the fleet's arrays.
    """
    relaxed = solve_box(problem, *problem.limits())
    optimum = _ZoneSearch(problem).run(relaxed) if len(problem.fleet.zones[0]) else Optimum(relaxed)
    if problem.losses and optimum.price < 0 and not _convex_at(problem, problem.losses.B, optimum.price):
        warn(
            "At a negative price the losses make the dispatch non-convex: the reference may not be the best."
        )
    return optimum


class _ZoneSearch:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._limit = min(MAX_BOXES, MAX_BOXES * 1000 // len(problem.units))
        self._ranks: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def run(self, relaxed: BoxOptimum) -> Optimum:
        problem, tie, numbers = self.problem, _same_cost(relaxed), count(1)
        step = max(tie / 100, 1e-14 * abs(relaxed.cost))  # between the levels to which costs are rounded
        # Of equally cheap boxes the newest comes first, or ties would be searched breadth first.
        boxes = [(0, 0, problem.limits(), relaxed.outputs)]
        best: BoxOptimum | None = None
        best_level = solved = found_at = 0
        while boxes:
            level, _, box, outputs = heapq.heappop(boxes)
            if best and ((level - best_level) * step > tie or solved > found_at + _RIVALS):
                break
            if problem.depths(outputs).max() <= problem.slack_mw / 2:
                if best and abs(outputs - best.outputs).max() > problem.tolerance_mw / 10:
                    return Optimum(best, True)
                with suppress(InfeasibleError):
                    if not best:
                        best = solve_box(problem, *_box_around(problem, outputs), outputs)
                        best_level, found_at = level, solved
                        if self._swappable(best) or not solve_box(problem, *box, outputs).unique:
                            return Optimum(best, True)
                continue
            for half in self._halves(box, outputs):
                solved = next(numbers)
                if not best:
                    self._report(solved, relaxed.cost + level * step)
                with suppress(InfeasibleError):
                    found = solve_box(problem, *half, outputs)
                    level_found = round((_bridged_cost(found) - relaxed.cost) / step)
                    heapq.heappush(boxes, (level_found, -solved, half, found.outputs))
        if best is None:
            raise InfeasibleError(
                f"Every dispatch that meets {problem.demand:,.10g} MW has a unit in a prohibited zone."
            )
        return Optimum(best)

    def _report(self, solved: int, bound: float) -> None:
        if solved > self._limit:
            raise SolverError(
                f"The prohibited zones need more than {self._limit:,} central solutions. "
                'Use fewer zones, or set params.zones = "ignore".'
            )
        if solved % _REPORT_EVERY == 0:
            logger.info(
                f"Searching the prohibited zones for the reference: {solved:,} of at most {self._limit:,} "
                f"boxes, and the cost is at least {bound:,.8g} $/h."
            )

    def _halves(self, box: Box, outputs: Floats) -> list[Box]:
        """The box on either side of one zone. A unit takes those that rank below or above it along."""
        depths = self.problem.depths(outputs)
        k = int(depths.argmax())
        zone = self.problem.units[k].zone_at(outputs[k])
        assert zone
        # Of several like units in this zone, split at the one that leaves their total as it is.
        alike = np.flatnonzero(np.logical_or(*self._ranked(k)) & (zone[0] < outputs) & (outputs < zone[1]))
        ranked = sorted(alike.tolist(), key=lambda j: self._ranked(j)[0].sum())
        k = ranked[min(int((zone[1] - outputs[alike]).sum() / (zone[1] - zone[0])), len(ranked) - 1)]
        (low, high), (lower, higher) = box, self._ranked(k)
        below = low, np.where(lower, np.minimum(high, zone[0]), high)
        above = np.where(higher, np.maximum(low, zone[1]), low), high
        return [half for half in (below, above) if (half[0] <= half[1]).all()]

    def _ranked(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """The units that, in some optimum, give no more than unit k, and those that give no less.

        Two units with the same limits, zones and losses can swap outputs. So the one whose marginal cost is
        nowhere lower may as well give less, and of two identical ones, the first.
        """
        if k not in self._ranks:
            kinds, margins = self._kinds
            alike, index = self._alike(k, kinds), np.arange(len(kinds))
            dearer, cheaper = (margins >= margins[k]).all(axis=1), (margins <= margins[k]).all(axis=1)
            self._ranks[k] = (
                alike & dearer & (~cheaper | (index <= k)),
                alike & cheaper & (~dearer | (index >= k)),
            )
        return self._ranks[k]

    def _alike(self, k: int, kinds: np.ndarray) -> np.ndarray:
        alike: np.ndarray = kinds == kinds[k]
        if losses := self.problem.losses:
            for j in np.flatnonzero(alike).tolist():
                alike[j] = losses.B0[j] == losses.B0[k] and interchangeable(losses.B[k], losses.B[j], k, j)
        return alike

    @cached_property
    def _kinds(self) -> tuple[np.ndarray, Floats]:
        """A number that comparable units share, and a quadratic cost's slope at either limit."""
        numbers: dict[object, int] = {}
        kinds, margins = [], []
        for unit in self.problem.units:
            cost, limits = unit.cost, (unit.pmin, unit.pmax)
            quadratic = isinstance(cost, Quadratic)
            kinds.append(
                numbers.setdefault((limits, unit.zones) if quadratic else unit.shape(), len(numbers))
            )
            margins.append([cost.chord(limit, limit) if quadratic else 0.0 for limit in limits])
        return np.array(kinds), np.array(margins)

    def _swappable(self, best: BoxOptimum) -> bool:
        """Whether two identical units are on different sides of a zone."""
        kinds, margins = self._kinds
        _, twins = np.unique(np.column_stack([kinds, margins]), axis=0, return_inverse=True)
        twins = twins.ravel()
        mixed = [twin for twin in np.flatnonzero(np.bincount(twins) > 1) if np.ptp(best.low[twins == twin])]
        units = np.flatnonzero(np.isin(twins, mixed)).tolist()
        return any(np.ptp(best.low[self._alike(k, twins)]) for k in units)


def _box_around(problem: Problem, outputs: Floats) -> Box:
    """Each unit's allowed range that is nearest to its output."""
    (owner, start, end), (low, high) = problem.fleet.zones, map(np.copy, problem.limits())
    above = outputs[owner] > (start + end) / 2
    np.maximum.at(low, owner[above], end[above])
    np.minimum.at(high, owner[~above], start[~above])
    return low, high


def _bridged_cost(found: BoxOptimum) -> float:
    """The cost with each zone bridged by its chord, which no dispatch in the box can beat."""
    problem, cost = found.problem, found.cost
    for k in np.flatnonzero(problem.depths(found.outputs)).tolist():
        unit, output = problem.units[k], float(found.outputs[k])
        low, high = unit.zone_at(output) or (output, output)
        cost += (unit.cost.chord(low, high) - unit.cost.chord(low, output)) * (output - low)
    return cost


def _same_cost(found: BoxOptimum) -> float:
    """Costs that differ by less than this, in $/h, count as equal."""
    problem = found.problem
    rounding_mw = 1e-5 * problem.tolerance_mw * len(problem.units) + 1e-11 * problem.size_mw
    return max(abs(found.price), problem.typical_price) * rounding_mw + 1e-14 * abs(found.cost)


def _convex_at(problem: Problem, matrix: Floats, price: float) -> bool:
    """Whether the quadratic costs bend up more than the losses, at this price, bend down."""
    bends = [unit.cost.a if isinstance(unit.cost, Quadratic) else 0.0 for unit in problem.units]
    movable = np.flatnonzero(np.less(*problem.limits()))
    hessian = (np.diag(bends) + price * matrix)[np.ix_(movable, movable)]
    return bool((np.linalg.eigvalsh(hessian) >= 1e-12 * price * abs(matrix).max()).all())
