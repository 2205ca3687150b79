"""A `Grid` to and from MATPOWER's tables, which PYPOWER and our own JSON share."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from gridgossip.arrays import Floats, Integers, Mask
from gridgossip.errors import InputError
from gridgossip.grid.case import Branches, Buses, BusKind, Generators, Grid
from gridgossip.grid.cost_curves import CostCurve, from_gencost
from gridgossip.grid.matrices import COLUMNS, FULL_TURN_DEG, to_pypower
from gridgossip.inputs.unread import holds_something, not_used

_WHOLE = {"BUS_I", "BUS_TYPE", "BUS_AREA", "ZONE", "GEN_BUS", "F_BUS", "T_BUS"}
_MAY_BE_INFINITE = {"VMAX", "VMIN", "QMAX", "QMIN", "PMAX", "PMIN", "RATE_A"}
_PANDAPOWER_EXTRAS = {"branch_g", "branch_g_asym", "branch_b_asym", "branch_r_asym", "branch_x_asym"}
_LARGEST = 1e15  # above any quantity of a real grid, and below where floats skip whole numbers

_READ = {
    *COLUMNS,
    "baseMVA",
    "gencost",
    "bus_name",
    "version",
    "name",
    "notes",
    "gen_position",
    "branch_position",
}
_READ |= {"dcline", "bus3p"}  # to be noted or refused
# The columns after the leading ones. Those of a solved case follow.
_FURTHER = {
    "bus": [],
    "gen": [
        "PC1", "PC2", "QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX",
        "RAMP_AGC", "RAMP_10", "RAMP_30", "RAMP_Q", "APF",
    ],
    "branch": ["ANGMIN", "ANGMAX"],
}  # fmt: skip

Terms = Callable[[str, int, str], str]
"""Words a table, a row from 1 and a column as the user's own file has them."""


def _matpowers_terms(table: str, row: int, column: str) -> str:
    return f"{table} row {row}: {column}"


class _Matrix:
    """One of a case's tables, with checks that name the row at fault."""

    def __init__(self, case: Mapping[str, Any], key: str, terms: Terms) -> None:
        self.key, self.names, self._terms = key, list(COLUMNS[key]), terms
        self.values = _numbers(case, key, len(self.names))
        self.rows = np.arange(1, len(self.values) + 1)

    def __getitem__(self, name: str) -> Floats:
        return self.values[:, self.names.index(name)]

    def require(self, name: str, good: Mask, fix: str) -> None:
        for index in np.flatnonzero(~good)[:1]:
            cell = self._terms(self.key, int(self.rows[index]), name)
            raise InputError(f"{cell} is {self[name][index]:.12g}. {fix}")

    def keep(self, kept: Mask) -> None:
        self.values, self.rows = self.values[kept], self.rows[kept]

    def fields(self) -> dict[str, Any]:
        """Return the columns that we keep, by field."""
        columns: dict[str, Any] = {}
        for name, field in COLUMNS[self.key].items():
            if field:
                column = self[name]
                unlimited = np.isinf(column) & (name in _MAY_BE_INFINITE)
                self.require(name, (np.abs(column) < _LARGEST) | unlimited, "Give a number of a real grid.")
                if name in _WHOLE:
                    self.require(name, column == np.round(column), "Give a whole number.")
                columns[field] = column.astype(np.int64 if name in _WHOLE else np.float64)
        return columns


