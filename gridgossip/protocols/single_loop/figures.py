"""The figures of the fleet and the planned graph that all agents are told, and that set default steps."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from gridgossip.arrays import Floats
from gridgossip.averaging import spectrum
from gridgossip.errors import InputError
from gridgossip.grid.units import Unit

_MOST_DIRECTED = 2000  # agents, for a dense matrix's eigenvalues


class Figures:
    """`units` have finite limits. `adjacency` has a row for each sender."""

    def __init__(
        self, units: Sequence[Unit], limited: bool, adjacency: csr_array, slope: float | None
    ) -> None:
        self._units, self._limited, self._adjacency, self._slope = units, limited, adjacency, slope

    @cached_property
    def slope(self) -> float:
        """S, the largest dP/dλ of a unit whose cost is not linear: 1/(2a) for a quadratic."""
        if self._slope:
            return self._slope
        bends = (u.cost.least_curvature(u.pmin, u.pmax) for u in self._units if u.pmin < u.pmax)
        return max((1 / bend for bend in bends if bend > 0), default=0.0) or self.mean_slope or 1.0

    @cached_property
    def mean_slope(self) -> float | None:
        """M = Σ(pmax − pmin)/Σ|marginal cost at mid-range|. None if it is 0 or infinite."""
        if not self._limited:
            return None
        units = self._units
        prices = math.fsum(abs(u.cost.slope((u.pmin + u.pmax) / 2, u.pmin, u.pmax)) for u in units)
        return (math.fsum(unit.pmax - unit.pmin for unit in units) / prices or None) if prices else None

    @cached_property
    def degrees(self) -> Floats:
        """How many neighbours each agent hears, in the order of the units. A lone agent counts as 1."""
        return np.asarray(self._adjacency.sum(axis=0).clip(1))

    @cached_property
    def unevenness(self) -> float:
        """κ = mean((1 + d)²)/mean(1 + d)², which is 1 on a regular graph."""
        sizes = 1 + self.degrees
        return float((sizes**2).mean() / sizes.mean() ** 2)

    @cached_property
    def connectivity(self) -> float:
        """λ₂, the algebraic connectivity, but at most the mean degree. A one-way link is half an edge."""
        return _connectivity(*self._graph) if len(self._units) > 1 else 1.0

    @cached_property
    def margin(self) -> float:
        """How much feedback the mean of an agent and those that it hears can bear.

        With σ the eigenvalues of that mean's matrix, it is (1 + the least σ)², or on a directed graph
        1 − the second largest |σ|.
        """
        return _margin(*self._graph) if len(self._units) > 1 else 1.0

    @property
    def _graph(self) -> tuple[bytes, bytes]:
        """As a key of the caches below: the runs of a study mostly share their graph."""
        return self._adjacency.indptr.astype(int).tobytes(), self._adjacency.indices.astype(int).tobytes()


def _adjacency(starts: bytes, receivers: bytes) -> csr_array:
    first, columns = np.frombuffer(starts, int).copy(), np.frombuffer(receivers, int).copy()
    return csr_array((np.ones(len(columns)), columns, first), (len(first) - 1, len(first) - 1))


@lru_cache(1)
def _connectivity(*graph: bytes) -> float:
    adjacency = _adjacency(*graph)
    return spectrum.connectivity((adjacency + adjacency.T) / 2)


@lru_cache(1)
def _margin(*graph: bytes) -> float:
    adjacency = _adjacency(*graph)
    sums = adjacency.T + eye_array(adjacency.shape[0])
    sizes = sums.sum(axis=1)
    if not (sums != sums.T).nnz:
        scale = diags_array(sizes**-0.5)  # which makes the matrix symmetric
        return (1 + spectrum.extremes(csr_array(scale @ sums @ scale), np.sqrt(sizes)).least) ** 2
    if len(sizes) > _MOST_DIRECTED:
        raise InputError(
            f"params.step: it has no default on a directed graph of over {_MOST_DIRECTED:,} agents. Give one."
        )
    return float(1 - np.sort(abs(np.linalg.eigvals(sums.toarray() / sizes[:, None])))[-2])
