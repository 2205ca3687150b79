"""The economic dispatch problem, with its units held in arrays so that a large fleet is quick to solve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.grid.costs import Curve, Quadratic
from gridgossip.grid.losses import Losses
from gridgossip.grid.merit_order import Segments
from gridgossip.grid.units import Unit

# A curve is sampled at these parts of its range on either side of an output.
_STEPS = 0.25 ** np.arange(17)
_OFFSETS = np.concatenate([-_STEPS, [0.0], _STEPS[::-1]])


class Fleet(tuple[Unit, ...]):
    """Units with finite limits. Problems that differ only in their demand share one, and so its arrays."""

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        limits = np.array([(unit.pmin, unit.pmax) for unit in self], float).T.copy()
        limits.flags.writeable = False
        return limits[0], limits[1]

    @cached_property
    def zones(self) -> tuple[np.ndarray, Floats, Floats]:
        """The unit, and the lower and upper edge, of each zone that lies within its unit's limits."""
        rows = [
            (k, low, high)
            for k, unit in enumerate(self)
            for low, high in unit.zones
            if low < unit.pmax and high > unit.pmin
        ]
        owner, low, high = np.array(rows, float).reshape(-1, 3).T
        return owner.astype(int), low, high

    @cached_property
    def differenced(self) -> bool:
        """Whether some marginal cost is known only from differences, and so to fewer digits."""
        return any(isinstance(unit.cost, Curve) and not unit.cost.marginal for unit in self)

    def cost(self, outputs: Floats) -> float:
        return float(self.costs(outputs[None])[0])

    def costs(self, outputs: Floats) -> Floats:
        """The total cost of each row of outputs."""
        (a, b, c), others = self._quadratics
        totals = ((a * outputs + b) * outputs + c).sum(axis=1)
        return np.asarray(
            totals + sum(np.array([*map(self[k].cost, outputs[:, k].tolist())]) for k in others)
        )

    def segments(self, near: Floats) -> Segments:
        """The marginal costs, with each zone bridged by its chord. Curves are exact at `near`."""
        straight, (owner, start, end) = self._spans
        if not len(owner):
            return straight
        start, end = start[:, None], end[:, None]
        nodes = (near[owner, None].clip(start, end) + (end - start) * _OFFSETS).clip(start, end)
        nodes[:, :1], nodes[:, -1:] = start, end
        margins = self._curve_margins(nodes)
        # Rounding can make a slope fall. Mend that outward from the middle, which has to stay true.
        middle = len(_STEPS)
        margins[:, middle:] = np.maximum.accumulate(margins[:, middle:], axis=1)
        margins[:, middle::-1] = np.minimum.accumulate(margins[:, middle::-1], axis=1)
        row, left = np.nonzero(np.diff(nodes) > 0)
        start, end = nodes[row, left], nodes[row, left + 1]
        bend = (margins[row, left + 1] - margins[row, left]) / (end - start)
        inner = row, left + (left < middle)
        curved = owner[row], start, end, nodes[inner], margins[inner], bend
        return Segments._make(map(np.concatenate, zip(straight, curved, strict=True)))

    @cached_property
    def _quadratics(self) -> tuple[Floats, list[int]]:
        costs = [unit.cost for unit in self]
        rows = [(cost.a, cost.b, cost.c) if isinstance(cost, Quadratic) else (0, 0, 0) for cost in costs]
        others = [k for k, cost in enumerate(costs) if not isinstance(cost, Quadratic)]
        return np.array(rows, float).T.copy(), others

    @cached_property
    def _spans(self) -> tuple[Segments, tuple[np.ndarray, Floats, Floats]]:
        """The segments that never change, and the unit, start and end of each allowed range of a curve."""
        straight: list[tuple[float, ...]] = []
        curved = []
        for k, unit in enumerate(self):
            cost = unit.cost
            inner = [min(max(edge, unit.pmin), unit.pmax) for zone in sorted(unit.zones) for edge in zone]
            for number, (low, high) in enumerate(pairwise([unit.pmin, *inner, unit.pmax])):
                if low == high:
                    continue
                if number % 2:
                    straight.append((k, low, high, low, cost.chord(low, high), 0.0))
                elif isinstance(cost, Quadratic):
                    straight.append((k, low, high, 0.0, cost.b, 2 * cost.a))
                elif isinstance(cost, Curve):
                    curved.append((k, low, high))
                else:
                    edges, slopes, bend = cost.pieces(low, high, low)
                    pieces = zip(pairwise(edges.tolist()), slopes.tolist(), strict=True)
                    straight += [(k, start, end, start, slope, bend) for (start, end), slope in pieces]
        owner, *columns = np.array(straight, float).reshape(-1, 6).T.copy()
        curves, start, end = np.array(curved, float).reshape(-1, 3).T
        return Segments(owner.astype(int), *columns), (curves.astype(int), start, end)

    @cached_property
    def _formulas(self) -> tuple[Floats, list[tuple[int, Curve, Unit]]]:
        """For each range of a curve, its exponential term and its polynomial; and those with no formula."""
        units = [self[k] for k in self._spans[1][0].tolist()]
        curves = [(row, unit.cost, unit) for row, unit in enumerate(units) if isinstance(unit.cost, Curve)]
        table = np.zeros((len(curves), 2 + max(len(curve.coefficients or ()) for _, curve, _ in curves)))
        for row, curve, _ in curves:
            if curve.coefficients:
                table[row, :2] = curve.exp_scale, curve.exp_rate if curve.exp_scale else 0.0
                table[row, -len(curve.coefficients) :] = curve.coefficients
        return table, [entry for entry in curves if not entry[1].coefficients]

    def _curve_margins(self, nodes: Floats) -> Floats:
        table, functions = self._formulas
        scale, rate, *coefficients = table.T[:, :, None]
        margins = np.zeros_like(nodes)
        for power, coefficient in zip(range(len(coefficients) - 1, 0, -1), coefficients, strict=False):
            margins = margins * nodes + power * coefficient
        margins += scale * rate * np.exp(rate * nodes)
        for row, curve, unit in functions:
            margins[row] = [curve.slope(node, unit.pmin, unit.pmax) for node in nodes[row].tolist()]
        return margins


