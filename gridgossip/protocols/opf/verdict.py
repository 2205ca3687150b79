"""The areas' answer as one operating point: put together, scored, and worded for the result."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridgossip.arrays import Floats, Integers
from gridgossip.grid.opf.areas import Part
from gridgossip.grid.opf.problem import AcProblem, Breach, Point, Problem, flat_start, slack_position
from gridgossip.grid.opf.subproblem import Solution
from gridgossip.protocols.opf.params import Scales

_BINDING = 1e-3  # p.u. below a rating, but at most this share of it


class Score(NamedTuple):
    point: Point
    cost_gap: float
    """Relative to the reference, and negative if the answer is cheaper."""
    breach: Breach
    error: float


class Mismatch(NamedTuple):
    """The largest difference between the two sides of any edge."""

    values: float
    """In p.u. or radians."""
    prices: float
    """Of the ties' active flows, in $/MWh."""


class Scorer:
    """Looks at the areas' solutions from outside. Powers are in p.u. of the problem's grid."""

    def __init__(
        self, problem: Problem, scales: Scales, names: list[str], labels: Integers, parts: Sequence[Part]
    ) -> None:
        self.problem, self.names, self.labels = problem, names, labels
        self.optimum: Point | None = None
        grid, self._scales, self._parts = problem.grid, scales, parts
        self.ac = isinstance(problem, AcProblem)
        self.unit_areas = labels[grid.index(grid.generators.bus)]
        self.ties = np.flatnonzero(np.subtract(*labels[problem.ends]))
        self._buses = [np.flatnonzero(labels == k) for k in range(len(names))]
        self._units = [np.flatnonzero(self.unit_areas == k) for k in range(len(names))]
        sides = {
            (name, b.neighbour): (k, j)
            for k, name in enumerate(names)
            for j, b in enumerate(parts[k].borders)
        }
        self._edges = [(side, sides[v, u]) for (u, v), side in sides.items() if side < sides[v, u]]

    def score(self, solutions: Sequence[Solution | None]) -> Score:
        """Each voltage and output is its owner's. An area that has not solved yet is at a flat start."""
        point = flat_start(self.problem.grid)
        factor = self._parts[0].grid.base_mva / self.problem.grid.base_mva  # the areas' base can be set
        for solution, buses, units in zip(solutions, self._buses, self._units, strict=True):
            if solution:
                angle, magnitude, output, price, _ = solution.point
                point.angle[buses], point.magnitude[buses] = angle[: len(buses)], magnitude[: len(buses)]
                point.output[units], point.price[buses] = output * factor, price / factor
        breach, gap = self.problem.breach(point), self._cost_gap(point)
        # An AC optimum is local, so a cheaper answer is no worse.
        return Score(point, gap, breach, float(np.max([gap if self.ac else abs(gap), breach.size])))

    def mismatch(self, solutions: Sequence[Solution | None]) -> Mismatch:
        gaps = [(0.0, 0.0)]
        for (lead, out), (other, back) in self._edges:
            one, two, ties = solutions[lead], solutions[other], len(self._parts[lead].borders[out].ties)
            if not (one and two):
                return Mismatch(math.nan, math.nan)
            prices = abs(one.prices[out] + two.prices[back])[:ties].max() / self._parts[lead].grid.base_mva
            gaps.append((abs(one.values[out] - two.values[back]).max(), prices))
        return Mismatch(*np.max(gaps, axis=0).tolist())

    def describe(self, point: Point) -> dict[str, Any]:
        """In the form of the protocol's `solution`."""
        problem, grid = self.problem, self.problem.grid
        flows, lines = problem.flows(point) * grid.base_mva, problem.line_names
        loading, binding = abs(flows).max(axis=0), self.binding(point)
        return {
            "dispatch": _named(grid.generators.names, point.output.real * grid.base_mva),
            "cost": problem.cost(point),
            "lmp": _named(grid.buses.number.tolist(), point.price.real / grid.base_mva),
            "tie_flow": _named([lines[k] for k in self.ties], flows[0, self.ties].real),
            "binding": _named([lines[k] for k in binding], loading[binding]),
            "dispatch_distance": float(self.distances(point).max()),
        }

    def state(self, point: Point) -> dict[str, Any]:
        """The rest of an operating point. Its angles are shifted to the case's own at the slack bus."""
        grid, slack = self.problem.grid, slack_position(self.problem.grid)
        buses, angles = grid.buses.number.tolist(), np.degrees(point.angle - point.angle[slack])
        state = {"angle_deg": _named(buses, angles + grid.buses.angle_deg[slack])}
        if self.ac:
            state["voltage_pu"] = _named(buses, point.magnitude)
            state["reactive_mvar"] = _named(grid.generators.names, point.output.imag * grid.base_mva)
        return state

    def binding(self, point: Point) -> Integers:
        """The branches at their ratings, or beyond."""
        ratings = self.problem.ratings
        return np.flatnonzero(
            abs(self.problem.flows(point)).max(axis=0) >= ratings - _BINDING * ratings.clip(max=1)
        )

    def distances(self, point: Point) -> Floats:
        """Of each generator from the reference, in MW."""
        best = self.optimum.output.real if self.optimum else math.nan
        return np.asarray(abs(point.output.real - best) * self.problem.grid.base_mva)

    def compare_cost(self, point: Point) -> str:
        """As in "12.5 $/h (0.3%) dearer than the reference"."""
        assert self.optimum
        best = self.problem.cost(self.optimum)
        gap = self.problem.cost(point) - best
        share = f" ({100 * abs(gap / best):.3g}%)" if abs(gap) < 10 * abs(best) else ""
        return f"{abs(gap):,.4g} $/h{share} {'dearer' if gap > 0 else 'cheaper'} than the reference"

    def _cost_gap(self, point: Point) -> float:
        if self.optimum is None:
            return math.nan
        best = self.problem.cost(self.optimum)
        # No constant term may hide a gap, and the floor of 1 $/h shrinks with the money and the power.
        floor = min(self._scales.money, 1) * min(self._scales.base_mva / 100, 1)
        stake = max(min(abs(best), abs(best - self.problem.no_load_cost)), floor)
        return (self.problem.cost(point) - best) / stake


def _named(names: Sequence[object], numbers: Floats) -> dict[str, float]:
    return dict(zip(map(str, names), numbers.tolist(), strict=True))
