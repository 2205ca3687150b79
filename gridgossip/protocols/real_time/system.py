"""The part of `[system]` that every real-time market has: a grid, its limits, and who trades on it."""

from functools import cached_property
from typing import Annotated, Self

import networkx as nx
import numpy as np
from pydantic import Field, model_validator

from gridgossip.errors import InputError
from gridgossip.grid import costs
from gridgossip.grid.case import Grid
from gridgossip.grid.market.lines import Line, limited_lines
from gridgossip.grid.market.offers import Offer
from gridgossip.grid.units import Unit
from gridgossip.inputs.case import Case
from gridgossip.inputs.schema import BusNumber, Limit, Number, Section, blame
from gridgossip.inputs.tables import Column, InService, rows_of

LARGEST = 1e9  # beyond any real MW or price, and well within what the solvers take as finite
Quantity = Annotated[Number, Field(ge=-LARGEST, le=LARGEST)]
Bus = Annotated[BusNumber, Column(aliases=("node", "bus_id", "bus_no", "bus_number"))]
_IDLE = Unit("", costs.Quadratic(0, 0), 0, 0)


class UnitRow(Section):
    """A generator. It offers at one `price`, at the cost a·P² + b·P + c, or along `points`."""

    alternatives = (("price",), ("b",), ("points",))

    name: Annotated[str | None, Column(aliases=("unit", "generator", "gen", "id"))] = None
    """G1, G2 and so on by default."""
    bus: Bus
    """Where it feeds in."""
    price: Annotated[Quantity | None, Column("$/MWh")] = None
    """The price of a linear offer."""
    a: Annotated[Quantity, Column("$/MW^2h")] = 0.0
    """The coefficient of P²."""
    b: Annotated[Quantity | None, Column("$/MWh")] = None
    """The coefficient of P."""
    c: Annotated[Quantity, Column("$/h")] = 0.0
    """The cost at no output."""
    points: list[tuple[Quantity, Quantity]] | None = None
    """A piecewise linear cost, as [MW, $/h] pairs."""
    pmin: Annotated[Quantity, Column("MW", ("min",))] = 0.0
    """The least output."""
    pmax: Annotated[Quantity, Column("MW", ("max", "capacity"))]
    """The most output."""
    in_service: InService = True
    """A unit that is off offers nothing."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.b is None and (self.a or self.c):
            raise InputError("a and c go with b. Remove them, or give b in place of price or points.")
        self.offer()
        return self

    def offer(self) -> Offer:
        if not self.in_service:
            return Offer.of(_IDLE, self.bus)
        slope = self.price if self.b is None else self.b
        cost = costs.Piecewise(self.points or []) if slope is None else costs.Quadratic(self.a, slope, self.c)
        return Offer.of(Unit("", cost, self.pmin, self.pmax), self.bus)


class DemandRow(Section):
    """An elastic demand, on top of the case's load. At D MW it would pay price - slope·D for one more."""

    name: Annotated[str | None, Column(aliases=("demand", "id"))] = None
    """L1, L2 and so on by default."""
    bus: Bus
    """Where it draws."""
    price: Annotated[Quantity, Column("$/MWh")]
    """What it would pay for its first MW."""
    slope: Annotated[Quantity, Field(ge=0), Column("$/MW^2h")] = 0.0
    """How fast that falls."""
    pmax: Annotated[Quantity, Field(gt=0), Column("MW", ("max", "capacity"))]
    """The most that it takes."""
    in_service: InService = True
    """A demand that is off bids for nothing."""

    def offer(self) -> Offer:
        if not self.in_service:
            return Offer.of(_IDLE, self.bus)
        return Offer.of(Unit("", costs.Quadratic(self.slope / 2, self.price), -self.pmax, 0.0), self.bus)


class MarketSystem(Section):
    case: Case
    """The grid: its lines, their ratings, its loads and, unless `units` is given, its generators."""
    units: Annotated[list[UnitRow], Field(min_length=1), rows_of(UnitRow)] | None = None
    """Generators in place of the case's: a file, or rows written in place."""
    demands: Annotated[list[DemandRow], rows_of(DemandRow)] = []
    """Elastic demand bids: a file, or rows written in place."""
    limits: dict[str, Annotated[Limit, Field(gt=0)]] = {}
    """MW by line, in place of the case's ratings. inf takes a rating away."""

    @cached_property
    def lines(self) -> list[Line]:
        with blame("system.limits"):
            return limited_lines(self.case, self.limits)

    def offers(self) -> list[tuple[str, Offer]]:
        """The name and true offer of each generator and elastic demand."""
        units = [(row.name or f"G{k}", row.offer()) for k, row in enumerate(self.units or [], start=1)]
        demands = [(row.name or f"L{k}", row.offer()) for k, row in enumerate(self.demands, start=1)]
        for key, offers in (("units", units), ("demands", demands)):
            for name, offer in offers:
                with blame(f"system.{key}: {name}"):
                    self.case.index(offer.bus)
        return (units or _offers_of(self.case)) + demands

    def starting_outputs(self, offers: list[Offer]) -> list[float]:
        """The set points before any instruction: the case's own, or else equal shares of each range."""
        low, high = np.array([(offer.pmin_mw, offer.pmax_mw) for offer in offers]).T
        count = len(offers) - len(self.demands)
        outputs = np.zeros(len(offers))
        if self.units:
            span = (high - low)[:count]
            share = (self.case.buses.load_mw.sum() - low[:count].sum()) / (span.sum() or 1)
            outputs[:count] = low[:count] + share * span
        else:
            outputs[:count] = self.case.generators.p_mw
        return list(outputs.clip(low, high).tolist())


def require_one_island(grid: Grid) -> None:
    *smaller, _ = sorted(nx.connected_components(grid.graph()), key=len)
    if smaller:
        raise InputError(
            f"bus {min(smaller[0])} is cut off from most of {grid.name}. A market needs a connected grid."
        )


def _offers_of(grid: Grid) -> list[tuple[str, Offer]]:
    generators, offers = grid.generators, []
    if not len(generators):
        raise InputError(f"system.case: {grid.name} has no generator in service. Give system.units.")
    for k, (name, curve) in enumerate(zip(generators.names, generators.cost, strict=True)):
        with blame(f"system.case: {name}"):
            if curve is None:
                raise InputError(
                    "it has no cost to offer. Add one (gencost in MATPOWER, poly_cost in pandapower), "
                    "or give system.units."
                )
            unit = Unit(
                name, costs.cost_of(curve), float(generators.pmin_mw[k]), float(generators.pmax_mw[k])
            )
            offers.append((name, Offer.of(unit.bounded(grid.buses.load_mw.sum()), int(generators.bus[k]))))
    return offers
