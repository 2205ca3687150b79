"""The true grid under an aggregation market. It follows the set points, whatever they overload."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.grid.market.offers import Offer, Stack
from gridgossip.grid.market.sensitivities import Sensitivities


class State(NamedTuple):
    outputs_mw: Floats
    flows_mw: Floats
    cost: float
    imbalance_mw: float
    """What the slack bus had to draw from outside, beyond the range of its own units. It has no price."""


class Plant:
    """The first `units` offers are generators and elastic demands, and the rest DERs."""

    def __init__(self, network: Sensitivities, slack_bus: int, offers: Sequence[Offer], units: int) -> None:
        self._network, self._offers, self._stack = network, offers, Stack(offers)
        self._at = np.array([network.column[offer.bus] for offer in offers])
        self._balancing = [k for k in range(units) if offers[k].bus == slack_bus and offers[k].pmax_mw > 0]

    def settle(self, set_points_mw: Sequence[float], loads_mw: Floats) -> State:
        """The generators at the slack bus cover any gap between the set points and the load, in turn."""
        outputs = np.array(set_points_mw)
        gap = float(loads_mw.sum() + self._network.loss_offset_mw - outputs.sum())
        for k in self._balancing:
            covering = min(max(outputs[k] + gap, self._offers[k].pmin_mw), self._offers[k].pmax_mw)
            gap, outputs[k] = gap - (covering - outputs[k]), covering
        flows = self._network.flows(self.by_bus(outputs) - loads_mw)
        rounding = max(5e-8 * min(1.0, size := abs(outputs).sum()), 1e-11 * size)
        imbalance = float(gap) if abs(gap) > rounding else 0.0
        return State(outputs, flows, self._stack.cost(self._stack.filled(outputs)), imbalance)

    def by_bus(self, outputs_mw: Floats) -> Floats:
        """The sum at each bus of the outputs of the first offers."""
        return np.bincount(self._at[: len(outputs_mw)], outputs_mw, len(self._network.buses)).astype(float)
