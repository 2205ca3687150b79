"""Each bus's figures: what the scenario says, then what the case says, then our defaults."""

from typing import Any

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.errors import InputError
from gridgossip.grid.case import Grid
from gridgossip.grid.cost_curves import PolynomialCurve
from gridgossip.inputs.schema import blame
from gridgossip.protocols.zonal.system import BusRow

MEAN_W = 2.0
"""Prices have no natural unit here. This one is the paper's, for which the controller's gains are chosen."""

_PRODUCER = {"w": MEAN_W, "b": 0.0, "pmin": -np.inf, "pmax": np.inf}
# The middles of the paper's Table II, but for a generator's damping. With the paper's 1.45, the lossy lines
# of case14 and case118 leave swings that last for many minutes.
DEFAULTS: dict[str, dict[str, float]] = {
    "generator": {"damping": 5.0, "inertia": 23.5, "reactance": 0.155, "time_constant": 7.05} | _PRODUCER,
    "inverter": {"damping": 1.45, "inertia": 4.75} | _PRODUCER,
    "load": {"damping": 1.45},
}


def complete_buses(grid: Grid, rows: list[BusRow]) -> list[dict[str, Any]]:
    """A row for each bus in the case's order, with every key that its kind has."""
    given: dict[int, dict[str, Any]] = {}
    for row in rows:
        grid.index(row.bus)
        if row.bus in given:
            raise InputError(f"bus {row.bus} has two rows. Merge them.")
        given[row.bus] = row.model_dump(exclude_none=True)
    from_case, complete = _producers_of(grid), []
    for bus in grid.buses.number.tolist():
        own = given.get(bus, {})
        kind = own.get("kind", "generator" if bus in from_case else "load")
        if not own.pop("in_service", True):
            if kind == "load":
                raise InputError(
                    f"bus {bus} is off, but has no producer. To leave it out, do so in the case."
                )
            kind, own = "load", {key: own[key] for key in own.keys() & DEFAULTS["load"]}
        known = (
            {"bus": bus, "kind": kind} | DEFAULTS[kind] | (from_case.get(bus, {}) if kind != "load" else {})
        )
        with blame(f"bus {bus}"):
            if extra := sorted(own.keys() - known.keys()):
                raise InputError(f"its kind is {kind}, which has no {extra[0]}. Remove that, or set kind.")
            known |= own
            low, high = known.get("pmin", 0), known.get("pmax", 0)
            if low > high or low == np.inf or high == -np.inf:
                raise InputError(f"no output lies from pmin {low:g} to pmax {high:g}. Correct them.")
        complete.append(known)
    return complete


def _producers_of(grid: Grid) -> dict[int, dict[str, float]]:
    """The generators, merged by bus. Output counts from their set points, so the limits are the room left."""
    units = grid.generators
    if not len(units):
        return {}
    buses, at = np.unique(units.bus, return_inverse=True)
    slopes = np.bincount(at, _slopes(grid))
    columns = {
        "w": MEAN_W * slopes / slopes.mean(),
        "pmin": np.bincount(at, np.minimum(units.pmin_mw - units.p_mw, 0)) / grid.base_mva,
        "pmax": np.bincount(at, np.maximum(units.pmax_mw - units.p_mw, 0)) / grid.base_mva,
    }
    return {bus: {key: float(c[k]) for key, c in columns.items()} for k, bus in enumerate(buses.tolist())}


def _slopes(grid: Grid) -> Floats:
    """How strongly each generator answers a price: by its cost's curvature if all have one, or else alike."""
    units = grid.generators
    curvatures = np.array(
        [
            np.polyval(np.polyder(curve.coefficients, 2), output)
            if isinstance(curve, PolynomialCurve)
            else 0.0
            for curve, output in zip(units.cost, units.p_mw, strict=True)
        ]
    )
    return 1 / curvatures if (curvatures > 0).all() else np.ones(len(units))
