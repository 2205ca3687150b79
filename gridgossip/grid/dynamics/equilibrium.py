"""Where the grid and its market stand still, by root finding with all the data in one place.

Given each pool's demand and the cells' κ, the producers' outputs solve (61), and a power flow gives the
loss shares and the tie flows. In equilibrium these give the same demand and κ back.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import approx_fprime
from scipy.sparse.linalg import splu

from gridgossip.arrays import Floats
from gridgossip.errors import InfeasibleError, SolverError
from gridgossip.grid.dynamics.economics import Market, Supply
from gridgossip.grid.dynamics.model import Load, Model, Point
from gridgossip.grid.dynamics.plant import COLLAPSED_PU

_MAX_ITERATIONS = 60
_SHORTFALL_PU = 1e-9
_UNBALANCED = 1e-7  # of the power traded


class Condition(NamedTuple):
    """The grid and its market at one moment."""

    point: Point
    prices: Floats
    """At each bus."""
    output: Floats
    """Of each producer."""
    kappa: Floats
    """Of each cell."""


def find_equilibrium(model: Model, market: Market, load: Load, set_points: Floats) -> Condition:
    """Raises `InfeasibleError` if the load cannot be met, or `SolverError` if it finds no root."""
    pool, flow = market.pool, _PowerFlow(model, load, set_points)
    pools, cell = int(pool.max()) + 1, market.cell[model.producers]
    members = [pool[model.producers] == k for k in range(pools)]
    supplies = [Supply(*(column[inside] for column in market.supply)) for inside in members]

    def respond(demand: Floats, kappa: Floats) -> Condition:
        base = [supplies[k].clear(demand[k], kappa[cell[members[k]]]) for k in range(pools)]
        prices = np.array(base)[pool] * kappa[market.cell]
        output = market.supply.output(prices[model.producers])
        return Condition(flow.solve(output), prices, output, kappa)

    def needed(condition: Condition) -> Floats:
        return np.asarray(np.bincount(pool, load.p + condition.point.loss_share), float)

    def drift(unknowns: Floats) -> Floats:
        demand, psi = unknowns[:pools], unknowns[pools:]
        condition = respond(demand, np.exp(psi))
        # Only the ratios of κ matter, so hold the mean of ψ at 0.
        pressure = market.pressure(psi, market.ties.flows(condition.point.phasors)) - psi.mean()
        return np.concatenate([needed(condition) - demand, pressure])

    kappa = market.kappa if market.threshold is None else np.ones(len(market.cells))
    demand = np.asarray(np.bincount(pool, load.p), float)
    try:
        demand = _newton(lambda guess: needed(respond(guess, kappa)) - guess, demand)
        unknowns = np.concatenate([demand, np.zeros(len(kappa))])
        if market.threshold is not None and drift(unknowns)[pools:].any():
            # The barrier is too steep and kinked for Newton's method from afar. Slide most of the way.
            slid = solve_ivp(lambda _, u: drift(u), (0, 30), unknowns, "LSODA", rtol=1e-3, atol=1e-5)
            unknowns = _newton(drift, slid.y[:, -1])
            demand, kappa = unknowns[:pools], np.exp(unknowns[pools:])
        found = respond(demand, kappa)
        given = np.bincount(pool[model.producers], found.output, pools)
        allowed = _UNBALANCED * (abs(found.output).sum() + abs(load.p).sum()) + len(pool) * model.rounding
        if abs(needed(found) - given).max() > allowed:
            raise SolverError("the outputs that were found do not meet the load and the losses")
        return found
    finally:  # a want of capacity explains a failed search too
        _require_capacity(market, supplies, demand)


def _require_capacity(market: Market, supplies: list[Supply], demand: Floats) -> None:
    for k, supply in enumerate(supplies):
        least, most = supply.pmin.sum(), supply.pmax.sum()
        if not least - _SHORTFALL_PU <= demand[k] <= most + _SHORTFALL_PU:
            who = "the grid" if market.coupled else f"cell {market.cells[k]}"
            raise InfeasibleError(
                f"{who} needs {demand[k]:.4g} p.u., but its producers give from {least:.4g} to {most:.4g}"
            )


def _newton(residual: Callable[[Floats], Floats], guess: Floats) -> Floats:
    for _ in range(_MAX_ITERATIONS):
        jacobian = np.atleast_2d(approx_fprime(guess, residual, 1e-7))
        step: Floats = np.linalg.lstsq(jacobian, residual(guess))[0]
        guess = guess - step
        if abs(step).max() < 1e-8 and abs(residual(guess)).max() < 1e-6:
            return guess
    raise SolverError("the prices do not settle")


class _PowerFlow:
    """The state in which each island turns at one frequency. That frequency takes up any imbalance."""

    def __init__(self, model: Model, load: Load, set_points: Floats) -> None:
        self._model, self._load, self._set_points = model, load, set_points
        buses, first = np.arange(len(model.buses)), np.unique(model.islands, return_index=True)[1]
        shape = (len(model.mass), len(first))
        self._turning = sparse.csr_array((model.mass[model.angles], (buses, model.islands)), shape)
        self._pins = sparse.eye_array(len(model.mass), format="csr")[first]
        self._point, self._speeds = model.at(model.flat_start(set_points)), np.zeros(len(first))
        self._factors: Any = None

    def solve(self, output: Floats) -> Point:
        """Newton's method from the last answer, keeping the last matrix for as long as it serves."""
        model, point, before = self._model, self._point, np.inf
        for _ in range(_MAX_ITERATIONS):
            forcing = model.forcing(output, self._set_points, self._load, point.state)
            mismatch = point.rates + forcing - self._turning @ self._speeds
            if (size := abs(mismatch).max()) <= model.rounding:
                self._point = point
                return point
            if self._factors is None or size > before / 5:
                blocks = [[model.jacobian(point, self._load), -self._turning], [self._pins, None]]
                try:
                    self._factors = splu(sparse.block_array(blocks, format="csc"))
                except RuntimeError:
                    break
            step = self._factors.solve(np.concatenate([mismatch, np.zeros_like(self._speeds)]))
            point, before = model.at(point.state - step[: len(mismatch)]), size
            self._speeds = self._speeds - step[len(mismatch) :]
            across = point.state[model.lines.tail] - point.state[model.lines.head]
            if not (point.state[model.voltages].min() > COLLAPSED_PU and abs(across).max(initial=0) < np.pi):
                break
        raise SolverError("the power flow does not converge")
