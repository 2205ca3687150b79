"""The bid of Zuo et al. for one critical line: a cost surface on triangles, over output and others' flow."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from gridgossip.arrays import Floats, Integers
from gridgossip.grid.market.bids import output_limits
from gridgossip.grid.market.clearing import Position
from gridgossip.grid.market.fleet import Fleet
from gridgossip.grid.market.program import Program
from gridgossip.grid.market.projection import Polyhedron, project


class UnionJackBid(NamedTuple):
    """An entry for each vertex of the triangles, and then the triangles."""

    output_mw: Floats
    others_flow_mw: Floats
    """What everyone else puts on the line: the paper's Pl''."""
    own_flow_mw: Floats
    """The paper's Pl'."""
    cost: Floats
    triangles: Integers
    """A row of three vertices for each."""

    @classmethod
    def of(cls, fleet: Fleet, limit_mw: float, exponent: int, within_limit: bool = False) -> Self:
        """Cut each side of the region's box into 2^exponent, and keep the triangles that lie inside.

        `within_limit` narrows the box to others' flows that the line could carry alone.
        """
        region, side = feasible_region(fleet, limit_mw), 2**exponent + 1
        low, high = (np.array([sign * region.reach(sign * axis) for axis in np.eye(2)]) for sign in (-1, 1))
        if within_limit:
            low[1], high[1] = max(low[1], -limit_mw), min(high[1], limit_mw)
        outputs, others = np.meshgrid(*np.linspace(low, high, side).T, indexing="ij")
        points = np.column_stack([outputs.ravel(), others.ravel()])
        triangles = _triangles(side)
        used, corners = np.unique(triangles[region.holds(points)[triangles].all(axis=1)], return_inverse=True)
        _, flow, cost = fleet.effects @ _cheapest(fleet, limit_mw, points[used]).T
        return cls(points[used, 0], points[used, 1], flow, cost, corners.reshape(-1, 3))

    def enter(self, program: Program, flows: Integers) -> Position:
        count = len(self.triangles)
        weights = program.variables(0, 1, cost=self.cost)
        chosen = program.variables(np.zeros(count), 1)
        for shares in (weights, chosen):
            program.require([(shares, np.ones((1, len(shares))))], equal_to=1)
        corner_of = sparse.coo_array(
            (np.ones(3 * count), (self.triangles.ravel(), np.arange(count).repeat(3))), (len(weights), count)
        )
        program.require([(weights, sparse.eye_array(len(weights))), (chosen, -corner_of)], at_most=0)
        # Whole bits that spell one triangle's code choose it, with far fewer integers than triangles.
        codes = self._codes()
        bits = program.variables(np.zeros(len(codes)), 1, integer=True)
        program.require([(chosen, codes), (bits, -np.eye(len(codes)))], equal_to=0)
        program.require([(weights, [self.others_flow_mw + self.own_flow_mw]), (flows, [[-1]])], equal_to=0)
        return Position(weights, self.output_mw, self.own_flow_mw[None])

    def _codes(self) -> Integers:
        """Bits by triangles: the Gray codes of a triangle's column and row, and its place in that cell."""
        column, row = (
            np.unique(axis, return_inverse=True)[1][self.triangles].min(axis=1)
            for axis in (self.output_mw, self.others_flow_mw)
        )
        cell = column * (row.max(initial=0) + 1) + row
        order = cell.argsort(kind="stable")
        place = np.empty_like(cell)
        place[order] = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
        bits = [
            (number ^ (number >> 1)) >> bit & 1
            for number in (column, row, place)
            for bit in range(max(1, int(number.max(initial=0)).bit_length()))
        ]
        return np.array(bits)


def feasible_region(fleet: Fleet, limit_mw: float) -> Polyhedron:
    """The (output, others' flow) at which (13) to (16) have a solution."""
    factors = fleet.shift_factors[0]
    line = np.array([[0, 1, *factors, limit_mw], [0, -1, *-factors, limit_mw]])
    total = np.array([[-1.0, 0, *np.ones(len(factors)), 0]])
    return project(Polyhedron(np.vstack([line, output_limits(fleet, after=2)]), total), keep=2)


def _triangles(side: int) -> Integers:
    """Two for each cell of a grid numbered by rows. Each diagonal ends at a vertex with odd indices."""
    i, j = np.indices((side - 1, side - 1)).reshape(2, -1)
    odd_i, odd_j, even_i, even_j = i | 1, j | 1, i + i % 2, j + j % 2
    diagonal = [odd_i * side + odd_j, even_i * side + even_j]
    thirds = (odd_i * side + even_j, even_i * side + odd_j)
    return np.vstack([np.column_stack([*diagonal, third]) for third in thirds])


def _cheapest(fleet: Fleet, limit_mw: float, points: Floats) -> Floats:
    """The DERs' outputs that solve (12) to (16) at each point. One program serves all the points."""
    count, program = len(points), Program()
    if not count:
        return np.empty((0, len(fleet.buses)))
    outputs = program.variables(
        np.tile(fleet.pmin_mw, count), np.tile(fleet.pmax_mw, count), np.tile(fleet.prices, count)
    )
    flows = program.variables(-limit_mw - points[:, 1], limit_mw - points[:, 1])
    each = sparse.eye_array(count)
    program.require([(outputs, sparse.kron(each, fleet.effects[:1]))], equal_to=points[:, 0])
    program.require([(outputs, sparse.kron(each, fleet.shift_factors)), (flows, -each)], equal_to=0)
    return program.solve().values[outputs].reshape(count, -1)
