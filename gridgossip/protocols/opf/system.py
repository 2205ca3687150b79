"""The `[system]` of an optimal power flow: a case, its areas, and ratings in place of the case's."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from gridgossip.arrays import Integers
from gridgossip.errors import InputError
from gridgossip.grid.case import BusKind, Grid
from gridgossip.grid.market.lines import circuits_of
from gridgossip.grid.opf.areas import split
from gridgossip.grid.opf.problem import Model, slack_position
from gridgossip.grid.topology import islands
from gridgossip.inputs.case import Case
from gridgossip.inputs.schema import BusNumber, Limit, Section, blame, parse
from gridgossip.inputs.tables import Column, rows_of
from gridgossip.networks.links import list_names
from gridgossip.notices import warn
from gridgossip.protocols.regions import label_buses

Areas = dict[str, list[int]] | int | str


class _Row(Section):
    bus: Annotated[BusNumber, Column(aliases=("node", "bus_i", "number", "id"))]
    area: Annotated[str, Field(min_length=1), Column(aliases=("region", "zone"))]


class _Given(Section):
    area: dict[Annotated[str, Field(min_length=1)], list[BusNumber]] = {}
    row: Annotated[list[_Row], rows_of(_Row)] = []


def _areas(value: Any) -> Areas:
    if isinstance(value, Mapping):
        return parse(_Given, {"area": value}).area
    if isinstance(value, str) and value == "area":
        return "area"
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0:
        return int(value)
    if (isinstance(value, str | Path) and Path(value).suffix) or isinstance(value, list) or np.ndim(value):
        listed: dict[str, list[int]] = {}
        for row in parse(_Given, {"row": value}).row:
            listed.setdefault(row.area, []).append(row.bus)
        return listed
    raise InputError(
        f'{value!r:.60} gives no areas. Write a table such as {{north = [1, 2], south = [3]}}, "area" for '
        "the case's own, a number of areas, or a file with the columns bus and area."
    )


class OpfSystem(Section):
    case: Case
    """The grid, with its loads, generators and costs."""
    areas: Annotated[Areas, PlainValidator(_areas)] = "area"
    """Each area's buses by its name; `"area"` for the case's own areas; a number, to split the case into so
    many; or a file with the columns `bus` and `area`."""
    limits: dict[str, Annotated[Limit, Field(gt=0)]] = {}
    """Ratings in MW or MVA, in place of the case's, for each branch between two buses such as `"38-65"`.
    inf takes a rating away."""

    def grid(self, model: Model) -> Grid:
        """The case with its ratings, once it is clear that the model can serve it."""
        grid, ratings = self.case, self.case.branches.rating_mva.copy()
        with blame("system.case"):
            _check(grid, model)
        given: dict[int, str] = {}
        with blame("system.limits"):
            for line, limit in self.limits.items():
                for row in circuits_of(grid, line):
                    if given.setdefault(row, line) != line:
                        raise InputError(f"{given[row]} and {line} are the same line. Keep one of them.")
                    ratings[grid.branches.position == row] = limit
        return replace(grid, branches=replace(grid.branches, rating_mva=ratings))

    def partition(self) -> tuple[list[str], Integers]:
        """The areas' names, and the position among them of each bus's."""
        grid, areas = self.case, self.areas
        with blame("system.areas"):
            if isinstance(areas, dict):
                return label_buses(grid, areas, "area")
            if isinstance(areas, int):
                if areas > len(grid.buses):
                    raise InputError(
                        f"{grid.name} has only {len(grid.buses):,} buses. Ask for no more areas."
                    )
                return [str(k + 1) for k in range(areas)], split(grid, areas)
        numbers, labels = np.unique(grid.buses.area, return_inverse=True)
        if len(numbers) == 1:
            warn(f"{grid.name} has only one area, so nothing is distributed. Set system.areas, as to 3.")
        return list(map(str, numbers)), labels


def _check(grid: Grid, model: Model) -> None:
    buses, units, branches = grid.buses, grid.generators, grid.branches
    island = islands(grid)
    for bus in buses.number[island != np.bincount(island).argmax()][:1]:
        raise InputError(f"bus {bus} is on an island, cut off from most of {grid.name}. Study one at a time.")
    if not len(units):
        raise InputError(f"{grid.name} has no generator in service. Add one.")
    if free := [name for name, cost in zip(units.names, units.cost, strict=True) if cost is None]:
        raise InputError(f"{grid.name} gives no cost for {list_names(free)}. Add a gencost table.")
    for k in np.flatnonzero((branches.x_pu == 0) & ((branches.r_pu == 0) | (model == "dc")))[:1]:
        raise InputError(
            f"line {branches.from_bus[k]}-{branches.to_bus[k]} has no reactance. "
            "Give it a small one, or merge its buses."
        )
    if (buses.kind == BusKind.SLACK).sum() > 1:
        first = buses.number[slack_position(grid)]
        warn(f"{grid.name} has several slack buses. Only the angle of bus {first} is held.")
    if model == "ac":
        _check_reactive(grid)


def _check_reactive(grid: Grid) -> None:
    buses, units, names = grid.buses, grid.generators, np.array(grid.generators.names)
    for bus in buses.number[~(np.maximum(buses.vmin_pu, 0) <= buses.vmax_pu) | (buses.vmax_pu == 0)][:1]:
        raise InputError(f"no voltage lies between VMIN and VMAX of bus {bus}. Correct them.")
    low, high = units.qmin_mvar, units.qmax_mvar
    for name in names[(low > high) | np.isposinf(low) | np.isneginf(high)][:1]:
        raise InputError(f"no output lies between QMIN and QMAX of {name}. Correct them.")
    if loads := names[(units.pmin_mw < 0) & (units.pmax_mw == 0) & ((low != 0) | (high != 0))].tolist():
        warn(
            f"MATPOWER holds the power factor of a dispatchable load. Here the reactive power of "
            f"{list_names(loads)} is free within its limits."
        )
