"""A generator's answer to any price, within one pass."""

from typing import NamedTuple

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.grid.units import Unit


class Offer(NamedTuple):
    """The unit is paid price·delivered for each MW, and adds weight·P - debit to the balance."""

    unit: Unit
    delivered: float = 1.0
    """The reciprocal of the penalty factor (20)."""
    weight: float = 1.0
    debit: float | None = None
    """Its part of the losses, if there are any."""
    pull: float = 0.0
    anchor: float = 0.0
    """Proximal damping charges pull·(P - anchor)²/2."""
    jumps: bool = False
    """Whether it leaves a prohibited zone by the better edge, as in (36)."""

    def outputs(self, prices: Floats) -> Floats:
        """Its best output at each price (28)."""
        unit, paid = self.unit, prices * self.delivered
        outputs = unit.cost.best_output(paid, unit.pmin, unit.pmax, self.pull, self.anchor)
        for low, high in unit.zones if self.jumps else ():
            break_even = (self._cost(high) - self._cost(low)) / (high - low)
            inside = (low < outputs) & (outputs < high)
            outputs = np.where(inside, np.where(paid >= break_even, high, low), outputs)
        return outputs

    def is_flat(self, price: float) -> bool:
        """Whether at this price its output is held by the pull alone, with next to no help from its cost."""
        if not self.pull:
            return False
        nudge = 1e-6 * (self.unit.pmax - self.unit.pmin)
        low, high = self.outputs(price + self.pull / self.delivered * np.array([-nudge, nudge]))
        return bool(high - low > 1.9 * nudge)

    def _cost(self, output: float) -> float:
        return self.unit.cost(output) + self.pull * (output - self.anchor) ** 2 / 2
