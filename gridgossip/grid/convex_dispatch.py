"""The cheapest dispatch within a box of limits, with each prohibited zone bridged by its chord.

Without losses the merit order is exact. With them, a step in order of merit finds which units are between
their limits, and Newton's method settles those. No answer leaves here unless it meets the optimality
conditions: it balances, and no unit's last MW costs more than another's next.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from gridgossip.arrays import Floats
from gridgossip.errors import InfeasibleError, SolverError
from gridgossip.grid.dispatch_problem import Problem
from gridgossip.grid.merit_order import MeritOrder, Segments

_PRECISIONS = 1e-13, 1e-10, 1e-7
"""How nearly the marginal costs must agree, relative to the price. A looser one is tried if one fails."""
_STEPS = 100  # at each precision
_TIED = 10  # marginal costs within this many times the precision count as equal


@dataclass(frozen=True, eq=False)
class BoxOptimum:
    """One optimum within a box, which also knows the others."""

    problem: Problem
    outputs: Floats
    price: float
    low: Floats
    segments: Segments
    precision: float

    @cached_property
    def cost(self) -> float:
        return self.problem.cost(self.outputs)

    @cached_property
    def unique(self) -> bool:
        """Whether no other optimum is far enough away to matter to a verdict."""
        least, most = self._tied_range
        reach = min((most - least).max(), self._bent[2].max() if self._bent else np.inf)
        return bool(reach <= self.problem.tolerance_mw / 10)

    def distances(self, outputs: Floats) -> Floats:
        """How far each unit is from the outputs that it has in some optimum, in MW."""
        distances: Floats = abs(outputs - outputs.clip(*self._tied_range))
        if self._bent:
            tied, directions, free_mw = self._bent
            along = (outputs - self.outputs)[..., tied] @ directions
            beyond = (along - along.clip(-free_mw, free_mw)) @ directions.T
            distances[..., tied] = np.maximum(distances[..., tied], abs(beyond))
        return distances

    @cached_property
    def _tied_range(self) -> tuple[Floats, Floats]:
        """The outputs at which each unit's marginal cost is the price, as far as others can make up."""
        delivered, tie = self.problem.delivered(self.outputs), _TIED * self.precision * abs(self.price)
        order = MeritOrder(self.segments, self.low, delivered)
        down = (self.outputs - order.outputs(self.price - tie, most=False)).clip(0) * delivered
        up = (order.outputs(self.price + tie, most=True) - self.outputs).clip(0) * delivered
        down, up = np.minimum(down, up.sum() - up), np.minimum(up, down.sum() - down)
        return self.outputs - down / delivered, self.outputs + up / delivered

    @cached_property
    def _bent(self) -> tuple[np.ndarray, Floats, Floats] | None:
        """The tied units, the ways in which they can trade output, and how far the losses let each go."""
        least, most = self._tied_range
        tied, losses = np.flatnonzero(most - least > self.problem.slack_mw), self.problem.losses
        if not losses or len(tied) < 2 or not self.price:
            return None
        trades = null_space(self.problem.delivered(self.outputs)[None, tied])
        bends, ways = np.linalg.eigh(trades.T @ losses.B[np.ix_(tied, tied)] @ trades)
        return tied, trades @ ways, _TIED * self.precision / np.maximum(2 * bends, 1e-200)


def solve_box(problem: Problem, low: Floats, high: Floats, start: Floats | None = None) -> BoxOptimum:
    """Raises `InfeasibleError` if the box cannot meet the demand, and `SolverError` if no proof is found."""
    _require_feasible(problem, low, high)
    fleet, losses = problem.fleet, problem.losses
    outputs = problem.even_outputs(low, high) if start is None else start.clip(low, high)
    segments, price = fleet.segments(outputs).within(low, high), 0.0
    for precision in _PRECISIONS[fleet.differenced :]:
        for _ in range(_STEPS):
            delivered, damped = problem.delivered(outputs), segments
            if losses:  # the pull outweighs the curvature that the losses' tangent leaves out
                damped = segments.pulled(2 * max(price, 0.0) * abs(losses.B).sum(axis=1), outputs)
            needed = float(delivered @ outputs) - problem.mismatch(outputs) if losses else problem.demand
            outputs, price = MeritOrder(damped, low, delivered).clear(needed)
            if losses:
                outputs, price = _newton(problem, losses.B, segments, outputs, price)
            outputs = outputs.clip(low, high)
            segments = fleet.segments(outputs).within(low, high)
            proven = proven_price(problem, segments, outputs, price, precision)
            if proven is not None:
                return BoxOptimum(problem, outputs, proven, low, segments, precision)
    raise SolverError(
        f"The central dispatch could not bring the marginal costs within {_PRECISIONS[-1]:g} of each other, "
        "so there is no reference. Check that the costs are convex and the losses in 1/MW."
    )


