"""The fixed-point load flow of a feeder, and its exact slopes.

The unknowns are the bus voltages, the branches' series currents and the substation's current. Eliminating
the currents gives the usual u ← w + Z·conj(s/u). Keeping them lets a switch have little or no impedance.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridgossip.arrays import Integers, Phasors
from gridgossip.errors import InputError, SolverError
from gridgossip.grid.case import BusKind, Grid

_TOLERANCE_PU = 1e-12
_MAX_PASSES = 500
_DENSE_BUSES = 60  # up to here, a product with Z takes less time than a sparse solve

Entries = tuple[Any, ...]
"""Rows, columns and values of a sparse matrix, each an array or one number for all."""


class Feeder:
    """A radial or meshed grid with one substation, which holds `voltage_pu` and takes up the balance.

    Any other generator of the case stays at its active and reactive set points.
    """

    def __init__(self, grid: Grid, voltage_pu: float | None = None) -> None:
        buses, generators = grid.buses, grid.generators
        self.grid = grid
        self.substation = _find_substation(grid)
        at = grid.index(generators.bus)
        inside = at != self.substation
        set_points = [*generators.voltage_pu[~inside], buses.voltage_pu[self.substation]]
        self.voltage_pu = float(voltage_pu or set_points[0])
        self.injection: Phasors = np.asarray(-buses.load_mw - 1j * buses.load_mvar, complex)
        """Generation less load at each bus, without the DERs."""
        np.add.at(self.injection, at[inside], (generators.p_mw + 1j * generators.q_mvar)[inside])

        self.equations, self.gauges = _tableau(grid, self.substation, self.voltage_pu)
        try:
            self._factors = splu(self.equations.tocsc())
        except RuntimeError:
            raise InputError(
                f"the currents of {grid.name} are not determined. Give each loop some impedance."
            ) from None
        self._held = np.zeros(self.equations.shape[0], complex)
        self._held[-1] = self.voltage_pu
        self._unloaded = self._factors.solve(self._held)[: len(buses)]
        self._last: Flow | None = None

    def flow(self, added: Phasors | complex = 0) -> "Flow":
        """Solve with `added` MVA injected at each bus. Raises `SolverError` if the passes do not settle."""
        injection = self.injection + added
        # The operator and the judge of a market ask for the same flow, one after the other.
        if self._last and self._last.injection.tobytes() == injection.tobytes():
            return self._last
        voltage = self._unloaded
        with np.errstate(all="ignore"):
            for _ in range(_MAX_PASSES):
                currents = (injection / voltage).conj()
                before, voltage = voltage, self._voltages(currents)
                if abs(voltage - before).max() < _TOLERANCE_PU:
                    self._last = Flow(self, injection, self.gauges @ self._state(currents))
                    return self._last
        raise SolverError(f"the load flow of {self.grid.name} does not converge")

    def _state(self, currents: Phasors) -> Phasors:
        """All the unknowns, with these currents injected at the buses."""
        return np.asarray(self._factors.solve(np.concatenate([currents, self._held[len(currents) :]])))

    def _voltages(self, currents: Phasors) -> Phasors:
        if len(currents) > _DENSE_BUSES:
            return self._state(currents)[: len(currents)]
        return np.asarray(self._unloaded + self._impedances.dot(currents))

    @cached_property
    def _impedances(self) -> Phasors:
        """Z."""
        n = len(self.injection)
        return np.ascontiguousarray(self._factors.solve(np.eye(len(self._held), n, dtype=complex))[:n])

    @cached_property
    def real_equations(self) -> tuple[Any, Integers]:
        """The equations as a real matrix, on the real parts and then the imaginary parts.

        It has room for each bus's own slopes. Also returns where those are in its data, block by block.
        """
        (rows, columns, values), size = sparse.find(self.equations), self.equations.shape[0]
        buses = np.arange(len(self.injection))
        own = [(buses + down, buses + right, 0.0) for down in (0, size) for right in (0, size)]
        blocks = [
            (rows, columns, values.real),
            (rows, columns + size, -values.imag),
            (rows + size, columns, values.imag),
            (rows + size, columns + size, values.real),
        ]
        matrix = _assemble([*own, *(tuple(a[block[2] != 0] for a in block) for block in blocks)]).tocsc()
        places = sparse.csc_array((np.arange(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
        return matrix, places[np.concatenate([a[0] for a in own]), np.concatenate([a[1] for a in own])]

    @cached_property
    def gauges_adjoint(self) -> Any:
        return self.gauges.conj().T.tocsr()


class Flow:
    """A solved load flow.

    `readings` holds each bus's voltage, the current into each branch at its `from` end and then at its `to`
    end, and last the conjugate of the substation's import.
    """

    def __init__(self, feeder: Feeder, injection: Phasors, readings: Phasors) -> None:
        self.feeder, self.injection, self.readings = feeder, injection, readings
        self.voltage = readings[: len(injection)]
        self.currents = readings[len(injection) : -1].reshape(2, -1)
        self.supply = complex(readings[-1]).conjugate()
        """The substation's import in MVA."""

    @property
    def loss(self) -> complex:
        """Supply less demand in MVA, so it includes what shunts and line charging draw."""
        return complex(self.supply + self.injection.sum())

    def response(self, added: Phasors) -> Phasors:
        """The first-order change in `readings` for each column of MVA added at the buses."""
        sources = np.zeros((self.feeder.equations.shape[0], added.shape[1]), complex)
        sources[: len(added)] = np.conj(added / self.voltage[:, None])
        return np.asarray(self.feeder.gauges @ self._solve(sources, "N"))

    def gradient(self, weights: Phasors) -> Phasors:
        """For each column w, the slopes of Re(conj(w)·readings) at every bus, as per MW + j·per MVAr.

        This is the adjoint of `response`: one solve serves all the buses.
        """
        adjoint = self._solve(self.feeder.gauges_adjoint @ weights, "T")
        return np.asarray(np.conj(adjoint[: len(self.voltage)] / self.voltage[:, None]))

    def _solve(self, sources: Phasors, transpose: str) -> Phasors:
        parts = self._jacobian.solve(np.concatenate([sources.real, sources.imag]), transpose)
        return np.asarray(parts[: len(sources)] + 1j * parts[len(sources) :])

    @cached_property
    def _jacobian(self) -> Any:
        """A constant power draws less current at a higher voltage, which adds conj(s/u²)·conj(du)."""
        (fixed, own), k = self.feeder.real_equations, np.conj(self.injection / self.voltage**2)
        values = fixed.data.copy()
        values[own] += np.concatenate([k.real, k.imag, k.imag, -k.real])
        return splu(sparse.csc_array((values, fixed.indices, fixed.indptr), fixed.shape))