@dataclass(frozen=True, eq=False)
class Problem:
    """Least cost, with generation equal to demand plus losses. Limits must be finite."""

    units: Sequence[Unit]
    demand: float
    losses: Losses | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.units, Fleet):
            object.__setattr__(self, "units", Fleet(self.units))

    @property
    def fleet(self) -> Fleet:
        assert isinstance(self.units, Fleet)
        return self.units

    @cached_property
    def size_mw(self) -> float:
        """The size of the sums in its balance, which sets their rounding."""
        low, high = self.limits()
        return abs(self.demand) + float(np.maximum(-low, high).sum()) or 1.0

    @cached_property
    def tolerance_mw(self) -> float:
        """The lesser of 1e-3 MW and 1e-4 of the fleet's total range, but never down in the rounding."""
        low, high = self.limits()
        return max(min(1e-3, 1e-4 * (float((high - low).sum()) or self.size_mw)), 1e-12 * self.size_mw)

    @cached_property
    def slack_mw(self) -> float:
        """A demand so far beyond the limits, or an output so far inside a zone, is at the edge."""
        return max(1e-3 * self.tolerance_mw, 1e-14 * self.size_mw)

    @cached_property
    def typical_price(self) -> float:
        """The lower quartile of the marginal costs' sizes, when the units share the demand by range."""
        low, high = self.limits()
        outputs = self.even_outputs(low, high)
        segments = self.fleet.segments(outputs).within(low, high)
        at = outputs[segments.owner]
        sizes, reached = np.zeros(len(outputs)), (segments.start <= at) & (at <= segments.end)
        np.maximum.at(sizes, segments.owner[reached], abs(segments.marginal(at))[reached])
        sizes = np.sort(sizes[sizes > 0])
        return float(sizes[(len(sizes) - 1) // 4]) if len(sizes) else 1.0

    def cost(self, outputs: Floats) -> float:
        return self.fleet.cost(outputs)

    def loss(self, outputs: Floats) -> float:
        return self.losses(outputs) if self.losses else 0.0

    def mismatch(self, outputs: Floats) -> float:
        """Generation less losses and demand, in MW."""
        return float(outputs.sum()) - self.loss(outputs) - self.demand

    def mismatches(self, outputs: Floats) -> Floats:
        """That of each row of outputs."""
        losses = self.losses.by_row(outputs) if self.losses else 0.0
        return np.asarray(outputs.sum(axis=1) - losses - self.demand)

    def delivered(self, outputs: Floats) -> Floats:
        return self.losses.delivered(outputs) if self.losses else np.ones(len(outputs))

    def limits(self) -> tuple[Floats, Floats]:
        return self.fleet.limits

    def depths(self, outputs: Floats) -> Floats:
        """How far each unit is inside a prohibited zone, for one dispatch or for each row of many."""
        owner, low, high = self.fleet.zones
        depths, own = np.zeros(outputs.shape), outputs[..., owner]
        np.maximum.at(depths.T, owner, np.minimum(own - low, high - own).T)
        return depths

    def even_outputs(self, low: Floats, high: Floats) -> Floats:
        """Every unit at the same part of its range, so that they about meet the demand."""
        least, most = self.mismatch(low), self.mismatch(high)
        part = min(max(least / (least - most), 0.0), 1.0) if most > least else 0.0
        return low + part * (high - low)
