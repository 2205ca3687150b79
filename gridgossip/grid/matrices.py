"""A `Grid` as MATPOWER's matrices, which is how PYPOWER's solvers take it."""

from typing import Any

import numpy as np

from gridgossip.grid.case import Grid
from gridgossip.grid.cost_curves import to_gencost

# The leading columns of each table: MATPOWER's name, and our field if we keep it.
COLUMNS: dict[str, dict[str, str | None]] = {
    "bus": {
        "BUS_I": "number", "BUS_TYPE": "kind", "PD": "load_mw", "QD": "load_mvar", "GS": "shunt_mw",
        "BS": "shunt_mvar", "BUS_AREA": "area", "VM": "voltage_pu", "VA": "angle_deg", "BASE_KV": "base_kv",
        "ZONE": "zone", "VMAX": "vmax_pu", "VMIN": "vmin_pu",
    },
    "gen": {
        "GEN_BUS": "bus", "PG": "p_mw", "QG": "q_mvar", "QMAX": "qmax_mvar", "QMIN": "qmin_mvar",
        "VG": "voltage_pu", "MBASE": None, "GEN_STATUS": None, "PMAX": "pmax_mw", "PMIN": "pmin_mw",
    },
    "branch": {
        "F_BUS": "from_bus", "T_BUS": "to_bus", "BR_R": "r_pu", "BR_X": "x_pu", "BR_B": "charging_pu",
        "RATE_A": "rating_mva", "RATE_B": None, "RATE_C": None, "TAP": "tap", "SHIFT": "shift_deg",
        "BR_STATUS": None,
    },
}  # fmt: skip
FULL_TURN_DEG = 360
"""MATPOWER's ANGMIN and ANGMAX, which follow a branch's leading columns, are no limit from here on."""


def to_pypower(grid: Grid, *, consecutive: bool = False) -> dict[str, Any]:
    """Return a new PYPOWER case. `consecutive` numbers the buses from 0, as its matrix builders need."""
    fill = {"MBASE": grid.base_mva, "GEN_STATUS": 1, "BR_STATUS": 1}
    case: dict[str, Any] = {"version": "2", "baseMVA": grid.base_mva}
    for key, table, width in (
        ("bus", grid.buses, 13),
        ("gen", grid.generators, 21),
        ("branch", grid.branches, 13),
    ):
        case[key] = np.zeros((len(table), width))
        for position, (name, field) in enumerate(COLUMNS[key].items()):
            column = getattr(table, field) if field else fill.get(name, 0)
            if consecutive and name in ("BUS_I", "GEN_BUS", "F_BUS", "T_BUS"):
                column = grid.index(column)
            case[key][:, position] = np.where(np.isinf(column), 0, column) if name == "RATE_A" else column
    angle_limits = np.column_stack([grid.branches.angle_min_deg, grid.branches.angle_max_deg])
    case["branch"][:, -2:] = np.clip(angle_limits, -FULL_TURN_DEG, FULL_TURN_DEG)
    active, reactive = grid.generators.cost, grid.generators.reactive_cost
    if any(active + reactive):
        case["gencost"] = np.array(to_gencost(active + reactive if any(reactive) else active), dtype=float)
    return case
