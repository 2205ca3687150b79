"""pandapower networks, as grids.

pandapower itself converts the network, so switches, transformers and taps mean what they mean there.
Generators, limits and costs are taken from its tables, because its conversion for OPF changes set
points, puts 1e9 in place of no limit and invents costs where there are none.
"""

import copy
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np
from pypower.idx_brch import BR_B, F_BUS, RATE_A, SHIFT, T_BUS, TAP
from pypower.idx_bus import BS, BUS_I, GS, VM, VMAX, VMIN
from pypower.idx_gen import GEN_BUS, GEN_STATUS, VG

from gridgossip.arrays import Floats, Integers
from gridgossip.errors import InputError
from gridgossip.grid.case import Grid
from gridgossip.grid.cost_curves import CostCurve, PiecewiseCurve, PolynomialCurve, to_gencost
from gridgossip.inputs.case_tables import from_tables
from gridgossip.inputs.pandapower_json import from_json
from gridgossip.inputs.pandapower_notes import CONVERTER_OPTIONS, disagreement, left_out

_UNSUPPORTED = ("dcline", "line_dc", "xward", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar")
# What can be dispatched, in the order of G1, G2, ..., with the sign that turns its power into generation.
_SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}
_ALWAYS_GENERATORS = ("ext_grid", "gen")
_ALPHA = 4e-3  # per kelvin: what pandapower assumes for a line's resistance
_COLUMN_NAMES = {
    "PD": "the active load", "QD": "the reactive load", "GS": "the shunt", "BS": "the shunt",
    "BASE_KV": "vn_kv", "VM": "vm_pu", "VA": "va_degree", "VG": "vm_pu", "PG": "p_mw", "QG": "q_mvar",
    "PMIN": "the least generation (from min_p_mw and max_p_mw)",
    "PMAX": "the most generation (from min_p_mw and max_p_mw)",
    "BR_R": "the resistance", "BR_X": "the reactance", "BR_B": "the susceptance", "RATE_A": "the rating",
    "TAP": "the ratio", "SHIFT": "shift_degree",
}  # fmt: skip


def is_network(source: Mapping[str, Any]) -> bool:
    """Tell whether this is a pandapower network, or the JSON data of one."""
    return source.get("_class") == "pandapowerNet" or "ext_grid" in source


def read_network(source: Mapping[str, Any], name: str) -> Grid:
    """Return the grid of a network or of its JSON data. Buses keep their index as their number."""
    if not find_spec("pandapower"):
        raise InputError("this is a pandapower network. Read it after: pip install 'gridgossip[pandapower]'")
    try:
        with warnings.catch_warnings(action="ignore"):
            net = copy.deepcopy(source) if hasattr(source, "bus") else from_json(source)
            notes = [] if hasattr(source, "bus") else _drop_splines(net)
            converted = copy.deepcopy(net)
            tables = _tables(converted)
            grid = from_tables(tables, name, terms=partial(_in_its_terms, converted, tables))
            return replace(grid, notes=(*grid.notes, *notes, *left_out(net), *disagreement(net, grid)))
    except InputError:
        raise
    except Exception as error:  # pandapower has no one error for a faulty network
        raise InputError(
            f"pandapower cannot convert the network ({type(error).__name__}: {error}). "
            "Check that pandapower.runpp solves it."
        ) from None


def _drop_splines(net: Any) -> list[str]:
    """Before version 3, an impedance followed its tap by a Python object, which we do not rebuild."""
    notes = []
    for kind in ("trafo", "trafo3w"):
        if _column(net[kind], "tap_dependent_impedance", 0).any():
            net[kind]["tap_dependent_impedance"] = False
            notes.append(
                f"The impedances in {kind} do not follow the taps. For that, pass the network itself."
            )
    return notes


def _in_its_terms(net: Any, tables: Mapping[str, Any], table: str, row: int, column: str) -> str:
    """Name a cell of MATPOWER's tables by the network's own element."""
    if table == "gen":
        element = [f"{kind} {k}" for kind in _SIGNS for k in net[kind].index[_is_dispatched(net, kind)]][
            row - 1
        ]
    elif table == "bus":
        element = f"bus {tables['bus'][row - 1, BUS_I]:.0f}"
    else:
        element = "the branch from bus {:.0f} to bus {:.0f}".format(
            *tables["branch"][row - 1, [F_BUS, T_BUS]]
        )
    return f"{element}: {_COLUMN_NAMES.get(column, column)}"


