"""The equations of the grid, (2) to (8), in the form  mass · y' = rates(y) + forcing(inputs).

The state y is every bus's angle, every producer's frequency deviation ω, and every bus's voltage U.
A row whose mass is 0 is algebraic: a load bus's reactive balance, or an inverter's voltage.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridgossip.arrays import Floats, Integers, Mask, Phasors


class Lines(NamedTuple):
    """Series admittances between positions of buses."""

    tail: Integers
    head: Integers
    admittance: Phasors

    def only(self, chosen: Mask) -> "Lines":
        return Lines(self.tail[chosen], self.head[chosen], self.admittance[chosen])

    def flows(self, phasors: Phasors) -> Floats:
        """The active power from tail to head, at whichever end it is larger (82)."""
        start, end = phasors[self.tail], phasors[self.head]
        current = np.conj(self.admittance * (start - end))
        sent, received = (start * current).real, (end * current).real
        return np.where(abs(sent) >= abs(received), sent, received)


class Load(NamedTuple):
    """What each bus consumes."""

    p: Floats
    q: Floats


class Point(NamedTuple):
    """A state, and what follows from it."""

    state: Floats
    rates: Floats
    phasors: Phasors
    loss_share: Floats
    """Each bus's φ of (17). They sum to the losses, but one may be negative."""


@dataclass(frozen=True, eq=False)
class Model:
    """A producer is a generator or an inverter. An inverter has no `reactance` and no `time_constant`."""

    buses: Integers
    """The buses' numbers."""
    lines: Lines
    damping: Floats
    """A, at every bus."""
    producers: Integers
    """The positions of the producers' buses. The arrays below follow this order."""
    inertia: Floats
    reactance: Floats
    time_constant: Floats

    @cached_property
    def angles(self) -> slice:
        return slice(0, len(self.buses))

    @cached_property
    def frequencies(self) -> slice:
        return slice(len(self.buses), len(self.buses) + len(self.producers))

    @cached_property
    def voltages(self) -> slice:
        return slice(self.frequencies.stop, self.frequencies.stop + len(self.buses))

    @cached_property
    def mass(self) -> Floats:
        angles, voltages = self.damping.copy(), np.zeros(len(self.buses))
        angles[self.producers], voltages[self.producers] = 1, self.time_constant
        return np.concatenate([angles, self.inertia, voltages])

    @cached_property
    def islands(self) -> Integers:
        """A label from 0 for each bus, the same for buses that lines connect."""
        return np.asarray(connected_components(abs(self._admittance), directed=False)[1], np.int64)

    @cached_property
    def rounding(self) -> float:
        """The size of a power mismatch that floating point cannot resolve."""
        return 16 * float(np.finfo(float).eps * abs(self._admittance.data).max(initial=1))

    def flat_start(self, set_points: Floats) -> Floats:
        """No angles and no motion, with the producers' voltages at their set points and the others at 1."""
        state = np.zeros(len(self.mass))
        state[self.voltages] = 1
        state[self.voltages][self.producers] = set_points
        return state

    def at(self, state: Floats) -> Point:
        producers, frequency, voltage = self.producers, state[self.frequencies], state[self.voltages]
        phasors = voltage * np.exp(1j * state[self.angles])
        powers = phasors * (self._stacked @ phasors).conj().reshape(2, -1)
        active, reactive, held = powers[0].real, powers[0].imag, voltage[producers]
        swing = active[producers] - self._producer_damping * frequency
        active[producers] = frequency
        reactive[producers] = self.reactance * reactive[producers] / held - held
        return Point(state, np.concatenate([active, swing, reactive]), phasors, powers[1].real)

    def forcing(self, output: Floats, set_points: Floats, load: Load, state: Floats) -> Floats:
        """The inputs' part of the equations. A generator supplies its own bus's reactive load too."""
        producers, active, reactive = self.producers, -load.p, -load.q
        swing = output + active[producers]
        active[producers] = 0
        held = state[self.voltages][producers]
        reactive[producers] = set_points + self.reactance * reactive[producers] / held
        return np.concatenate([active, swing, reactive])

    def jacobian(self, point: Point, load: Load) -> Any:
        """The derivative of the rates and the forcing by the state, as a sparse matrix."""
        diagonal, producers, size = sparse.diags_array, self.producers, len(self.buses)
        by_angle, by_voltage = _power_derivatives(self._admittance, point.phasors)
        pick = sparse.eye_array(size, format="csr")[producers]
        held = point.state[self.voltages][producers]
        supplied = (point.phasors * np.conj(self._admittance @ point.phasors)).imag + load.q
        passive, reactive, own = np.ones(size), np.ones(size), np.zeros(size)
        passive[producers], reactive[producers] = 0, self.reactance / held
        own[producers] = self.reactance * supplied[producers] / held**2 - 1
        active_rows, reactive_rows = diagonal(-passive), diagonal(-reactive)
        return sparse.block_array(
            [
                [active_rows @ by_angle.real, pick.T, active_rows @ by_voltage.real],
                [-pick @ by_angle.real, diagonal(-self._producer_damping), -pick @ by_voltage.real],
                [reactive_rows @ by_angle.imag, None, reactive_rows @ by_voltage.imag + diagonal(own)],
            ],
            format="csc",
        )

    def linearise(self, point: Point, load: Load) -> tuple[Floats, Floats, Floats]:
        """Dense A, B and C of small motions:  s' = A s + B Δoutput,  and  Δφ = C s.

        The state s is the rows of y that have a mass, so the angles and frequencies keep their places.
        """
        jacobian, moving = self.jacobian(point, load).toarray(), self.mass > 0
        whole = np.eye(len(moving))[:, moving]
        whole[~moving] = -np.linalg.solve(jacobian[~moving][:, ~moving], jacobian[~moving][:, moving])
        by_angle, by_voltage = _power_derivatives(self._admittance.real, point.phasors)
        drive = np.eye(len(moving))[moving, self.frequencies] / self.inertia
        losses = by_angle.real @ whole[self.angles] + by_voltage.real @ whole[self.voltages]
        return jacobian[moving] @ whole / self.mass[moving, None], drive, losses

    @cached_property
    def _admittance(self) -> Any:
        identity = sparse.eye_array(len(self.buses), format="csr")
        incidence = identity[self.lines.tail] - identity[self.lines.head]
        return sparse.csr_array(incidence.T @ incidence.multiply(self.lines.admittance[:, None]))

    @cached_property
    def _stacked(self) -> Any:
        """−Y above G, so that one product gives both the powers that arrive and the loss shares."""
        return sparse.vstack([-self._admittance, self._admittance.real], format="csr")

    @cached_property
    def _producer_damping(self) -> Floats:
        return self.damping[self.producers]


def _power_derivatives(matrix: Any, phasors: Phasors) -> tuple[Any, Any]:
    """The derivatives of V·conj(matrix V) by the angles and by the magnitudes of V."""
    diagonal = sparse.diags_array
    terms = diagonal(phasors) @ (matrix @ diagonal(phasors)).conj()
    sums = diagonal(terms.sum(axis=1))
    return 1j * (sums - terms), (sums + terms) @ diagonal(1 / abs(phasors))