def proven_price(
    problem: Problem, segments: Segments, outputs: Floats, guess: float, precision: float
) -> float | None:
    """The price nearest to `guess` at which these outputs are optimal, or None if there is none."""
    at, delivered = outputs[segments.owner], problem.delivered(outputs)[segments.owner]
    # Each unit is allowed its rounding, which on a steep curve or at a kink is worth much of the price.
    nudge = precision * abs(at) + 1e-15 * problem.size_mw
    last = segments.marginal(np.minimum(at - nudge, segments.end)) / delivered
    following = segments.marginal(np.maximum(at + nudge, segments.start)) / delivered
    floor = float(last[at - nudge > segments.start].max(initial=-np.inf))
    ceiling = float(following[at + nudge < segments.end].min(initial=np.inf))
    mismatch = problem.mismatch(outputs)
    at_an_end = np.isinf(floor if mismatch > 0 else ceiling)
    balanced = abs(mismatch) <= (2 * problem.slack_mw if at_an_end else precision * problem.size_mw / 10)
    price = min(max(guess, floor), ceiling)
    return price if balanced and floor - ceiling <= precision * abs(price) else None


def _require_feasible(problem: Problem, low: Floats, high: Floats) -> None:
    """More output always delivers more, so the ends decide."""
    least, most = problem.mismatch(low), problem.mismatch(high)
    demand, net = problem.demand, " net of losses" if problem.losses else ""
    if most < -problem.slack_mw:
        raise InfeasibleError(
            f"The demand of {demand:,.10g} MW exceeds the capacity of {demand + most:,.7g} MW{net}."
        )
    if least > problem.slack_mw:
        raise InfeasibleError(
            f"The demand of {demand:,.10g} MW is below the least output of {demand + least:,.7g} MW{net}."
        )


def _newton(
    problem: Problem, matrix: Floats, segments: Segments, outputs: Floats, price: float
) -> tuple[Floats, float]:
    """Level the marginal costs of the units inside a segment. One that reaches its end stays there."""
    at, outputs = outputs[segments.owner], outputs.copy()
    free = segments.pick((segments.start < at) & (at < segments.end))
    while count := len(free.owner):
        at, delivered = outputs[free.owner], problem.delivered(outputs)[free.owner]
        # A trace of curvature turns a flat direction into a long step, which ends at a limit.
        trace = 1e-14 * (abs(price) or problem.typical_price) / problem.size_mw
        system = np.zeros((count + 1, count + 1))
        system[:-1, :-1] = 2 * max(price, 0.0) * matrix[np.ix_(free.owner, free.owner)]
        system[:-1, :-1] += np.diag(free.bend + trace)
        system[-1, :-1] = system[:-1, -1] = -delivered
        residual = np.append(price * delivered - free.marginal(at), problem.mismatch(outputs))
        try:
            change = np.linalg.solve(system, residual)
        except np.linalg.LinAlgError:  # the next step in order of merit goes on without this one
            break
        step = change[:-1]
        ends = np.where(step > 0, free.end, free.start)
        room = np.divide(ends - at, step, out=np.full(count, np.inf), where=step != 0)
        part = min(1.0, float(room.min()))
        outputs[free.owner] = np.where(room <= part, ends, at + part * step)
        price += part * float(change[-1])
        if part == 1:
            break
        free = free.pick(room > part)
    return outputs, price
