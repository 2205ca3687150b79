"""What a dispatch costs, which limits it breaks on the true feeder, and how far it is from the optimum."""

import math
from typing import Any

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.errors import SolverError
from gridgossip.grid.feeder.flow import Flow
from gridgossip.grid.feeder.linear import LinearModel
from gridgossip.grid.feeder.problem import Fleet, supply_in

ACCURACY = {"linear": 1e-4, "ac": 5e-4}
ALLOWED = 1e-6
"""A violation of this size, or a share of the cost where that stands for the dispatch, is just right."""
_COLLAPSED = 1e6
"""The error of a dispatch that has no load flow. It is finite, since the next may well have one."""


class Scorer:
    """Judges in the `"ac"` model, or in the `"linear"` one that the market opened with."""

    def __init__(self, names: list[str], fleet: Fleet, opening: LinearModel, model: str) -> None:
        self._names, self._fleet, self._opening, self._model = names, fleet, opening, model
        self._flow_at: tuple[Floats, Flow | None] = opening.point, opening.flow

    def error(self, dispatch: Floats, best: Floats, least_cost: float, tolerance: float) -> float:
        """A tighter `tolerance` than the default asks more of the cost or dispatch, but not of the limits."""
        fleet, worth = self._fleet, min(tolerance, ACCURACY[self._model]) / ALLOWED
        gap = abs(self.cost(dispatch, self._supply(dispatch)) - least_cost) / max(abs(least_cost), 1.0)
        if self._model == "ac":
            return min(max(self.violation(dispatch) * worth, gap), _COLLAPSED)
        distance = float(abs(dispatch - best).max())
        if fleet.costs.slope[fleet.low < fleet.high].all():
            return distance
        # With flat costs, other dispatches may be just as good.
        excess = self._opening.excess(self._opening.readings(dispatch)).max(initial=0)
        return min(distance, float(max(gap, excess)) * worth)

    def flow(self, dispatch: Floats) -> Flow | None:
        """The true load flow, if there is one. The last is kept, as each round asks for it often."""
        if not np.array_equal(dispatch, self._flow_at[0]):
            try:
                self._flow_at = dispatch, self._opening.operator.flow(dispatch)
            except SolverError:
                self._flow_at = dispatch, None
        return self._flow_at[1]

    def violation(self, dispatch: Floats) -> float:
        flow = self.flow(dispatch)
        return self._opening.operator.limits.violation(flow.readings) if flow else math.inf

    def _supply(self, dispatch: Floats) -> Floats:
        """The import, in the model that the market is judged by."""
        if self._model == "linear":
            opening = self._opening
            return supply_in(opening.flow.readings) + opening.supply_slopes @ (dispatch - opening.point)
        flow = self.flow(dispatch)
        return supply_in(flow.readings) if flow else np.full(2, math.nan)

    def cost(self, dispatch: Floats, supply: Floats) -> float:
        return self._fleet.costs.total(dispatch) + self._opening.operator.import_costs.total(supply)

    def describe(self, dispatch: Floats, prices: Floats) -> dict[str, Any]:
        """The form of the solution and of the reference."""
        names, supply = self._names, self._supply(dispatch)
        rows = np.concatenate([dispatch, prices]).reshape(4, -1).tolist()
        return {
            key: dict(zip(names, row, strict=True))
            for key, row in zip(("p", "q", "price_p", "price_q"), rows, strict=True)
        } | {
            "import_p": float(supply[0]),
            "import_q": float(supply[1]),
            "cost": self.cost(dispatch, supply),
            "ac_violation": self.violation(dispatch),
        }
