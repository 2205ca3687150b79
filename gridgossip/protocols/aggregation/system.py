"""The `[system]` of the aggregation protocol."""

from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gridgossip.arrays import Floats
from gridgossip.errors import InputError
from gridgossip.grid.market.lines import circuits_of
from gridgossip.grid.market.offers import Offer
from gridgossip.inputs.schema import BusNumber, Section, blame, one_or_more
from gridgossip.inputs.tables import Column, InService, read_vector, rows_of
from gridgossip.inputs.tables.units import SHARE
from gridgossip.protocols.real_time.params import MAX_INTERVALS
from gridgossip.protocols.real_time.system import Bus, MarketSystem, Quantity

Profile = Annotated[list[Quantity], Field(min_length=1, max_length=MAX_INTERVALS)]
Factors = Annotated[Profile, BeforeValidator(partial(read_vector, unit=SHARE))]
Loads = Annotated[Profile, BeforeValidator(partial(read_vector, unit="MW"))]


class DerRow(Section):
    name: Annotated[str | None, Column(aliases=("der", "id"))] = None
    """D1, D2 and so on by default."""
    aggregator: Annotated[str, Field(min_length=1)]
    """The name of the agent that bids for it."""
    bus: Bus
    """Where it feeds in."""
    price: Annotated[Quantity, Column("$/MWh")]
    """What its power costs."""
    pmin: Annotated[Quantity, Column("MW", ("min",))] = 0.0
    """The least output."""
    pmax: Annotated[Quantity, Field(gt=0), Column("MW", ("max", "capacity"))]
    """The most output."""
    in_service: InService = True
    """A DER that is off stays at 0 MW."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pmin > self.pmax:
            raise InputError(f"pmin ({self.pmin:g}) is above pmax ({self.pmax:g}). Swap or mend them.")
        return self

    def offer(self) -> Offer:
        pmin, pmax = (self.pmin, self.pmax) if self.in_service else (0.0, 0.0)
        return Offer(
            self.bus, pmin, np.array([pmax - pmin]), np.array([self.price]), base_cost=self.price * pmin
        )


class AggregationSystem(MarketSystem):
    ders: Annotated[list[DerRow], Field(min_length=1), rows_of(DerRow)]
    """The distributed energy resources: a file, or rows written in place."""
    critical: Annotated[list[str], BeforeValidator(one_or_more)] | None = None
    """The lines on which aggregators bid their own flow. By default, all that have a limit."""
    load_factors: Factors | None = None
    """What the case's loads are multiplied by, in each interval. The last factor holds from then on."""
    loads: dict[BusNumber, Loads] = {}
    """MW in each interval by bus, in place of the case's load there. The last holds from then on."""

    def critical_lines(self) -> list[int]:
        """Their positions in `lines`."""
        if self.critical is None:
            return list(range(len(self.lines)))
        chosen: list[int] = []
        for name in self.critical:
            with blame("system.critical"):
                circuits = circuits_of(self.case, name).keys()
                found = [k for k, line in enumerate(self.lines) if circuits & line.circuits.keys()]
                if not found:
                    raise InputError(f"line {name} has no limit. Give it one in system.limits.")
            chosen += found
        return list(dict.fromkeys(chosen))

    def profile_length(self) -> int:
        return max(map(len, [self.load_factors or [], *self.loads.values()]))

    def loads_in(self, interval: int) -> Floats:
        """The MW at each bus."""

        def now(profile: list[float]) -> float:
            return profile[min(interval, len(profile) - 1)]

        loads = self.case.buses.load_mw * now(self.load_factors or [1.0])
        if self.loads:
            with blame("system.loads"):
                loads[self.case.index(list(self.loads))] = list(map(now, self.loads.values()))
        return loads
