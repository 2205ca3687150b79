"""The `[system]` of the DSO market: the feeder, its limits, the substation's costs and the DERs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

import networkx as nx
import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gridgossip.arrays import Floats
from gridgossip.errors import InputError
from gridgossip.grid.case import BusKind, Grid
from gridgossip.grid.feeder.flow import Feeder
from gridgossip.grid.feeder.limits import Limits, amperes_per_unit
from gridgossip.grid.feeder.problem import Costs, Fleet, Operator
from gridgossip.inputs.case import Case
from gridgossip.inputs.schema import BusNumber, Limit, Number, Section, WrittenAs, blame, parse
from gridgossip.inputs.tables import Column, InService, rows_of
from gridgossip.notices import warn
from gridgossip.protocols.dso_market.lines import LineTable

Power = Annotated[Number, Field(ge=-1e6, le=1e6)]
Price = Annotated[Number, Field(ge=-1e9, le=1e9)]
Slope = Annotated[Number, Field(ge=0, le=1e12)]
Voltage = Annotated[Number, Field(ge=0, le=2)]


class CostColumns(Section):
    """The marginal cost of x MW, or of x MVAr, is price + slope·x."""

    price_p: Annotated[Price, Column("$/MWh")]
    """The marginal cost of active power at 0 MW."""
    slope_p: Annotated[Slope, Column("$/MW^2h")] = 0.0
    """Its rise with each MW."""
    price_q: Annotated[Price, Column("$/MVArh")] = 0.0
    """The marginal cost of reactive power at 0 MVAr."""
    slope_q: Annotated[Slope, Column("$/MVAr^2h")] = 0.0
    """Its rise with each MVAr."""


class Substation(CostColumns):
    voltage: Annotated[Voltage, Field(ge=0.5)] | None = None
    """The voltage that it holds, in p.u. By default the case's set point."""


class DerRow(CostColumns):
    name: Annotated[str | None, Column(aliases=("der", "unit", "generator", "id"))] = None
    """By default G1, G2 and so on."""
    bus: Annotated[BusNumber, Column(aliases=("node", "bus_id", "bus_no", "bus_number"))]
    """The case's own number of its bus."""
    pmin: Annotated[Power, Column("MW")] = 0.0
    """Its least active output, negative if it can consume."""
    pmax: Annotated[Power, Column("MW")]
    """Its greatest active output."""
    qmin: Annotated[Power, Column("MVAr")] = 0.0
    """Its least reactive output."""
    qmax: Annotated[Power, Column("MVAr")] = 0.0
    """Its greatest reactive output."""
    p_start: Annotated[Power | None, Column("MW")] = None
    """Its active output before the market opens, which the DSO meters. By default `pmax`."""
    q_start: Annotated[Power | None, Column("MVAr")] = None
    """Its reactive output then. By default `qmax`."""
    in_service: InService = True
    """A DER that is off stays at 0 MW and 0 MVAr."""

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for key, low, high, start in (
            ("p", self.pmin, self.pmax, self.p_start),
            ("q", self.qmin, self.qmax, self.q_start),
        ):
            if low > high:
                raise InputError(f"{key}min is {low:g}, above the {key}max of {high:g}. Correct one of them.")
            if start is not None and not low <= start <= high:
                raise InputError(f"{key}_start is {start:g}. Give an output from {low:g} to {high:g}.")
        return self


def _read_lines(case: Any) -> Any:
    is_table = isinstance(case, Mapping) and not case.keys().isdisjoint({"lines", "kv"})
    return parse(LineTable, case).grid() if is_table or isinstance(case, LineTable) else case


def _feeder_of(grid: Grid, sites: list[int]) -> Grid:
    """The part of a grid with several substations that holds these buses."""
    substations = set(grid.buses.number[grid.buses.kind == BusKind.SLACK].tolist())
    if len(substations) < 2:
        return grid
    grid.index(sites)
    graph = grid.graph()
    feeder = nx.node_connected_component(graph, sites[0])
    if elsewhere := [bus for bus in sites if bus not in feeder]:
        raise InputError(
            f"the DERs at buses {sites[0]} and {elsewhere[0]} are on different feeders of {grid.name}, and a "
            "market has one. Run each feeder with its own DERs."
        )
    if len(own := sorted(substations & feeder)) != 1:
        fed = f"the substations at buses {', '.join(map(str, own))}" if own else "no substation"
        raise InputError(
            f"the DERs' feeder in {grid.name} is joined to {fed}, and a market needs exactly one. "
            "Open or close its ties so that one substation supplies it."
        )
    others = ", ".join(map(str, sorted(substations - feeder)))
    note = (
        f"The market runs on the feeder that holds the DERs, from the substation at bus {own[0]}. "
        f"The other {len(graph) - len(feeder):,} buses are left out, with the substations at: {others}."
    )
    return replace(grid.part(feeder), notes=(*grid.notes, note))