def _tables(net: Any) -> dict[str, Any]:
    from pandapower.converter.pypower.to_ppc import to_ppc

    for kind in _UNSUPPORTED:
        if kind in net and len(net[kind]) and net[kind].in_service.any():
            raise InputError(
                f"its {kind} elements cannot be modelled. Replace them, or take them out of service."
            )
    units = list(_units(net))
    for kind in _SIGNS.keys() - _ALWAYS_GENERATORS:  # or they would count as load too
        net[kind].loc[_is_dispatched(net, kind), "in_service"] = False
    for kind in ("line", "trafo", "trafo3w"):  # no stated loading is no limit, not the converter's 100 MVA
        net[kind]["max_loading_percent"] = _column(net[kind], "max_loading_percent", 0)
    options = net.get("user_pf_options", {})
    if options.get("consider_line_temperature"):  # which the converter has no argument for
        warming = _column(net.line, "temperature_degree_celsius", 20) - 20
        net.line["r_ohm_per_km"] *= 1 + warming * _column(
            net.line, "alpha", 0 if "alpha" in net.line else _ALPHA
        )
    stored = {key: options[key] for key in CONVERTER_OPTIONS if key in options}
    converted = to_ppc(net, init="flat", mode="pf", **stored)

    bus = converted["bus"][:, :13].real.copy()
    row_of = dict(zip(net.bus.index, net._pd2ppc_lookups["bus"][net.bus.index].tolist(), strict=True))
    row_of = {
        index: row for index, row in row_of.items() if 0 <= row < len(bus) and net.bus.in_service[index]
    }
    names = _label_buses(net, bus, row_of)
    gen = np.array([row for row, _, _ in units]).reshape(-1, 10)
    gen[:, GEN_STATUS] *= [index in row_of for index in gen[:, GEN_BUS]]
    at = [row_of.get(index, 0) for index in gen[:, GEN_BUS]]
    gen[:, GEN_BUS], gen[:, VG] = bus[at, BUS_I], bus[at, VM]
    branch, positions = _branches(converted, bus)
    return {
        "baseMVA": net.sn_mva,
        "bus": bus,
        "bus_name": names,
        "gen": gen,
        "gencost": to_gencost([unit[1] for unit in units] + [unit[2] for unit in units]),
        "branch": branch,
        "branch_position": positions,
        "notes": list(_notes(net, row_of, len(bus))),
    }


def _column(table: Any, name: str, default: Any) -> Floats:
    """Return an optional column, with the default where it is absent or empty."""
    values = table[name].to_numpy(float, na_value=np.nan) if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def _is_dispatched(net: Any, kind: str) -> Any:
    return (_column(net[kind], "controllable", 0) > 0) | (kind in _ALWAYS_GENERATORS)


def _units(net: Any) -> Iterator[tuple[list[float], CostCurve | None, CostCurve | None]]:
    """Yield the `gen` row, the cost and the reactive cost of each element that is dispatched."""
    for kind, sign in _SIGNS.items():
        table = net[kind][_is_dispatched(net, kind)]
        p, q = (sign * _column(table, name, 0) * _column(table, "scaling", 1) for name in ("p_mw", "q_mvar"))
        (pmin, pmax), (qmin, qmax) = (
            (sign * _column(table, f"min_{name}", -np.inf), sign * _column(table, f"max_{name}", np.inf))[
                ::sign
            ]
            for name in ("p_mw", "q_mvar")
        )
        if kind == "gen":
            fixed = _column(table, "controllable", 1) == 0
            pmin, pmax = np.where(fixed, p, pmin), np.where(fixed, p, pmax)
        unset = np.ones(len(table))  # VG and MBASE
        rows = np.column_stack([table.bus, p, q, qmax, qmin, unset, unset, table.in_service, pmax, pmin])
        for index, row in zip(table.index, rows.tolist(), strict=True):
            yield row, _cost(net, kind, index, "p"), _cost(net, kind, index, "q")


