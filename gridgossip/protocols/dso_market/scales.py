"""The DSO's default settings. They follow the size of its market, as far as the DSO can see that."""

import numpy as np

from gridgossip.agents.dso import DSO
from gridgossip.grid.feeder.linear import LinearModel
from gridgossip.protocols.dso_market.params import DsoParams

TOLERANCE = 1e-6
USUAL_RHO = 10.0


def price_unit(price: float) -> float:
    """1 $/MWh for prices from 10 to 1000 $/MWh, and in proportion beyond those."""
    return min(max(1.0, price / 1000), price / 10) or 1.0


def import_price(model: LinearModel) -> float:
    return float(max(map(abs, model.import_prices.tolist())))


def first_rho(opening: LinearModel, params: DsoParams) -> float:
    """The usual one, held within a factor of 5 of that at which a fifth of the price moves a DER fully."""
    running, loads = abs(opening.point[opening.point != 0]), abs(opening.operator.feeder.injection)
    size = running.mean() if running.size else loads.sum() / len(opening.point)
    fitting = import_price(opening) / (5 * size) if size else 0.0
    return params.rho or float(np.clip(USUAL_RHO, fitting / 5, fitting * 5) or USUAL_RHO)


def residual_units(dso: DSO, params: DsoParams) -> tuple[float, float]:
    """The MW and the $/MWh that count as 1 in the residual. A stated tolerance is in plain units."""
    if params.tolerance:
        return 1.0, 1.0
    size = float(dso.largest_outputs().sum())
    extent = max(seen, 1e-3 * size) if (seen := dso.range_seen()) else size
    return min(1.0, 10 * extent) or 1.0, price_unit(import_price(dso.model) or abs(dso.prices).max())