class DsoSystem(Section):
    case: Annotated[Case, BeforeValidator(_read_lines), WrittenAs(LineTable)]
    """The feeder: any grid case, or a table of `kv` and `lines`. Of several, the one that holds the DERs."""
    ders: Annotated[list[DerRow], Field(min_length=1), rows_of(DerRow)]
    """The DERs: a file, or rows written in place."""
    substation: Substation
    """Its voltage, and the cost of what it imports."""
    vmin: Voltage | None = None
    """The lowest voltage allowed at any bus, in p.u. By default the case's own limits."""
    vmax: Voltage | None = None
    """The highest."""
    vmax_at: dict[BusNumber, Voltage] = {}
    """The highest voltage at single buses, in place of `vmax`."""
    ratings_a: dict[str, Annotated[Limit, Field(gt=0)]] = {}
    """Current ratings in A by line, in place of the case's own. `inf` lifts one."""

    @model_validator(mode="after")
    def _choose_feeder(self) -> Self:
        with blame("ders"):
            feeder = _feeder_of(self.case, [row.bus for row in self.ders])
        return self if feeder is self.case else self.model_copy(update={"case": feeder})

    def names(self) -> list[str]:
        return [row.name or f"G{k}" for k, row in enumerate(self.ders, start=1)]

    def fleet(self) -> Fleet:
        costs = Costs(self._stack("price_p", "price_q"), self._stack("slope_p", "slope_q"))
        return Fleet(costs, self._outputs("pmin", "qmin"), self._outputs("pmax", "qmax"))

    def start(self) -> Floats:
        """The dispatch before the market opens."""
        given = self._outputs("p_start", "q_start")
        return np.where(np.isnan(given), self._outputs("pmax", "qmax"), given)

    def operator(self) -> Operator:
        grid, substation, sites = self.case, self.substation, []
        with blame("system.case"):
            feeder = Feeder(grid, substation.voltage)
        if (holding := grid.buses.kind[grid.index(grid.generators.bus)] == BusKind.PV).any():
            warn(
                "Only the substation holds a voltage on a feeder, so the generator at bus "
                f"{grid.generators.bus[holding][0]} of {grid.name} stays at its active and reactive set "
                "points, like any other in the case."
            )
        for name, row in zip(self.names(), self.ders, strict=True):
            with blame(f"system.ders: {name}"):
                sites.append(int(grid.index(row.bus)))
        costs = Costs(
            np.array([substation.price_p, substation.price_q]),
            np.array([substation.slope_p, substation.slope_q]),
        )
        return Operator(feeder, Limits(feeder, *self._band(feeder), self._ratings()), costs, np.array(sites))

    def _stack(self, active: str, reactive: str) -> Floats:
        return np.array([getattr(row, key) for key in (active, reactive) for row in self.ders], float)

    def _outputs(self, active: str, reactive: str) -> Floats:
        return np.where(self._stack("in_service", "in_service"), self._stack(active, reactive), 0.0)

    def _band(self, feeder: Feeder) -> tuple[Floats, Floats]:
        buses = self.case.buses
        vmin, vmax = (
            own.copy() if given is None else np.full(len(buses), given)
            for own, given in ((buses.vmin_pu, self.vmin), (buses.vmax_pu, self.vmax))
        )
        with blame("system.vmax_at"):
            for bus, cap in self.vmax_at.items():
                if (position := self.case.index(bus)) == feeder.substation:
                    raise InputError(f"bus {bus} is the substation. Set substation.voltage instead.")
                vmax[position] = cap
        vmin[feeder.substation] = vmax[feeder.substation] = math.nan
        for k in np.flatnonzero(vmin >= vmax)[:1]:
            raise InputError(
                f"system: the voltage limits of bus {buses.number[k]} are {vmin[k]:g} to {vmax[k]:g} p.u., "
                "which leaves no room. Set vmin below vmax."
            )
        return vmin, vmax

    def _ratings(self) -> Floats:
        grid, named = self.case, dict[int, str]()
        ratings, amperes = grid.branches.rating_mva.copy(), amperes_per_unit(grid)
        with blame("system.ratings_a"):
            for line, rating in self.ratings_a.items():
                for branch, direction in grid.circuits(line):
                    if named.setdefault(branch, line) != line:
                        raise InputError(f"{named[branch]} and {line} are one line. Keep only one.")
                    # The two sides of a transformer differ, so the bus that is named first counts.
                    bus = (grid.branches.from_bus if direction > 0 else grid.branches.to_bus)[branch]
                    ratings[branch] = rating if math.isinf(rating) else rating / amperes[grid.index(bus)]
                    if math.isnan(ratings[branch]):
                        raise InputError(
                            f"{grid.name} gives no nominal voltage for bus {bus}, so amperes mean nothing "
                            "there. Fill in BASE_KV, or rate the line in MVA in the case."
                        )
        return ratings
