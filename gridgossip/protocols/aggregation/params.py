"""The `[params]` of the aggregation protocol."""

from collections.abc import Iterable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from gridgossip.grid.market.offers import Offer, Stack
from gridgossip.inputs.durations import Seconds
from gridgossip.inputs.schema import Count, Positive
from gridgossip.protocols.real_time.params import MAX_INTERVALS, MarketParams
from gridgossip.protocols.real_time.system import LARGEST

INTERVAL_S = 300.0
DEFAULT_INTERVALS = 60

FactorRule = Literal["fixed", "estimate", "unscheduled", "average"]


class AggregationParams(MarketParams):
    accuracy: Positive | None = None  # type: ignore[assignment]
    """The largest relative gap in cost, and overload in MW, that count as right: 1e-5, or less to fit."""
    bid: Literal["exact", "union-jack", "factors"] = "exact"
    """What an aggregator tells the ISO."""
    factors: FactorRule = "fixed"
    """How the ISO guesses where an aggregator's power comes from, with `bid = "factors"`."""
    intervals: Annotated[Count, Field(le=MAX_INTERVALS)] | None = None
    """How many intervals of 5 minutes to run: by default 60, or as many as the loads are given for."""
    M: Annotated[Count, Field(le=7)] = 4
    """A `union-jack` bid has 2^M segments on each side of its box."""
    box: Literal["region", "limit"] = "region"
    """Whether that box spans the whole feasible region, or only others' flows within the line's limit."""
    max_bid_rows: Annotated[int, Field(ge=0, le=200)] = 60
    """An `exact` bid that could have more rows goes corner by corner, as the ISO asks."""
    overload_penalty: Annotated[Positive, Field(le=LARGEST)] | None = None
    """What the ISO counts for each MWh of overload, in $: 1000, within 20 to 1000 times the dearest offer."""
    round_trip: Annotated[Seconds, Field(gt=0, le=1e8)] | None = None
    """How long the ISO waits for a corner before it asks again. By default the links' true latency."""

    def penalty(self, offers: Iterable[Offer]) -> float:
        """The overload penalty of an ISO that holds these offers."""
        dearest = float(abs(Stack(list(offers)).marginal_costs).max(initial=0))
        return self.overload_penalty or float(np.clip(1000, 20 * dearest, 1000 * dearest or 1000))
