"""Projecting a polyhedron on some of its variables, by Gaussian and Fourier-Motzkin elimination."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from gridgossip.arrays import Floats

_ZERO = 1e-9


class Polyhedron(NamedTuple):
    """The points x that meet every row. A row holds its coefficients, and last its right-hand side."""

    inequalities: Floats
    """coefficients·x <= side."""
    equalities: Floats
    """coefficients·x = side."""

    def holds(self, points: Floats) -> np.ndarray:
        """Whether each point lies in it."""
        extended = np.column_stack([points, -np.ones(len(points))])
        inside = (extended @ self.inequalities.T <= _ZERO).all(axis=1)
        return np.asarray(inside & (abs(extended @ self.equalities.T) <= _ZERO).all(axis=1))

    def reach(self, direction: Floats) -> float:
        """The most that direction·x can be. Infinite if there is no bound, or none can be found."""
        rows, equal = self
        found = linprog(
            -direction,
            rows[:, :-1],
            rows[:, -1],
            equal[:, :-1],
            equal[:, -1],
            (None, None),
            options={"presolve": False},
        )
        return -found.fun if found.status == 0 else np.inf


def project(polyhedron: Polyhedron, keep: int) -> Polyhedron:
    """The shadow of a polyhedron that is not empty on its first `keep` variables, with no redundant row.

    >>> triangle = Polyhedron(np.array([[1.0, 1, 4], [-1, 0, 0], [0, -1, -1]]), np.empty((0, 3)))
    >>> project(triangle, keep=1).inequalities.tolist()
    [[-1.0, 0.0], [1.0, 3.0]]
    """
    rows, equal = normalised(polyhedron.inequalities), normalised(polyhedron.equalities)
    while abs(equal[:, keep:-1]).max(initial=0) > _ZERO:
        row, column = np.unravel_index(abs(equal[:, keep:-1]).argmax(), equal[:, keep:-1].shape)
        pivot = equal[row] / equal[row, keep + column]
        rows, equal = (
            normalised(np.delete(table - np.outer(table[:, keep + column], pivot), keep + column, axis=1))
            for table in (rows, np.delete(equal, row, axis=0))
        )
    if rows.shape[1] == keep + 1:
        rows = _pruned(rows, equal, known=0)
    while rows.shape[1] > keep + 1:
        rest = rows[:, keep:-1]
        column = keep + ((rest > 0).sum(axis=0) * (rest < 0).sum(axis=0)).argmin()  # the fewest new rows
        weight = rows[:, column]
        upper, lower = (rows[side] / abs(weight[side, None]) for side in (weight > 0, weight < 0))
        pairs = (upper[:, None] + lower[None]).reshape(-1, rows.shape[1])
        free, equal = np.delete(rows[weight == 0], column, axis=1), np.delete(equal, column, axis=1)
        # A facet that does not involve the variable stays one, but the first rows may not be facets.
        last = rows.shape[1] == keep + 2
        rows = np.vstack([free, normalised(np.delete(pairs, column, axis=1))])
        rows = _pruned(rows, equal, known=0 if last else len(free))
    return Polyhedron(rows + 0.0, equal + 0.0)


def normalised(rows: Floats) -> Floats:
    """Each row with 1 as its largest coefficient. Rows that say nothing go."""
    size = abs(rows[:, :-1]).max(axis=1, initial=0)
    rows = rows[size > _ZERO] / size[size > _ZERO, None]
    return np.where(abs(rows) < 1e-13, 0.0, rows)


def _pruned(rows: Floats, equal: Floats, known: int) -> Floats:
    """Drop each row after the first `known` that the others imply."""
    kept = np.zeros(len(rows), bool)
    tightest_first = rows[:, -1].argsort(kind="stable")
    kept[tightest_first[np.unique(rows[tightest_first, :-1].round(12), axis=0, return_index=True)[1]]] = True
    for k in np.flatnonzero(kept[known:]) + known:
        loosened = rows.copy()
        loosened[k, -1] += 1  # keeps the program bounded
        kept[k] = Polyhedron(loosened[kept], equal).reach(rows[k, :-1]) > rows[k, -1] + _ZERO
    return rows[kept]
