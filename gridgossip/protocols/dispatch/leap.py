"""Leaping ahead between two passes, as one generator does it.

Units at one bus can trade output at almost no loss. If their costs are flat too, proximal damping lets
them do so only in tiny steps. So after a pass the generators go on to the cheapest point in the span of
their last few moves, which on a quadratic problem is the method of conjugate gradients.
"""

import math
from collections import deque

import numpy as np

from gridgossip.agents.generator import Generator, LossRow
from gridgossip.arrays import Floats
from gridgossip.networks.agent import Behaviour
from gridgossip.protocols.dispatch.offer import Offer
from gridgossip.protocols.dispatch.params import DispatchParams
from gridgossip.protocols.dispatch.search import Clearing

_MEMORY = 6  # moves
_QUIET = 5  # small leaps in a row end the passes: a slow direction shows only once the quick ones are known
_LEVEL = 2e-13  # marginal costs that differ by less, relative to the price, differ by rounding
_MAGNIFIED = 1e3  # what is averaged is this many times the power scale, to keep twelve digits


def largest(agent: Generator, params: DispatchParams, sizes: list[float]) -> Behaviour[list[float]]:
    """A maximum travels bare. Under a defence the sum stands in for it, as that is never smaller."""
    if params.defended:
        found: Floats = agent.count * abs((yield from agent.average(np.array(sizes))))
    else:
        found = yield from agent.maximum(np.array(sizes))
    return list(found.tolist())


class Leaper:
    def __init__(self, agent: Generator, params: DispatchParams, row: LossRow) -> None:
        self._agent, self._params, self._row = agent, params, row
        self._mw = _MAGNIFIED * params.power_unit
        self._per_mw = 1e-4 / params.power_unit  # the usual size of B
        self._moves: deque[tuple[float, float]] = deque(maxlen=_MEMORY)
        """Its own entry of each earlier move v, scaled to about 1, and of B·v."""
        self._quiet, self._anyone_held = 0, False
        self.held = False
        """A leap took it to a limit. It waits there until the others settle, or they would zigzag."""

    @property
    def settled(self) -> bool:
        return self._quiet >= _QUIET

    def leap(self, offer: Offer, clearing: Clearing) -> Behaviour[tuple[float, float]]:
        """Its output to start the next pass from, and how far any unit is then from where this one began."""
        point, move = yield from self._leap(offer, clearing)
        self._quiet = self._quiet + 1 if move < self._params.still_mw else 0
        if self._anyone_held and (self.settled or clearing.exhausted):
            self._quiet, self._anyone_held, self.held = 0, False, False
        return point, move

    def _leap(self, offer: Offer, clearing: Clearing) -> Behaviour[tuple[float, float]]:
        agent, params, unit = self._agent, self._params, offer.unit
        output, price = clearing.output, clearing.price
        low, high, marginal, bend = unit.cost.around(output, unit.pmin, unit.pmax)
        # The search can leave a unit a hair off the limit that it presses against.
        ahead = output - low if marginal > price * offer.delivered else high - output
        free = low < output < high and ahead > params.still_mw / 5
        step = output - offer.anchor
        stopped = not free and any(own for own, _ in self._moves)
        move, stops = yield from largest(agent, params, [abs(step), params.power_unit * stopped])
        if stops > params.power_unit / 2:
            self._moves.clear()
        if not move or not price or clearing.exhausted:
            return output, move

        # The new direction is the pass's step among the free units, less what would change the balance.
        own, delivered = free * step / move, free * offer.delivered
        squares, surplus, weight = yield from self._sum(np.array([own**2, own * delivered, delivered**2]))
        if weight < 1e-6:
            return output, move
        length = math.sqrt(max(squares - surplus**2 / weight, 1e-8))
        own = (own - delivered * surplus / weight) / length
        totals = yield from self._sum(np.outer([own, step / move], self._row.B).ravel() / self._per_mw)
        coupled, stepped = totals.reshape(2, -1)[:, self._row.position] * self._per_mw
        moves, couplings = np.array([(own, coupled), *self._moves]).T
        delivered = offer.delivered - 2 * stepped * move
        # The slope and the curvature of the cost, less the worth of what is delivered, over the price.
        slope = (marginal - price * delivered) / abs(price)
        bends = 2 * couplings + bend * moves / abs(price)
        weights = yield from self._newton(moves, bends, slope, delivered, move)

        leap = float(moves @ weights)
        room = high - output if leap > 0 else output - low
        overrun = abs(leap) / room if abs(leap) > room > 0 else 0.0
        size, worst = yield from largest(agent, params, [abs(leap), params.power_unit * overrun])
        if (worst := worst / params.power_unit) > 0.5:
            self._moves.clear()
            self._anyone_held, self.held = True, self.held or overrun > 0.999 * worst
            return min(max(output + leap / max(worst, 1.0), low), high), size + move
        # The pass's step and the leap make one move. What the step did for the balance is left out.
        weights[0] += move * length
        weights /= size + move * length
        self._moves.appendleft((float(moves @ weights), float(couplings @ weights)))
        return output + leap, size + move

    def _newton(
        self, moves: Floats, bends: Floats, slope: float, delivered: float, move: float
    ) -> Behaviour[Floats]:
        """How far to go along each move to reach the least cost in their span."""
        columns = np.concatenate([moves, bends / self._per_mw, [delivered, slope / (self._per_mw * move)]])
        totals = (yield from self._sum(np.outer(moves, columns).ravel())).reshape(len(moves), -1)
        overlaps, curvature = np.hsplit(totals[:, :-2], 2)
        # The penalty factors have changed since the older moves, which may now upset the balance.
        curvature = curvature + 100 * np.outer(totals[:, -2], totals[:, -2])
        lengths, axes = np.linalg.eigh(overlaps)
        basis = axes[:, lengths > 1e-6] / np.sqrt(lengths[lengths > 1e-6])
        stiffness, ways = np.linalg.eigh(basis.T @ (curvature + curvature.T) @ basis / 2)
        falls = -move * totals[:, -1] @ basis @ ways
        falls[abs(falls) * self._per_mw < _LEVEL] = 0.0
        return np.asarray(basis @ ways @ (falls / np.maximum(abs(stiffness), 1e-10)))

    def _sum(self, numbers: Floats) -> Behaviour[Floats]:
        """Of numbers near 1, over all generators."""
        means: Floats = yield from self._agent.average(self._mw * numbers)
        return means * (self._agent.count / self._mw)
