"""Splitting a grid into connected cells."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from gridgossip.arrays import Integers
from gridgossip.grid.case import Grid

_MAX_PASSES = 50


def split(grid: Grid, centres: Integers, count: int) -> Integers:
    """Label the buses of a connected grid with `count` compact, connected cells, numbered from 0.

    Each cell holds at least one of `centres`, which are positions of buses. This is k-medoids, with
    distance counted in lines. Every bus joins its nearest medoid, and so does the whole way there.
    """
    ends = grid.index(grid.branches.from_bus), grid.index(grid.branches.to_bus)
    lines = sparse.csr_matrix((np.ones(len(grid.branches)), ends), (len(grid.buses),) * 2)
    cost = shortest_path(lines, directed=False, unweighted=True, indices=centres) ** 2
    chosen = [int(cost.sum(axis=1).argmin())]
    while len(chosen) < count:
        chosen.append(int(np.minimum(cost, cost[chosen].min(axis=0)).sum(axis=1).argmin()))
    for _ in range(_MAX_PASSES):
        cell, before = cost[chosen].argmin(axis=0), list(chosen)
        for k in range(count):
            inside = np.flatnonzero(cell[centres] == k)
            chosen[k] = int(inside[cost[inside][:, cell == k].sum(axis=1).argmin()])
        if chosen == before:
            break
    first_bus = np.unique(cell, return_index=True)[1]
    return np.asarray(np.argsort(np.argsort(first_bus))[cell], np.int64)
