"""The forms in which an aggregator can bid its fleet. Each is the payload of a message.

Numbers in brackets are the equations of Zuo et al.
"""

import math
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from gridgossip.arrays import Floats, Integers
from gridgossip.grid.market.clearing import Position
from gridgossip.grid.market.fleet import Fleet
from gridgossip.grid.market.program import Program
from gridgossip.grid.market.projection import Polyhedron, normalised, project


class MeritOrderBid(NamedTuple):
    """Price blocks, with no word of where each lies. The ISO has to guess that by distribution factors."""

    pmin_mw: float
    widths_mw: Floats
    prices: Floats
    """In rising order. DERs of one price share a block."""
    buses: Integers
    capacities_mw: Floats
    """The capacity at each of `buses`."""

    @classmethod
    def of(cls, fleet: Fleet) -> Self:
        prices, block = np.unique(fleet.prices, return_inverse=True)
        buses, site = np.unique(fleet.buses, return_inverse=True)
        widths = np.bincount(block, fleet.pmax_mw - fleet.pmin_mw).astype(float)
        capacities = np.bincount(site, fleet.pmax_mw).astype(float)
        return cls(float(fleet.pmin_mw.sum()), widths, prices, buses, capacities)


class ExactBid(NamedTuple):
    """Every x = (output, own flow on each critical line, cost) that the fleet can give, or a higher cost.

    A row holds its coefficients of x, and last its right-hand side.
    """

    inequalities: Floats
    """coefficients·x <= side."""
    equalities: Floats
    """coefficients·x = side."""

    @classmethod
    def of(cls, fleet: Fleet) -> Self:
        """Eliminate the DERs' outputs from (12) and (14) to (16)."""
        # The elimination tells zero from not zero by a fixed margin, so it works in units that suit that.
        largest = np.array([(fleet.pmax_mw - fleet.pmin_mw).max(), abs(fleet.prices).max()])
        mw, price = np.where(largest > 0, largest / largest.clip(1, 100), 1.0)
        fleet = fleet._replace(
            prices=fleet.prices / price, pmin_mw=fleet.pmin_mw / mw, pmax_mw=fleet.pmax_mw / mw
        )
        size = len(fleet.effects)
        defining = np.hstack([-np.eye(size), fleet.effects, np.zeros((size, 1))])
        rows = np.vstack([defining[-1:], output_limits(fleet, after=size)])
        units = np.array([*np.ones(size - 1), 1 / price, mw])
        return cls(*(normalised(table * units) for table in project(Polyhedron(rows, defining[:-1]), size)))

    @staticmethod
    def most_rows(fleet: Fleet) -> int:
        """A bound on the inequalities: the facets of a zonotope with an edge for each DER and the cost."""
        # Lines that are almost alike leave the rank in doubt, and a lower rank can mean more facets.
        low, high = (np.linalg.matrix_rank(fleet.effects[:-1], tol) for tol in (1e-6, 1e-12))
        return max(2 * math.comb(len(fleet.buses) + 1, rank) for rank in range(low, high + 1))

    def enter(self, program: Program, flows: Integers) -> Position:
        unit = np.eye(self.inequalities.shape[1] - 1)
        x = program.variables(-np.inf, np.inf, cost=unit[-1])
        program.require([(x, self.inequalities[:, :-1])], at_most=self.inequalities[:, -1])
        program.require([(x, self.equalities[:, :-1])], equal_to=self.equalities[:, -1])
        return Position(x, unit[0], unit[1:-1])


class CornerBid(NamedTuple):
    """Some corners of the exact bid. The fleet can give any mixture of them, at no more than their cost."""

    edition: int
    """Corners of one edition come from the same fleet, and so can be mixed."""
    corners: Floats
    """A row of (output, own flow on each critical line, cost) for each."""

    @classmethod
    def of(cls, fleet: Fleet, edition: int) -> Self:
        """The least and the most output, which let the ISO balance before it has asked for more."""
        return cls(edition, np.array([fleet.pmin_mw, fleet.pmax_mw]) @ fleet.effects.T)

    def profits(self, energy: float, line_prices: Floats) -> Floats:
        return np.asarray(self.corners @ [energy, *-line_prices, -1])

    def enter(self, program: Program, flows: Integers) -> Position:
        weights = program.variables(0, np.inf, cost=self.corners[:, -1])
        program.require([(weights, np.ones((1, len(weights))))], equal_to=1)
        return Position(weights, self.corners[:, 0], self.corners[:, 1:-1].T)


def lower_faces(fleet: Fleet) -> Floats:
    """The exact bid on one line as a surface to draw: faces by 4 corners by (output, own flow, cost).

    Each pair of DERs with different shift factors is marginal at one set of prices, and spans one face.
    """
    effects, widths = fleet.effects, fleet.pmax_mw - fleet.pmin_mw
    # Parting the prices a little keeps the faces from overlapping where more than two DERs tie.
    prices = fleet.prices + 1e-8 * np.sqrt(np.arange(len(widths)) + np.pi)
    faces = []
    for pair in map(list, combinations(np.flatnonzero(widths), 2)):
        if np.ptp(effects[1, pair]) > 1e-9:
            earning = np.linalg.solve(effects[:2, pair].T, prices[pair]) @ effects[:2] > prices
            earning[pair] = False
            corner = effects @ np.where(earning, fleet.pmax_mw, fleet.pmin_mw)
            faces.append(corner + [[0, 0], [1, 0], [1, 1], [0, 1]] @ (effects * widths)[:, pair].T)
    return np.array(faces).reshape(-1, 4, 3)


def output_limits(fleet: Fleet, after: int) -> Floats:
    """(16) as the rows of a `Polyhedron` whose first `after` variables are not DERs."""
    own = np.eye(len(fleet.buses), after + len(fleet.buses), after)
    return np.block([[own, fleet.pmax_mw[:, None]], [-own, -fleet.pmin_mw[:, None]]])
