"""Which buses the branches of a grid join, by their positions."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridgossip.arrays import Integers
from gridgossip.grid.case import Grid


def branch_ends(grid: Grid) -> Integers:
    """Return a row for the `from` ends, and one for the `to` ends."""
    return grid.index(np.array([grid.branches.from_bus, grid.branches.to_bus]))


def incidence_matrix(grid: Grid) -> Any:
    """Return the branches by buses, with 1 at each `from` end and -1 at each `to` end."""
    identity, (tails, heads) = sparse.eye_array(len(grid.buses), format="csr"), branch_ends(grid)
    return identity[tails] - identity[heads]


def islands(grid: Grid) -> Integers:
    """Return a label from 0 for each bus, the same for buses that branches connect."""
    links = abs(incidence_matrix(grid))
    return np.asarray(connected_components(links.T @ links, directed=False)[1], dtype=np.int64)
