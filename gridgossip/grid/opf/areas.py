"""Splitting a grid into areas, and what each of them then knows."""

import heapq
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridgossip.arrays import Floats, Integers, Mask
from gridgossip.grid.case import Buses, BusKind, Grid
from gridgossip.grid.opf.problem import slack_position
from gridgossip.grid.topology import branch_ends

_FAR_VOLTAGE = {"vmin_pu": 0.5, "vmax_pu": 1.5}


class Border(NamedTuple):
    """All the ties between an area and one neighbour, in the case's order."""

    neighbour: str
    leads: bool
    """Whether this area is listed before the neighbour."""
    ties: Integers
    """Positions among the area's branches."""
    from_lead: Mask
    """Whether the case runs each tie away from the area that leads."""


@dataclass(frozen=True)
class Part:
    """All that one area knows of the grid."""

    grid: Grid
    """Its own buses, generators, lines and ties. Then the ties' far buses, with nothing but their numbers."""
    own: int
    """How many of those buses are its own."""
    slack: int | None
    """The position of the whole grid's slack bus, if that is one of them."""
    borders: list[Border]

    @property
    def ends(self) -> Integers:
        return branch_ends(self.grid)

    @property
    def weights(self) -> Floats:
        """The size of each branch's series admittance."""
        branches = self.grid.branches
        return np.asarray(1 / abs(np.hypot(branches.r_pu, branches.x_pu) * branches.tap))

    def border_matrices(self) -> list[Floats]:
        """The area's Laplacian, Kron-reduced to the midpoints of its ties: the block of each border."""
        ends, weights = self.ends, self.weights
        near, tie = ends.min(axis=0), ends.max(axis=0) >= self.own
        if not tie.any():
            return []
        buses = sparse.eye_array(self.own, format="csr")
        lines, halves = buses[ends[0, ~tie]] - buses[ends[1, ~tie]], buses[near[tie]]
        laplacian = lines.T @ sparse.diags_array(weights[~tie]) @ lines
        factors = splu((laplacian + halves.T @ sparse.diags_array(2 * weights[tie]) @ halves).tocsc())
        blocks = []
        for border in self.borders:
            half = 2 * weights[border.ties]
            coupling = sparse.diags_array(half) @ buses[near[border.ties]]
            block = np.diag(half) - coupling @ factors.solve(coupling.T.toarray())
            blocks.append((block + block.T) / 2)
        return blocks


def split(grid: Grid, count: int) -> Integers:
    """Label the buses of a connected grid with `count` connected areas, in the order of their lowest buses.

    Each bus starts alone. The smallest group then joins the neighbour that has the most lines to it for
    each of the neighbour's buses. Among equals, the group with the lowest bus comes first.
    """
    members = {bus: [bus] for bus in grid.buses.number.tolist()}  # each group goes by its lowest bus
    lines = {bus: Counter[int]() for bus in members}
    for start, end in zip(grid.branches.from_bus.tolist(), grid.branches.to_bus.tolist(), strict=True):
        lines[start][end] += 1
        lines[end][start] += 1
    queue = sorted((1, bus) for bus in members)
    while len(members) > count:
        size, group = heapq.heappop(queue)
        if len(members.get(group, ())) != size:
            continue
        _, target = min((-joins / len(members[other]), other) for other, joins in lines[group].items())
        kept, gone = sorted((group, target))
        members[kept] += members.pop(gone)
        for other, joins in lines.pop(gone).items():
            del lines[other][gone]
            if other != kept:
                lines[other][kept] += joins
                lines[kept][other] += joins
        heapq.heappush(queue, (len(members[kept]), kept))
    labels = np.empty(len(grid.buses), np.int64)
    for label, group in enumerate(sorted(members)):
        labels[grid.index(members[group])] = label
    return labels


def part_of(grid: Grid, labels: Integers, names: Sequence[str], area: int) -> Part:
    """What an area knows. `labels` gives each bus's area, as a position in `names`."""
    ends = branch_ends(grid)
    known = (labels[ends] == area).any(axis=0)
    own, sides = np.flatnonzero(labels == area), labels[ends[:, known]]
    other = sides.sum(axis=0) - area
    borders = []
    for neighbour in np.unique(other[other != area]).tolist():
        ties = np.flatnonzero(other == neighbour)
        borders.append(Border(names[neighbour], area < neighbour, ties, sides[0, ties] < sides[1, ties]))
    buses = _with_far_buses(
        grid.buses.where(labels == area), grid.buses.number[np.setdiff1d(ends[:, known], own)]
    )
    units = grid.generators.where(labels[grid.index(grid.generators.bus)] == area)
    slack = next(iter(np.flatnonzero(own == slack_position(grid)).tolist()), None)
    return Part(
        Grid(grid.name, grid.base_mva, buses, units, grid.branches.where(known)), len(own), slack, borders
    )


def whole(grid: Grid) -> Part:
    """The grid as one area."""
    return Part(grid, len(grid.buses), slack_position(grid), [])


def _with_far_buses(own: Buses, numbers: Integers) -> Buses:
    known = {"number": numbers, "kind": BusKind.PQ, **_FAR_VOLTAGE}
    columns = {
        field.name: np.append(getattr(own, field.name), np.full(len(numbers), known.get(field.name, 0)))
        for field in fields(own)
        if field.name != "name"
    }
    return Buses(**columns, name=own.name + ("",) * len(numbers))