def _find_substation(grid: Grid) -> int:
    import networkx as nx

    numbers, slack = grid.buses.number, np.flatnonzero(grid.buses.kind == BusKind.SLACK)
    if len(slack) != 1:
        raise InputError(
            f"{grid.name} has {len(slack)} slack buses, and a feeder has one substation. "
            "Keep one feeder in the case, with its substation as the only bus of type 3."
        )
    fed = nx.node_connected_component(grid.graph(), int(numbers[slack[0]]))
    if cut_off := sorted(set(numbers.tolist()) - fed):
        raise InputError(
            f"no line joins bus {cut_off[0]} of {grid.name} to the substation. Connect it, or remove it."
        )
    return int(slack[0])


def _tableau(grid: Grid, substation: int, voltage_pu: float) -> tuple[Any, Any]:
    """The left side of the circuit's equations, and the matrix that turns their solution into readings.

    The equations are the balance of current at each bus, Ohm's law on each branch, and the held voltage.
    """
    buses, branches, base = grid.buses, grid.branches, grid.base_mva
    n, m = len(buses), len(branches)
    tails, heads = grid.index(branches.from_bus), grid.index(branches.to_bus)
    voltages, currents, source = np.arange(n), n + np.arange(m), n + m
    ratio = 1 / (branches.tap * np.exp(1j * np.radians(branches.shift_deg)))
    charging = 0.5j * branches.charging_pu * base

    def into_branches(from_rows: Integers, to_rows: Integers) -> list[Entries]:
        return [
            (from_rows, tails, ratio.conj() * charging * ratio),
            (from_rows, currents, ratio.conj()),
            (to_rows, heads, charging),
            (to_rows, currents, -1),
        ]

    balance = [(voltages, voltages, buses.shunt_mw + 1j * buses.shunt_mvar), (substation, source, -1)]
    ohm = [
        (currents, tails, ratio),
        (currents, heads, -1),
        (currents, currents, -(branches.r_pu + 1j * branches.x_pu) / base),
    ]
    equations = _assemble([*into_branches(tails, heads), *balance, *ohm, (source, substation, 1)])
    gauges = _assemble(
        [(voltages, voltages, 1), *into_branches(currents, currents + m), (source + m, source, voltage_pu)]
    )
    equations.eliminate_zeros()
    gauges.eliminate_zeros()
    return equations, gauges


def _assemble(entries: list[Entries]) -> Any:
    """The smallest sparse matrix that holds these entries. Those in one place add up."""
    parts = [np.broadcast_arrays(np.atleast_1d(rows), columns, values) for rows, columns, values in entries]
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))))
