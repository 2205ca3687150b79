"""An AC grid in terms of its real injections: flows at the rate of a PMU, sensitivities, and the optimum."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize
from scipy.sparse.linalg import splu

from gridgossip.arrays import Floats, Phasors
from gridgossip.errors import InputError, SolverError
from gridgossip.grid.case import BusKind, Grid
from gridgossip.grid.market.clearing import Clearing, clear
from gridgossip.grid.market.lines import Line, summing_matrix
from gridgossip.grid.market.offers import Offer, Stack
from gridgossip.grid.market.sensitivities import Sensitivities, slack_of
from gridgossip.grid.power_flow import admittances, solve_power_flow

_MAX_ITERATIONS = 40
_DENSE_BUSES = 60  # up to here, a dense product takes less time than the call of a sparse one
_FAST_ENOUGH = 0.1  # the share of the mismatch that a step may leave before the Jacobian is renewed
_SOFT_PENALTY = 200  # times the dearest offer
_PRECISIONS = (1e-13, 1e-13, 1e-10)  # a second search from where the first stopped often gets further


class AcGrid:
    """The case's generators hold its voltages, with no reactive limits, and reactive loads stay as they are.

    Successive states are close, so Newton's method starts from the last and keeps its factored Jacobian.
    That is dozens of times faster than `solve_power_flow`, which gives the first state.
    """

    def __init__(self, grid: Grid, lines: Sequence[Line]) -> None:
        self._grid, slack, at = grid, slack_of(grid), grid.index(grid.generators.bus)
        if slack not in at:
            raise InputError(f"no generator of {grid.name} holds the voltage of its slack bus. Add one.")
        self._bus, self._from_end, _ = admittances(grid)
        small = len(grid.buses) <= _DENSE_BUSES
        self._gauges = [matrix.toarray() if small else matrix for matrix in (self._bus, self._from_end)]
        self._tails = grid.index(grid.branches.from_bus)
        self._summing = summing_matrix(lines, grid.branches)
        self._limits = np.array([line.limit_mw for line in lines])
        everywhere = np.arange(len(grid.buses))
        self._free = np.delete(everywhere, slack)
        self._unheld = np.setdiff1d(everywhere, at[grid.buses.kind[at] != BusKind.PQ])
        # Where the given powers are among (P1, Q1, P2, ...), and the unknowns among (angles, sizes).
        self._given = np.concatenate([2 * self._free, 2 * self._unheld + 1])
        self._unknown = np.concatenate([self._free, len(everywhere) + self._unheld])
        reactive = np.bincount(at, grid.generators.q_mvar, len(everywhere)) - grid.buses.load_mvar
        self._reactive = reactive[self._unheld] / grid.base_mva
        self._tolerance = max(1e-10, 20 * np.finfo(float).eps * abs(self._bus).max())
        self._voltage = solve_power_flow(grid).voltage_pu
        self._jacobian = self._factor(self._voltage)

    def flow(self, injections_mw: Floats) -> tuple[Floats, Floats]:
        """The injections once the slack has balanced them, and the MW into each branch at its `from` end."""
        voltage, base = self._voltage, self._grid.base_mva
        at_buses, at_ends = self._gauges
        wanted = np.concatenate([injections_mw[self._free] / base, self._reactive])
        state, before = np.concatenate([np.angle(voltage), abs(voltage)]), np.inf
        angle, size = state.reshape(2, -1)
        for _ in range(_MAX_ITERATIONS):
            power = voltage * at_buses.dot(voltage).conj()
            mismatch = wanted - power.view(float)[self._given]
            worst = abs(mismatch).max(initial=0)
            if worst <= self._tolerance:
                self._voltage = voltage
                flows = voltage[self._tails] * at_ends.dot(voltage).conj()
                return power.real * base, flows.real * base
            if not worst < 1e6:
                break
            if worst > _FAST_ENOUGH * before:
                self._jacobian = self._factor(voltage)
            state[self._unknown] += self._jacobian.solve(mismatch)
            before = worst
            voltage = size * np.exp(1j * angle)
        raise self._collapse()

    def angles(self, injections_mw: Floats) -> Floats:
        """Each bus's angle from the slack's, in radians."""
        self.flow(injections_mw)
        return np.asarray(np.angle(self._voltage / self._voltage[slack_of(self._grid)]))

    def sensitivities(self, injections_mw: Floats) -> Sensitivities:
        """The tangent of the flows and the loss at these injections."""
        injections, flows = self.flow(injections_mw)
        voltage, everywhere = self._voltage, np.arange(len(injections))
        by_state = np.vstack(
            [
                (self._summing @ self._slopes(voltage, self._from_end, self._tails).real).toarray(),
                self._slopes(voltage, self._bus, everywhere).real.sum(axis=0),
            ]
        )
        factors = np.zeros((len(by_state), len(injections)))
        factors[:, self._free] = self._factor(voltage).solve(by_state.T, trans="T")[: len(self._free)].T
        offsets = np.append(self._summing @ flows, injections.sum()) - factors @ injections
        buses = self._grid.buses.number
        return Sensitivities(buses, self._limits, factors[:-1], offsets[:-1], factors[-1], offsets[-1])

    def _slopes(self, voltage: Phasors, admittance: Any, ends: np.ndarray) -> Any:
        """The derivatives of voltage[ends]·conj(admittance·voltage) by the free angles and magnitudes."""
        # A column for each unknown, with one entry: how it moves its own bus's voltage.
        rates, count = np.concatenate([1j * voltage, voltage / abs(voltage)]), len(self._unknown)
        entries = rates[self._unknown], self._unknown % len(voltage), np.arange(count + 1)
        moves = sparse.csc_array(entries, (len(voltage), count)).tocsr()
        own = _scale_rows(moves[ends], (admittance @ voltage).conj())
        return own + _scale_rows((admittance @ moves).tocsr().conj(), voltage[ends])

    def _factor(self, voltage: Phasors) -> Any:
        slopes = self._slopes(voltage, self._bus, np.arange(len(voltage))).tocsr()
        try:
            return splu(sparse.vstack([slopes[self._free].real, slopes[self._unheld].imag], format="csc"))
        except RuntimeError:
            raise self._collapse() from None

    def _collapse(self) -> SolverError:
        return SolverError(f"The AC power flow of {self._grid.name} does not converge.")


def _scale_rows(matrix: Any, factors: Phasors) -> Any:
    """In place, for a matrix that is stored by rows."""
    matrix.data *= factors.repeat(np.diff(matrix.indptr))
    return matrix


def ac_optimum(grid: Grid, lines: Sequence[Line], offers: Mapping[str, Offer]) -> Clearing:
    """The cheapest dispatch under AC flows, by nonlinear programming, with the prices of its tangent.

    The problem is not convex, so this is the local optimum that the linear dispatch leads to.
    """
    ac, stack, loads = AcGrid(grid, lines), Stack(list(offers.values())), grid.buses.load_mw
    at = grid.index([offer.bus for offer in offers.values()])

    def injections(filled: Floats) -> Floats:
        return np.asarray(np.bincount(at, stack.outputs(filled), len(loads)) - loads)

    @lru_cache(maxsize=1)
    def constraints(point: bytes) -> tuple[Floats, Floats]:
        """The surplus and then each line's room to its two limits, and their slopes."""
        net = injections(np.frombuffer(point))
        tangent = ac.sensitivities(net)
        flows, delivered, factors = tangent.flows(net), 1 - tangent.loss_factors, tangent.shift_factors
        surplus = delivered @ net - tangent.loss_offset_mw
        values = np.concatenate([[surplus], tangent.limits_mw - flows, tangent.limits_mw + flows])
        return values, np.vstack([delivered, -factors, factors])[:, at[stack.owner]]

    def rows(kind: str, part: slice) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda x: constraints((mw * x).tobytes())[0][part] / mw,
            "jac": lambda x: constraints((mw * x).tobytes())[1][part],
        }

    own = np.bincount(grid.index(grid.generators.bus), grid.generators.p_mw, len(loads)) - loads
    tangent = ac.sensitivities(own)
    dearest = float(abs(stack.marginal_costs).max(initial=0))
    start = clear(tangent, loads, offers, penalty=_SOFT_PENALTY * (dearest or 1))
    # The search is at home with prices of tens and blocks of hundreds, so other problems are scaled to that.
    mw = float(stack.widths_mw.max(initial=0)) / 300 or 1.0
    price = min(float(np.median(abs(start.lmp))) or dearest, dearest) / 30 or 1.0
    filled = stack.filled(np.array(list(start.dispatch.values())))
    turnover = max(1e4, 30 * abs(loads).sum() / mw)
    for precision in _PRECISIONS:
        found = minimize(
            lambda x: x @ (stack.prices + stack.curvature * mw * x / 2) / price,
            filled / mw,
            jac=lambda x: (stack.prices + stack.curvature * mw * x) / price,
            method="SLSQP",
            bounds=Bounds(0, stack.widths_mw / mw),
            constraints=[rows("eq", slice(1)), rows("ineq", slice(1, None))],
            options={"ftol": precision * turnover, "maxiter": 500},
        )
        filled = mw * found.x
        # At an optimum, a dispatch on the tangent can do no better. That tests the search, and gives prices.
        surplus, *room = constraints(filled.tobytes())[0]
        tangent = ac.sensitivities(injections(filled))
        best, cost = clear(tangent, loads, offers), stack.cost(filled)
        feasible = max(abs(surplus), -min(room, default=0)) <= 1e-5 * mw
        if feasible and abs(best.cost - cost) <= 1e-5 * turnover * mw * price:
            dispatch = dict(zip(offers, stack.outputs(filled).tolist(), strict=True))
            return replace(best, dispatch=dispatch, cost=cost, flows_mw=tangent.flows(injections(filled)))
    raise SolverError(f'No AC optimum of {grid.name} was found. Check its limits, or use physics = "dc".')
