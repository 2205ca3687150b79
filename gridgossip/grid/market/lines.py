"""The lines that have a limit, and grids with some lines changed."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridgossip.errors import InputError
from gridgossip.grid.case import Branches, Grid


class Line(NamedTuple):
    """One branch, or several parallel ones with a limit on their sum."""

    name: str
    """As the case runs it, which is the way of a positive flow: "38-48", or "42-49#2" for one of several."""
    limit_mw: float
    circuits: dict[int, int]
    """The direction, 1 or -1, of each of its branches, by the branch's row in the case."""


def circuits_of(grid: Grid, line: str) -> dict[int, int]:
    """The branches of "42-49", or the one of "42-49#2", as in `Line.circuits`."""
    ends, mark, number = line.partition("#")
    found = grid.circuits(ends)
    if mark:
        if number.strip() not in map(str, range(1, len(found) + 1)):
            raise InputError(f"there is no line {line}. Number its circuits from 1 to {len(found)}.")
        found = [found[int(number) - 1]]
    return {int(grid.branches.position[k]): direction * found[0][1] for k, direction in found}


def limited_lines(grid: Grid, limits: Mapping[str, float]) -> list[Line]:
    """Each rated branch, in the case's order. `limits` replace ratings, and infinity removes one."""
    branches = grid.branches
    ends = list(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True))
    parallel, seen = Counter(map(frozenset, ends)), Counter[frozenset[int]]()
    rated = {}
    for row, pair, rating in zip(branches.position.tolist(), ends, branches.rating_mva.tolist(), strict=True):
        seen[key := frozenset(pair)] += 1
        name = "{}-{}".format(*pair) + (f"#{seen[key]}" if parallel[key] > 1 else "")
        rated[row] = Line(name, rating, {row: 1})
    given: dict[int, str] = {}
    for line, limit in limits.items():
        first, *others = circuits = circuits_of(grid, line)
        for row in circuits:
            if given.setdefault(row, line) != line:
                raise InputError(f"{given[row]} and {line} are the same line. Keep one of them.")
        name = rated[first].name
        rated[first] = Line(name.partition("#")[0] if others else name, limit, circuits)
        for row in others:
            del rated[row]
    return [line for line in rated.values() if np.isfinite(line.limit_mw)]


def summing_matrix(lines: Sequence[Line], branches: Branches) -> Any:
    """The sparse matrix that turns the branches' flows into the lines'. A branch that is out adds nothing."""
    column = {row: k for k, row in enumerate(branches.position.tolist())}
    matrix = sparse.lil_array((len(lines), len(branches)))
    for k, line in enumerate(lines):
        for row in line.circuits.keys() & column.keys():
            matrix[k, column[row]] = line.circuits[row]
    return matrix.tocsr()


def without(grid: Grid, rows: Iterable[int]) -> Grid:
    """The grid with the branches in these rows of the case out of service."""
    return replace(grid, branches=grid.branches.where(~np.isin(grid.branches.position, list(rows))))


def with_impedances(grid: Grid, factors: Mapping[str, float]) -> Grid:
    """The grid with the impedance of some lines multiplied."""
    branches = grid.branches
    scale = np.ones(len(branches))
    for line, factor in factors.items():
        scale[np.isin(branches.position, list(circuits_of(grid, line)))] *= factor
    return replace(grid, branches=replace(branches, r_pu=branches.r_pu * scale, x_pu=branches.x_pu * scale))
