"""Figures of the planned graph that the agents may all know, and the rates that they predict.

Everything here takes a sparse adjacency matrix of ones, and on a large graph needs memory only in
proportion to its edges.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra

from gridgossip.arrays import Floats
from gridgossip.averaging.admm import ALPHA

_LANCZOS_WORK = 2e8  # multiplications to spend at most on one large graph
_SMALL = 64  # agents, for whom dense algebra is quicker


class Extremes(NamedTuple):
    least: float
    greatest: float
    settled: bool


def diameter_bound(adjacency: csr_array) -> int:
    """The longest way into a central agent plus the longest way out of it."""

    def hops(matrix: csr_array, start: int) -> Floats:
        return np.asarray(dijkstra(matrix, indices=start))

    from_one_end = hops(adjacency, int(hops(adjacency, 0).argmax()))
    from_other_end = hops(adjacency, int(from_one_end.argmax()))
    centre = int(np.maximum(from_one_end, from_other_end).argmin())
    return int(hops(adjacency, centre).max() + hops(adjacency.T.tocsr(), centre).max())


def connectivity(adjacency: csr_array) -> float:
    """The algebraic connectivity of two agents or more, but at most their mean degree."""
    degrees = adjacency.sum(axis=1)
    laplacian = csr_array(diags_array(degrees) - adjacency)
    return min(extremes(laplacian, np.ones(len(degrees))).least, float(degrees.mean()))


def best_rho(adjacency: csr_array) -> float:
    """admm's ρ = 1/√(λ₂(2d - λ₂)), with λ₂ the algebraic connectivity and d the mean degree.

    On a regular graph this damps the slowest mode critically.
    """
    degrees = adjacency.sum(axis=1)
    if len(degrees) < 2:
        return 1.0
    gap, degree = connectivity(adjacency), float(degrees.mean())
    # Rounded, so that the last bits of the linear algebra cannot change a run.
    return float(f"{1 / math.sqrt(gap * (2 * degree - gap)):.3g}")


def predicted_rate(adjacency: csr_array, method: str, rho: float) -> float | None:
    """The factor by which the error falls in a round on perfect links, where theory gives one."""
    degrees = adjacency.sum(axis=1)
    if len(degrees) < 2 or (adjacency != adjacency.T).nnz:
        return None
    steady = np.ones(len(degrees))
    rate: Callable[[float], float] = abs
    if method == "metropolis":
        rows, columns = adjacency.nonzero()
        weights = csr_array((metropolis_weights(degrees[rows], degrees[columns]), (rows, columns)))
        matrix = weights + diags_array(1 - weights.sum(axis=1))
    elif method == "push-sum":
        steady = np.sqrt(1 + degrees)  # this scaling makes its matrix symmetric
        matrix = diags_array(1 / steady) @ (adjacency + diags_array(np.ones_like(steady))) / steady
    elif method == "admm" and degrees.min() == degrees.max():
        matrix = adjacency / degrees[0]
        gain = 2 * rho * degrees[0] / (1 + rho * degrees[0])

        def rate(eigenvalue: float) -> float:
            # Each eigenvalue t of the walk gives modes s² - gain·t·s + gain - 1 = 0. The mean has gain - 1.
            modes = np.append(np.roots([1, -gain * eigenvalue, gain - 1]), gain - 1)
            visible = modes[abs(modes + 1) > 1e-6]  # s = -1 moves z but never x
            return float(abs(1 - ALPHA + ALPHA * visible).max())

    else:
        return None
    least, greatest, settled = extremes(csr_array(matrix), steady)
    return max(rate(least), rate(greatest)) if settled else None


def metropolis_weights(degrees: Floats, neighbour_degrees: Floats) -> Floats:
    return np.asarray(1 / (1 + np.maximum(degrees, neighbour_degrees)))


def extremes(matrix: csr_array, excluded: Floats) -> Extremes:
    """The extreme eigenvalues of a symmetric matrix, leaving out the eigenvector `excluded`.

    Plain Lanczos. ARPACK's restarts take minutes on a long ring, and shift-invert fills in on an expander.
    """
    if len(excluded) <= _SMALL:
        others = np.linalg.qr(excluded[:, None], "complete").Q[:, 1:]
        least, greatest = np.linalg.eigvalsh(others.T @ (matrix @ others))[[0, -1]].tolist()
        return Extremes(least, greatest, True)
    excluded = excluded / np.linalg.norm(excluded)
    vector = np.random.default_rng(0).standard_normal(len(excluded))
    vector -= (vector @ excluded) * excluded
    vector /= np.linalg.norm(vector)
    before, norm = np.zeros_like(vector), 0.0
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    ends, check = np.array([np.inf, np.inf]), 16
    for step in range(1, max(400, int(_LANCZOS_WORK / max(matrix.nnz, 10_000)))):
        following = matrix @ vector - norm * before
        diagonal.append(float(following @ vector))
        following -= diagonal[-1] * vector
        following -= (following @ excluded) * excluded
        norm = float(np.linalg.norm(following))
        if step == check or norm < 1e-9:
            values = eigvalsh_tridiagonal(np.array(diagonal), np.array(off_diagonal))
            earlier, ends, check = ends, values[[0, -1]], check * 3 // 2
            # The interesting ends lie near 0 or 1, and their distance from there is what matters.
            distance = np.minimum(abs(ends), abs(1 - ends)) + 1e-9
            if norm < 1e-9 or (abs(ends - earlier) <= 1e-4 * distance).all():
                return Extremes(float(ends[0]), float(ends[1]), True)
        off_diagonal.append(norm)
        before, vector = vector, following / norm
    return Extremes(float(ends[0]), float(ends[1]), False)