def from_tables(
    case: Mapping[str, Any], name: str, *, published: bool = False, terms: Terms = _matpowers_terms
) -> Grid:
    """Check a MATPOWER or PYPOWER case, or one from `to_json`, and keep what is in service.

    A note names the fields and columns that are not used, unless the case is a `published` one, of which
    the user gave only the name.
    """
    base_mva = _numbers(case, "baseMVA", 1)
    if base_mva.size != 1 or not 0 < base_mva.item() < _LARGEST:
        raise InputError("baseMVA must be one positive number, such as 100.")
    if extra := sorted(case.keys() & _PANDAPOWER_EXTRAS):
        raise InputError(
            f"MATPOWER's format has no place for {extra[0]}. Give the pandapower network itself."
        )
    if case.get("bus3p") is not None and _numbers(case, "bus3p", 1).size:
        raise InputError("the case has three-phase buses (bus3p). Give a balanced equivalent.")
    bus, gen, branch = (_Matrix(case, key, terms) for key in COLUMNS)
    totals = {table.key: len(table.rows) for table in (bus, gen, branch)}
    _keep_in_service(bus, gen, branch)

    gen.require(
        "PMIN", ~(gen["PMIN"] > gen["PMAX"]) & (gen["PMIN"] != np.inf), "It must not exceed the upper limit."
    )
    gen.require("PMAX", gen["PMAX"] != -np.inf, "Give a number or Inf.")
    branch.require("T_BUS", branch["F_BUS"] != branch["T_BUS"], "A branch must join two different buses.")
    branch.require("RATE_A", ~(branch["RATE_A"] < 0), "Give a positive rating, or 0 for no limit.")
    branch["RATE_A"][branch["RATE_A"] == 0] = np.inf
    branch["TAP"][branch["TAP"] == 0] = 1
    cost, reactive_cost = _costs(case, gen.rows, totals["gen"])
    # Version 1 has no angle limits, and a solved case of it has flows in their place.
    has_angles = str(case.get("version")) != "1" and branch.values.shape[1] not in (11, 12, 15)
    columns: dict[str, Any] = branch.fields() | _angle_limits(branch, has_angles)
    branches = Branches(_positions(case, branch, totals["branch"]), **columns)
    notes = _notes(case, branches)
    if not published and (unread := list(_unread(case, (bus, gen, branch), has_angles))):
        notes.append(not_used("field", unread))
    return Grid(
        name,
        base_mva.item(),
        Buses(**bus.fields(), name=_bus_names(case, bus.rows, totals["bus"])),
        Generators(
            _positions(case, gen, totals["gen"]), **gen.fields(), cost=cost, reactive_cost=reactive_cost
        ),
        branches,
        tuple(dict.fromkeys(notes)),
    )


def to_json(grid: Grid) -> dict[str, Any]:
    """Return strict JSON data, with infinities as strings, from which `from_tables` makes an equal grid."""
    case = to_pypower(grid)
    widths = {key: len(columns) for key, columns in COLUMNS.items()}
    if grid.branches.angle_limited.any():
        widths["branch"] += 2
    for key in case.keys() & {*COLUMNS, "gencost"}:
        rows = case[key][:, : widths.get(key)].tolist()
        case[key] = [[str(number) if math.isinf(number) else number for number in row] for row in rows]
    extras = {
        "bus_name": list(grid.buses.name) if any(grid.buses.name) else [],
        "gen_position": grid.generators.position.tolist(),
        "branch_position": grid.branches.position.tolist(),
        "notes": list(grid.notes),
    }
    return {"name": grid.name, **case} | {key: items for key, items in extras.items() if items}


def _numbers(case: Mapping[str, Any], key: str, width: int) -> Floats:
    """Return a copy of a field as a matrix of at least `width` columns."""
    if case.get(key) is None:
        raise InputError(f"the case has no {key}. It needs baseMVA, bus, gen and branch.")
    try:
        if np.iscomplexobj(case[key]):
            raise ValueError
        values = np.array(case[key], dtype=np.float64, ndmin=2)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key} must hold real numbers, as many in every row.") from None
    if values.size == 0:
        return np.empty((0, width))
    if values.ndim != 2 or values.shape[1] < width:
        raise InputError(f"{key} has the shape {values.shape}. Give rows of {width} or more columns.")
    return values


def _keep_in_service(bus: _Matrix, gen: _Matrix, branch: _Matrix) -> None:
    numbers = bus["BUS_I"]
    first = np.zeros(len(numbers), dtype=bool)
    first[np.unique(numbers, return_index=True)[1]] = True
    bus.require("BUS_I", numbers >= 0, "Number the buses from 0 or 1 up.")
    bus.require("BUS_I", first, "An earlier bus has that number; give each its own.")
    bus.require("BUS_TYPE", np.isin(bus["BUS_TYPE"], list(BusKind)), "Use 1 (PQ), 2 (PV), 3 (slack) or 4.")
    bus.keep(bus["BUS_TYPE"] != BusKind.ISOLATED)
    if not len(bus.rows):
        raise InputError("the case has no bus in service. Add rows to its bus table.")
    gen.require("GEN_STATUS", ~np.isnan(gen["GEN_STATUS"]), "Use 1 for in service, and 0 for out.")
    branch.require("BR_STATUS", np.isin(branch["BR_STATUS"], (0, 1)), "Use 1 for in service, and 0 for out.")
    for table, status, ends in ((gen, "GEN_STATUS", ["GEN_BUS"]), (branch, "BR_STATUS", ["F_BUS", "T_BUS"])):
        table.keep(table[status] > 0)
        for end in ends:
            table.require(end, np.isin(table[end], numbers), "There is no such bus; add it or correct this.")
            table.keep(np.isin(table[end], bus["BUS_I"]))