def _cost(net: Any, kind: str, index: int, power: str) -> CostCurve | None:
    """Return an element's cost as a function of what it generates, so mirrored for one that consumes."""
    sign, unit = _SIGNS[kind], "mw" if power == "p" else "mvar"
    polynomials, pieces = (
        table[(table.et.to_numpy() == kind) & (table.element.to_numpy() == index)]
        for table in (net.poly_cost, net.pwl_cost)
    )
    curves: list[CostCurve] = []
    for areas in pieces.points[pieces.power_type == power]:
        if any(left[1] != right[0] for left, right in pairwise(areas)):
            raise InputError(f"the piecewise cost of {kind} {index} has a gap. Make its ranges meet.")
        # The first range's line passes through the origin.
        points = [(areas[0][0], areas[0][0] * areas[0][2])]
        for low, high, slope in areas:
            points.append((high, points[-1][1] + (high - low) * slope))
        curves.append(PiecewiseCurve(tuple((sign * output, cost) for output, cost in points[::sign])))
    columns = [f"c{power}2_eur_per_{unit}2", f"c{power}1_eur_per_{unit}", f"c{power}0_eur"]
    for a, b, c in polynomials[columns].to_numpy(float).tolist():
        if a or b or c or (power == "p" and not curves):
            curves.append(PolynomialCurve((a, sign * b, c)))
    if len(curves) > 1:
        raise InputError(f"{kind} {index} has several costs. Keep one.")
    return curves[0] if curves else None


def _label_buses(net: Any, bus: Floats, row_of: Mapping[int, int]) -> list[str]:
    """Give the rows of `bus` the network's own numbers and voltage limits, and return their names."""
    numbers = np.full(len(bus), -1)
    names = [""] * len(bus)
    bus[:, [VMAX, VMIN]] = np.inf, 0
    vmax, vmin = _column(net.bus, "max_vm_pu", np.inf), _column(net.bus, "min_vm_pu", 0)
    labels = net.bus.name.astype(object).fillna("")
    # In falling order, so that of buses joined by closed switches the lowest gives its number and name.
    for index, high, low, label in sorted(zip(net.bus.index, vmax, vmin, labels, strict=True), reverse=True):
        if (row := row_of.get(index)) is not None:
            numbers[row], names[row] = index, str(label)
            bus[row, [VMAX, VMIN]] = min(bus[row, VMAX], high), max(bus[row, VMIN], low)
    added = numbers < 0
    numbers[added] = net.bus.index.max() + 1 + np.arange(added.sum())
    bus[:, BUS_I] = numbers
    return names


def _branches(converted: Mapping[str, Any], bus: Floats) -> tuple[Floats, Integers]:
    """Return the branch table and each row's position. What its columns cannot hold goes into bus shunts."""
    if converted.keys() & {"branch_r_asym", "branch_x_asym"}:
        raise InputError("an impedance that differs by direction cannot be modelled. Give it one value.")
    branch = converted["branch"][:, :11].real.copy()
    branch[np.isnan(branch[:, RATE_A]), RATE_A] = 0  # an unknown rating is no limit
    starts, ends = branch[:, F_BUS].astype(int), branch[:, T_BUS].astype(int)
    tap = np.where(branch[:, TAP] == 0, 1, branch[:, TAP])
    g, extra_g, extra_b = (
        converted["baseMVA"] / 2 * np.real(converted.get(f"branch_{key}", 0))
        for key in ("g", "g_asym", "b_asym")
    )
    np.add.at(bus[:, GS], starts, g / tap**2)
    np.add.at(bus[:, GS], ends, g + extra_g)
    np.add.at(bus[:, BS], ends, extra_b)
    branch[:, F_BUS], branch[:, T_BUS] = bus[starts, BUS_I], bus[ends, BUS_I]
    # Closed switches can join both ends of a line. Only its charging is then left.
    looped = starts == ends
    if (looped & ((tap != 1) | (branch[:, SHIFT] != 0))).any():
        raise InputError("closed switches short a transformer. Open one of them.")
    np.add.at(bus[:, BS], starts[looped], converted["baseMVA"] * branch[looped, BR_B])
    return branch[~looped], (np.flatnonzero(converted["internal"]["branch_is"]) + 1)[~looped]


def _notes(net: Any, row_of: Mapping[int, int], buses: int) -> Iterator[str]:
    distinct = len(set(row_of.values()))
    if unsupplied := int(net.bus.in_service.sum()) - len(row_of):
        yield f"Buses with no path to a slack are left out with their loads; the network has {unsupplied}."
    if distinct < len(row_of):
        yield "Buses joined by closed switches are one bus, under the lowest of their numbers."
    if buses > distinct:
        yield f"Buses above {net.bus.index.max()} stand for open switches and transformers' star points."
