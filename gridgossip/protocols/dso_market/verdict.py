"""Judging a DSO market: how far its dispatch is from the optimum."""

import math
from typing import Any

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.errors import SolverError
from gridgossip.grid.feeder.central import Optimum, improvement
from gridgossip.grid.feeder.flow import Flow
from gridgossip.grid.feeder.linear import LinearModel
from gridgossip.grid.feeder.problem import Fleet, supply_in
from gridgossip.protocols.base import Finding
from gridgossip.protocols.dso_market.scales import import_price, price_unit

ACCURACY = {"linear": 1e-4, "ac": 5e-4}
ALLOWED = 1e-6
"""A violation of this size, or a share of the cost where that stands for the dispatch, is just right."""
_COLLAPSED = 1e6
"""The error of a dispatch that has no load flow. It is finite, since the next may well have one."""
SHARE = 1e-4  # of what there is to decide
_COST_SHARE = 1e-3  # wider, to allow for what the polygons give up
_TIE = 1e-4  # of a `price_unit`. A move that gains less is not worth making


class Scorer:
    """Judges in the `"ac"` model, or in the `"linear"` one that the market opened with."""

    def __init__(self, names: list[str], fleet: Fleet, opening: LinearModel, model: str) -> None:
        self._names, self._fleet, self._opening, self._model = names, fleet, opening, model
        self._flow_at: tuple[bytes, Flow | None] = opening.point.tobytes(), opening.flow
        self._unique = bool(fleet.costs.slope[fleet.low < fleet.high].all())

    def error(self, dispatch: Floats, best: Floats, least_cost: float, tolerance: float) -> float:
        """A tighter `tolerance` than the default asks more of the cost or dispatch, but not of the limits."""
        distance = float(abs(dispatch - best).max())
        if self._model == "linear" and self._unique:
            return distance
        worth = min(tolerance, ACCURACY[self._model]) / ALLOWED
        gap = abs(self.cost(dispatch, self._supply(dispatch)) - least_cost) / max(abs(least_cost), 1.0)
        if self._model == "ac":
            return min(max(self.violation(dispatch) * worth, gap), _COLLAPSED)
        # With flat costs, other dispatches may be just as good.
        excess = self._opening.excess(self._opening.readings(dispatch)).max(initial=0)
        return min(distance, float(max(gap, excess)) * worth)

    def default_tolerance(self, best: Optimum, fleet: Fleet) -> float:
        """A share of the DERs' range, or of their capacity's worth, which the import's bill may dwarf."""
        if self._model == "linear":
            fitting = SHARE * float((fleet.high - fleet.low).sum())
        else:
            energy = best.weights[-1]
            prices = np.repeat([abs(energy.real), abs(energy.imag)], len(self._names))
            prices = np.max([prices, abs(best.model.prices(best.weights))], axis=0)
            worth = float(prices @ np.maximum(fleet.high, -fleet.low))
            fitting = (
                _COST_SHARE * worth / max(abs(self.cost(best.dispatch, self._supply(best.dispatch))), 1.0)
            )
        return min(ACCURACY[self._model], max(fitting, 1e-14) if fitting else math.inf)

    def misplaced(self, dispatch: Floats, best: Optimum, fleet: Fleet, sides: int | None) -> Finding | None:
        """An output that is not where it belongs, however little that costs.

        It may differ from the reference if it is as good, or is held back by a polygon with these `sides`.
        """
        span = float((fleet.high - fleet.low).sum())
        allowed = max(SHARE * span, 1e-9 * float(abs(dispatch).max()))
        if abs(dispatch - best.dispatch).max() <= allowed:
            return None
        model = self._opening
        price = import_price(best.model) or float(abs(fleet.costs.marginal(best.dispatch)).max())
        curvature = _TIE * price_unit(price) / allowed * np.eye(len(dispatch))
        if self._model == "ac":
            model = LinearModel(model.operator, dispatch, sides)
            curvature += model.curvature(best.weights)
        step = improvement(model, fleet, dispatch, curvature)
        # Where the polygons leave no room at all, the circles judge.
        step = best.dispatch - dispatch if step is None else step
        if abs(step).max() <= allowed:
            return None
        kind, der = divmod(worst := int(abs(step).argmax()), len(self._names))
        unit = ("MW", "MVAr")[kind]
        return Finding(
            "inaccurate",
            f"The cost is nearly right, but {self._names[der]} gives {dispatch[worst]:.6g} {unit} where the "
            f"optimum has {best.dispatch[worst]:.6g}.",
        )

    def flow(self, dispatch: Floats) -> Flow | None:
        """The true load flow, if there is one. The last is kept, as each round asks for it often."""
        if (key := dispatch.tobytes()) != self._flow_at[0]:
            try:
                self._flow_at = key, self._opening.operator.flow(dispatch)
            except SolverError:
                self._flow_at = key, None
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