def _angle_limits(branch: _Matrix, given: bool) -> dict[str, Floats]:
    """Return ANGMIN and ANGMAX, which are optional. As in MATPOWER, two zeros are no limit."""
    limits = np.zeros((len(branch.rows), 2))
    if given:
        limits = branch.values[:, len(branch.names) :][:, :2]
    low, high = limits.T
    stated = limits.any(axis=1)
    return {
        "angle_min_deg": np.where(stated & (low > -FULL_TURN_DEG), low, -np.inf),
        "angle_max_deg": np.where(stated & (high < FULL_TURN_DEG), high, np.inf),
    }


def _costs(case: Mapping[str, Any], rows: Integers, total: int) -> list[tuple[CostCurve | None, ...]]:
    """Return the active and the reactive cost curves of the generators in the given rows."""
    table = [] if case.get("gencost") is None else _numbers(case, "gencost", 4).tolist()
    if len(table) not in (0, total, 2 * total):
        raise InputError(
            f"gencost has {len(table)} rows for {total} generators. Give one each, or two to price MVAr too."
        )

    def curve(row: int) -> CostCurve | None:
        try:
            return from_gencost(table[row - 1]) if row <= len(table) else None
        except InputError as error:
            raise InputError(f"gencost row {row}: {error}") from None

    return [tuple(map(curve, (rows + offset).tolist())) for offset in (0, total)]


def _bus_names(case: Mapping[str, Any], rows: Integers, total: int) -> tuple[str, ...]:
    names = _texts(case, "bus_name") or [""] * total
    if len(names) != total:
        raise InputError(f"bus_name has {len(names)} names for {total} buses. Give one each, or remove it.")
    return tuple(names[row - 1] for row in rows.tolist())


def _positions(case: Mapping[str, Any], table: _Matrix, total: int) -> Integers:
    if (key := f"{table.key}_position") not in case:
        return table.rows
    positions = _numbers(case, key, 1).ravel()
    valid = (positions >= 1) & (positions < _LARGEST) & (positions == np.round(positions))
    if not len(positions) == len(set(positions[valid])) == total:
        raise InputError(
            f"{key} must give each row of {table.key} its own whole number. Correct or remove it."
        )
    return positions[table.rows - 1].astype(np.int64)


def _notes(case: Mapping[str, Any], branches: Branches) -> list[str]:
    notes = _texts(case, "notes")
    if case.get("dcline") is not None and (count := np.count_nonzero(_numbers(case, "dcline", 3)[:, 2] > 0)):
        notes.append(f"DC lines are left out, as MATPOWER does by default; the case has {count} in service.")
    if count := np.count_nonzero(branches.angle_limited):
        notes.append(
            f"Angle limits are not held, and a result that breaks one gets a warning; the case has them on "
            f"{count:,} of its branches."
        )
    return notes


def _unread(case: Mapping[str, Any], tables: tuple[_Matrix, ...], has_angles: bool) -> Iterator[str]:
    """Yield the fields and columns that hold something, and that the grid has no place for."""
    yield from (str(key) for key, value in case.items() if key not in _READ and holds_something(value))
    for table in tables:
        names = table.names + (_FURTHER[table.key] if has_angles or table.key != "branch" else [])
        for position in np.flatnonzero(table.values.any(axis=0)).tolist():
            name = names[position] if position < len(names) else f"column {position + 1}"
            if name in ("RATE_B", "RATE_C"):
                if ((table[name] != 0) & (table[name] != table["RATE_A"])).any():
                    yield f"branch {name}"
            elif position >= len(table.names) and not name.startswith("ANG"):
                yield f"{table.key} {name}"
    if case.get("gencost") is not None:
        costs = _numbers(case, "gencost", 4)
        yield from (f"gencost {name}" for k, name in ((1, "STARTUP"), (2, "SHUTDOWN")) if costs[:, k].any())
        ends = 4 + costs[:, 3] * np.where(costs[:, 0] == 1, 2, 1)
        if costs[np.arange(costs.shape[1]) >= ends[:, None]].any():
            yield "gencost numbers beyond NCOST"


def _texts(case: Mapping[str, Any], key: str) -> list[str]:
    texts = case.get(key)
    return [] if texts is None else [str(text).strip() for text in np.array(texts, dtype=object).ravel()]
