"""Kron's loss formula, loss = PᵀBP + B0ᵀP + B00, derived from an AC power flow.

The textbook form holds each generator's ratio Q/P, which fails for a unit at P = 0. This one holds Q.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from gridgossip.arrays import Floats
from gridgossip.errors import InputError, SolverError
from gridgossip.grid.case import Grid
from gridgossip.grid.power_flow import admittances, solve_power_flow
from gridgossip.grid.topology import islands

MAX_BUSES_TIMES_GENERATORS = 30_000_000
"""The derivation holds a few dense complex matrices of this size, of 480 MB each."""


def kron_coefficients(grid: Grid, p_mw: ArrayLike | None = None) -> tuple[Floats, Floats, float]:
    """Return B (1/MW, symmetric), B0 and B00 (MW) of Kron's loss formula, in the order of the generators.

    The formula is exact at the power flow of the case's set points, or of the outputs `p_mw`. Away from it,
    it assumes that these stay as they are there: each generator's voltage and Q, each load's share of its
    island's load current, and the voltage of that island's slack. All currents and voltages are then affine
    in P.
    """
    buses, generators = len(grid.buses), len(grid.generators)
    if buses * generators > MAX_BUSES_TIMES_GENERATORS:
        raise InputError(
            f"{grid.name} is too large for Kron's formula: buses times generators is {buses * generators:,}, "
            f"and the limit is {MAX_BUSES_TIMES_GENERATORS:,}. Dispatch it without losses."
        )
    flow = solve_power_flow(grid, p_mw)
    at = grid.index(grid.generators.bus)
    current_per_mw = 1 / (grid.base_mva * np.conj(flow.voltage_pu))

    # A column for each generator's P, and a last one for all that is constant.
    generated = np.zeros((buses, generators + 1), dtype=complex)
    generated[at, np.arange(generators)] = current_per_mw[at]
    np.add.at(generated[:, -1], at, -1j * flow.q_mvar * current_per_mw[at])

    island = islands(grid)
    anchors = flow.slack[np.unique(island[flow.slack], return_index=True)[1]]
    load_current = (grid.buses.load_mw - 1j * grid.buses.load_mvar) * current_per_mw
    # With no fixed load, an island's slack stands in for one. It draws nothing where the outputs balance.
    load_current[anchors[np.bincount(island, abs(load_current)) == 0]] = 1
    drawn = sparse.csr_array((load_current, (np.arange(buses), island)))
    held = np.zeros((len(anchors), generators + 1), dtype=complex)
    held[:, -1] = flow.voltage_pu[anchors]

    # Solve Y·V + drawn·scale = generated, with V held at the anchors. Bordering Y this way, in place of
    # inverting it, also serves grids with no path to ground, whose Y is singular.
    picks_anchors = sparse.eye_array(buses, format="csr")[anchors]
    bordered = sparse.block_array([[admittances(grid).bus, drawn], [picks_anchors, None]], format="csc")
    try:
        voltage, scale = np.split(splu(bordered).solve(np.vstack([generated, held])), [buses])
    except RuntimeError:
        raise SolverError(
            f"Kron's formula cannot be derived for {grid.name}, as its loads' currents add up to nothing. "
            "Dispatch it without losses."
        ) from None

    form = grid.base_mva * (voltage.conj().T @ (generated - drawn @ scale)).real
    form = (form + form.T) / 2
    return form[:-1, :-1], 2 * form[:-1, -1], float(form[-1, -1])
