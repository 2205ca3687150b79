"""Relaxed ADMM in a metric taken from the grid. It needs no tuning, and is exact under loss and delay.

The relaxation is that of Bastianello, Carli, Schenato and Todescato, "Asynchronous Distributed Optimization
over Lossy Networks via Relaxed ADMM". The metric, the count rule and the balancing are ours.
"""

import math
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from gridgossip.agents.area import Area, Edge
from gridgossip.agents.epochs import Side
from gridgossip.arrays import Floats
from gridgossip.protocols.opf.params import MethodParams
from gridgossip.protocols.opf.protocol import OpfProtocol

_BALANCE_AT = frozenset(2**k for k in range(1, 13))  # ρ is fixed in the end, which convergence needs


class Update(NamedTuple):
    side: Side
    rho: float
    applied: int
    """How many of the receiver's updates the sender has applied."""


class Offer(NamedTuple):
    matrix: Floats | None
    """The sender's block of the edge, until the receiver's first update shows that it has arrived."""
    update: Update | None


class Scaled(OpfProtocol[MethodParams]):
    Params = MethodParams
    shares = "midpoints"

    def defaults(self) -> dict[str, Any]:
        base_mva, money = self.params.base_mva or self.scales.base_mva, self.scales.money
        return super().defaults() | {
            "tolerance": self.params.strictness / 10,
            "rho": 10 * base_mva * money,
            "relaxation": 0.7,
            "price_tolerance": self.params.strictness,
            "price_floor": min(money, 1.0),
        }

    @staticmethod
    def iterate(area: Area, params: Any) -> Iterator[None]:
        metrics = yield from _exchange_matrices(area)
        ends = [_End(edge, metric, params) for edge, metric in zip(area.edges, metrics, strict=True)]
        moved = True
        while True:
            if moved:
                area.solve([end.penalty for end in ends], [end.pull for end in ends])
            for end in ends:
                end.offer()
            yield
            moved = sum(end.apply() for end in ends) > 0

    @staticmethod
    def agrees(area: Area, edge: Edge, mine: Side, theirs: Side, params: Any) -> bool:
        """Each tie's mismatch is weighed as the power by which it would put a bus out of balance."""
        own, other = (np.reshape(side, (2, -1, 2, len(edge.weights))) for side in (mine, theirs))
        flows, means = abs(own[0] - other[0]).swapaxes(0, 1)
        flow_prices, mean_prices = abs(own[1] + other[1]).swapaxes(0, 1)
        level = max(abs(own[1, :, 0]).max(), params.price_floor * area.base_mva)
        return bool(
            (flows / 2 + edge.weights * means).max() <= params.tolerance
            and np.maximum(flow_prices, mean_prices / edge.weights).max() <= params.price_tolerance * level
        )

    def why_unsettled(self) -> str:
        if self.params.model == "ac":
            return "The AC problem is not convex, so areas need not agree. Try other areas, or params.rho."
        return ""

    def why_inaccurate(self) -> str:
        return "The areas agreed too soon: lower params.tolerance and params.price_tolerance."


def _exchange_matrices(area: Area) -> Generator[None, None, list[Floats]]:
    """Each edge's metric M. It weighs flows by the impedance behind the ties, and angles by its inverse."""
    for edge in area.edges:
        edge.out = Offer(edge.matrix, None)
    # A neighbour sends its block with every message until this area has solved, so none is overwritten.
    while any(edge.heard is None for edge in area.edges):
        yield
    metrics = []
    for edge in area.edges:
        ties = len(edge.weights)
        laplacian = (edge.matrix + edge.heard.matrix) / 2 + 0.5 * np.eye(ties)
        pairs = len(edge.values) // (2 * ties)  # two in AC
        metrics.append(5 * block_diag(*[np.linalg.pinv(laplacian, hermitian=True), laplacian] * pairs))
    return metrics


class _End:
    """One area's end of an edge: what it has made of the neighbour's values and prices so far."""

    def __init__(self, edge: Edge, metric: Floats, params: Any) -> None:
        self._edge, self._metric = edge, metric
        self._rho: float = params.rho
        self._relaxation: float = params.relaxation
        self._values, self._prices = edge.values.copy(), np.zeros_like(edge.values)
        self._applied = 0
        self._noted: Side | None = None

    @property
    def penalty(self) -> Floats:
        return self._rho * self._metric

    @property
    def pull(self) -> Floats:
        return self.penalty @ self._values + self._prices

    def offer(self) -> None:
        edge = self._edge
        update = Update(Side(edge.values, edge.prices), self._rho, self._applied)
        edge.out = Offer(None if edge.heard.update else edge.matrix, update)

    def apply(self) -> bool:
        """Take in the neighbour's update, unless it was sent before the neighbour had caught up.

        Without this count rule, a delay makes an area apply one old update many times over.
        """
        edge, update = self._edge, self._edge.heard.update
        if not (edge.fresh and update and update.applied >= self._applied):
            return False
        self._values += self._relaxation * (update.side.values - self._values)
        self._prices += self._relaxation * (update.side.prices - self._prices)
        self._applied += 1
        if not edge.leads:
            self._rho = update.rho
        elif self._applied in _BALANCE_AT:
            self._balance(
                Side((edge.values + update.side.values) / 2, (edge.prices - update.side.prices) / 2)
            )
        return True

    def _balance(self, now: Side) -> None:
        """Move ρ towards the ratio at which prices and values have been changing."""
        before, self._noted = self._noted, now
        if before is None:
            return
        values, prices = np.subtract(now, before)
        if (moved := values @ self._metric @ values) > 1e-16:
            best = math.sqrt(abs(prices @ np.linalg.solve(self._metric, prices) / moved))
            self._rho *= min(max(math.sqrt(best / self._rho), 0.1), 10)
