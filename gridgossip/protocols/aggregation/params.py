"""The `[params]` of the aggregation protocol."""

from typing import Annotated, Literal

from pydantic import Field

from gridgossip.inputs.schema import Count, Positive
from gridgossip.protocols.real_time.protocol import MAX_INTERVALS, MarketParams
from gridgossip.protocols.real_time.system import LARGEST

INTERVAL_S = 300.0
DEFAULT_INTERVALS = 60

FactorRule = Literal["fixed", "estimate", "unscheduled", "average"]


class AggregationParams(MarketParams):
    accuracy: Positive = 1e-5
    """The largest relative gap in cost, and the largest overload in MW, that count as right."""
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
    overload_penalty: Annotated[Positive, Field(le=LARGEST)] = 1000.0
    """What the ISO counts for each MWh of overload, in $."""
