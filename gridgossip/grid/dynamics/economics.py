"""The producers' costs, the cells that price them, and the tie lines whose congestion moves the prices."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from gridgossip.arrays import Floats, Integers
from gridgossip.grid.dynamics.model import Lines

BARRIER_CAP = 0.95
"""The loading at which the barrier stops rising. As printed it has a pole at 1, which load steps pass."""


class Supply(NamedTuple):
    """Producers whose output p costs p²/(2w) + b·p, within limits."""

    w: Floats
    b: Floats
    pmin: Floats
    pmax: Floats

    def output(self, prices: Floats) -> Floats:
        return np.minimum(np.maximum(self.w * (prices - self.b), self.pmin), self.pmax)

    def clear(self, demand: float, kappa: Floats) -> float:
        """The base price x at which the prices κx call up `demand`, or as much of it as there is."""
        demand = min(max(demand, self.pmin.sum()), self.pmax.sum())

        def surplus(price: float) -> float:
            return float(self.output(kappa * price).sum() - demand)

        far = -surplus(0.0) / float(self.w @ kappa)
        while surplus(far) * far < 0:
            far *= 2
        return float(brentq(surplus, 0.0, far, xtol=1e-18)) if far else 0.0


def barrier(loading: Floats, threshold: float) -> Floats:
    """γ of (83): 0 while a line's flow is below the share `threshold` of its limit, and then ever steeper.

    >>> barrier(np.array([0.5, 0.9, -0.9]), threshold=0.8).round(6)
    array([ 0. ,  4.5, -4.5])
    """
    share = np.minimum(np.maximum(abs(loading), threshold), BARRIER_CAP)
    return np.asarray(np.sign(loading) * share * (share - threshold) / ((1 - share) * (1 - threshold)))


@dataclass(frozen=True, eq=False)
class Market:
    supply: Supply
    cells: tuple[str, ...]
    cell: Integers
    """The position in `cells` of each bus's cell."""
    coupled: bool
    """Whether one base price balances all the cells together. Otherwise each covers its own load."""
    kappa: Floats
    """Each cell's participation factor: for good, or at the start of congestion control."""
    ties: Lines
    limits: Floats
    threshold: float | None
    """The loading from which congestion control acts, or None without it."""

    @property
    def pool(self) -> Integers:
        """A label from 0 for each bus, the same for buses that share a base price."""
        return np.zeros_like(self.cell) if self.coupled else self.cell

    def pressure(self, psi: Floats, flows: Floats) -> Floats:
        """The right side of (87), which moves each cell's ψ = ln κ."""
        assert self.threshold is not None
        exporter, importer = self.cell[self.ties.tail], self.cell[self.ties.head]
        push = psi[importer] - psi[exporter] - barrier(flows / self.limits, self.threshold)
        return np.asarray(
            np.bincount(exporter, push, len(psi)) - np.bincount(importer, push, len(psi)), float
        )
