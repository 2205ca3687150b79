"""An aggregator's DERs: their cheapest outputs for an award, and their best answer to prices."""

from typing import NamedTuple

import numpy as np

from gridgossip.arrays import Floats, Integers
from gridgossip.errors import InfeasibleError, SolverError
from gridgossip.grid.market.program import Program

_OUTPUT_FIRST = 10.0  # how much more a missed MW of output counts than one of flow


class Fleet(NamedTuple):
    """An entry for each DER."""

    buses: Integers
    prices: Floats
    pmin_mw: Floats
    pmax_mw: Floats
    shift_factors: Floats
    """Critical lines by DERs."""

    @property
    def merit_order(self) -> Integers:
        """The cheapest DER first, and among equals the one at the lower bus."""
        return np.lexsort((self.buses, self.prices))

    @property
    def effects(self) -> Floats:
        """What a MW of each DER adds to the output, to the flow on each line, and to the cost."""
        return np.vstack([np.ones(len(self.buses)), self.shift_factors, self.prices])

    def fill(self, output_mw: float) -> Floats:
        """The outputs that give this sum in merit order, or come nearest."""
        order, outputs = self.merit_order, self.pmin_mw.copy()
        widths = (self.pmax_mw - self.pmin_mw)[order]
        outputs[order] += np.clip(output_mw - self.pmin_mw.sum() - (widths.cumsum() - widths), 0, widths)
        return outputs

    def deliver(self, output_mw: float, flows_mw: Floats) -> Floats:
        """The cheapest outputs that give this sum and these flows, or else those that come nearest."""
        wanted, effects = np.array([output_mw, *flows_mw]), self.effects[:-1]
        try:
            return self._solve(effects, wanted, self.prices, miss=np.empty(0))
        except (InfeasibleError, SolverError):
            miss = np.array([_OUTPUT_FIRST, *np.ones(len(flows_mw))])
            # Cost only breaks ties, so that it never outweighs a miss.
            return self._solve(effects, wanted, self.prices * 1e-7 / max(1.0, abs(self.prices).max()), miss)

    def best_outputs(self, energy: float, line_prices: Floats) -> Floats:
        """Each DER at its most if its bus's price exceeds its own, and else at its least."""
        return np.where(energy - line_prices @ self.shift_factors > self.prices, self.pmax_mw, self.pmin_mw)

    def _solve(self, effects: Floats, wanted: Floats, prices: Floats, miss: Floats) -> Floats:
        program, slack = Program(), np.eye(len(wanted), len(miss))
        outputs = program.variables(self.pmin_mw, self.pmax_mw, prices)
        short, over = (program.variables(0, np.inf, miss) for _ in range(2))
        program.require([(outputs, effects), (short, slack), (over, -slack)], equal_to=wanted)
        return np.asarray(program.solve().values[outputs].clip(self.pmin_mw, self.pmax_mw))
