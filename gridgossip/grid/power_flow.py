"""The AC power flow of a `Grid`, by PYPOWER's Newton method."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pypower.makeYbus import makeYbus
from pypower.newtonpf import newtonpf
from pypower.ppoption import ppoption
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gridgossip.arrays import Floats, Integers, Phasors
from gridgossip.errors import SolverError
from gridgossip.grid.case import BusKind, Grid
from gridgossip.grid.matrices import to_pypower
from gridgossip.grid.topology import incidence_matrix, islands

_MAX_ITERATIONS = 20
_COARSEST_TOLERANCE_PU = 1e-5


class Admittances(NamedTuple):
    """Sparse matrices that turn bus voltages into currents, in p.u. and in the grid's order."""

    bus: Any
    """Gives the current injected at each bus."""
    from_end: Any
    """Gives the current into each branch at its `from` bus."""
    to_end: Any


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """A solved AC power flow, in the order of the grid's buses, generators and branches."""

    voltage_pu: Phasors
    p_mw: Floats
    q_mvar: Floats
    from_mva: Phasors
    """The complex power into each branch at its `from` bus."""
    to_mva: Phasors
    loss_mw: float
    """Generation less load, so it includes what shunts draw."""
    slack: Integers
    """The positions of the buses that took up the balance."""


def admittances(grid: Grid) -> Admittances:
    """Return the admittance matrices, with taps, phase shifts, line charging and shunts."""
    branches = grid.branches
    for short in np.flatnonzero((branches.r_pu == 0) & (branches.x_pu == 0))[:1]:
        raise SolverError(
            f"line {branches.from_bus[short]}-{branches.to_bus[short]} of {grid.name} has no impedance. "
            "Give it a small reactance, or merge its buses."
        )
    case = to_pypower(grid, consecutive=True)
    return Admittances(*map(sparse.csr_matrix, makeYbus(grid.base_mva, case["bus"], case["branch"])))


def solve_power_flow(grid: Grid, p_mw: ArrayLike | None = None, tolerance_pu: float = 1e-8) -> PowerFlow:
    """Solve a grid's AC power flow, at its own set points or at the generators' outputs `p_mw`.

    The first generator at each slack bus takes up the balance. Generators that hold a bus's voltage share the
    change in its reactive power equally. Reactive limits are not held.

    The result has `voltage_pu` by bus, `p_mw` and `q_mvar` by generator, `from_mva` and `to_mva` by branch,
    and `loss_mw`. Raises `SolverError` if Newton's method fails.
    """
    buses, generators = grid.buses, grid.generators
    matrices = admittances(grid)
    at = grid.index(generators.bus)
    kinds = _kinds(grid, at)
    output = np.asarray(generators.p_mw if p_mw is None else p_mw, dtype=float) + 1j * generators.q_mvar
    scheduled = np.asarray(-buses.load_mw - 1j * buses.load_mvar, dtype=complex)
    np.add.at(scheduled, at, output)

    voltage = _newton(grid, matrices.bus, scheduled / grid.base_mva, kinds, tolerance_pu)

    unscheduled = voltage * np.conj(matrices.bus @ voltage) * grid.base_mva - scheduled
    output += 1j * (kinds[at] != BusKind.PQ) * unscheduled.imag[at] / np.bincount(at)[at]
    slack = np.flatnonzero(kinds == BusKind.SLACK)
    for bus in slack:
        output[np.argmax(at == bus)] += unscheduled.real[bus]
    ends = ((grid.branches.from_bus, matrices.from_end), (grid.branches.to_bus, matrices.to_end))
    from_mva, to_mva = (
        voltage[grid.index(bus)] * np.conj(end @ voltage) * grid.base_mva for bus, end in ends
    )
    loss_mw = float(output.real.sum() - buses.load_mw.sum())
    return PowerFlow(voltage, output.real, output.imag, from_mva, to_mva, loss_mw, slack)


def _kinds(grid: Grid, generator_at: Integers) -> Integers:
    """Return what is held at each bus. Only a generator holds a voltage; each island needs a slack."""
    kinds = np.full(len(grid.buses), BusKind.PQ, dtype=np.int64)
    kinds[generator_at] = grid.buses.kind[generator_at]
    island = islands(grid)
    for label in np.setdiff1d(island, island[kinds == BusKind.SLACK]):
        candidates = np.flatnonzero((island == label) & (kinds == BusKind.PV))
        if not candidates.size:
            raise SolverError(
                f"no generator holds the voltage of bus {grid.buses.number[island == label][0]} of "
                f"{grid.name}. Connect it to a generator at a slack or PV bus, or take it out of service."
            )
        kinds[candidates[0]] = BusKind.SLACK
    return kinds


def _newton(grid: Grid, admittance: Any, injection: Phasors, kinds: Integers, tolerance: float) -> Phasors:
    # Feeders model a switch as a line of almost no impedance, and rounding then limits the mismatch.
    rounding = 10 * np.finfo(float).eps * np.abs(admittance.data).max(initial=0)
    options = ppoption(
        VERBOSE=0, PF_TOL=max(tolerance, min(rounding, _COARSEST_TOLERANCE_PU)), PF_MAX_IT=_MAX_ITERATIONS
    )
    groups = [np.flatnonzero(kinds == kind) for kind in (BusKind.SLACK, BusKind.PV, BusKind.PQ)]
    if (kinds == BusKind.SLACK).all():
        return next(_starts(grid, injection, kinds))

    def mismatch(voltage: Phasors) -> float:
        error = voltage * np.conj(admittance @ voltage) - injection
        return float(np.linalg.norm([*error.real[kinds != BusKind.SLACK], *error.imag[kinds == BusKind.PQ]]))

    # A failing iteration overflows and meets singular matrices. Its verdict is all that we need.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        # The nearer start first: from a far one, Newton's method can reach the low-voltage solution.
        for start in sorted(_starts(grid, injection, kinds), key=mismatch):
            voltage, converged, _ = newtonpf(admittance, injection, start, *groups, options)
            if converged:
                return np.asarray(voltage)
    raise SolverError(
        f"the AC power flow of {grid.name} does not converge. "
        "Check its loads, set points and impedances, and their units."
    )


def _starts(grid: Grid, injection: Phasors, kinds: Integers) -> Iterator[Phasors]:
    """Yield the case's own voltages, then those of a DC flow, which allows for transformers' phase shifts."""
    buses, branches = grid.buses, grid.branches
    set_point = np.ones(len(buses))
    set_point[grid.index(grid.generators.bus)] = grid.generators.voltage_pu
    angle = np.radians(buses.angle_deg)
    yield np.where(kinds == BusKind.PQ, buses.voltage_pu, set_point) * np.exp(1j * angle)

    incidence, free = incidence_matrix(grid), kinds != BusKind.SLACK
    weighted = incidence.T @ sparse.diags_array(1 / np.hypot(branches.r_pu, branches.x_pu))
    mismatch = injection.real - weighted @ (incidence @ angle - np.radians(branches.shift_deg))
    angle[free] += spsolve((weighted @ incidence).tocsc()[free][:, free], mismatch[free])
    yield np.where(kinds == BusKind.PQ, 1, set_point) * np.exp(1j * angle)
