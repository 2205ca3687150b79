"""A network as a dispatch sees it: flows and losses that are linear in the injections."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridgossip.arrays import Floats, Integers
from gridgossip.errors import InputError
from gridgossip.grid.case import BusKind, Grid
from gridgossip.grid.market.lines import Line, summing_matrix

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """For net injections P in MW, flows = offsets + shift_factors·P and loss = offset + loss_factors·P.

    The slack bus takes up every change, so its factors are 0.
    """

    buses: Integers
    """The bus number of each column."""
    limits_mw: Floats
    shift_factors: Floats
    """Lines by buses."""
    flow_offsets_mw: Floats
    loss_factors: Floats
    loss_offset_mw: float

    @cached_property
    def column(self) -> dict[int, int]:
        return {bus: k for k, bus in enumerate(self.buses.tolist())}

    def flows(self, injections_mw: Floats) -> Floats:
        return self.flow_offsets_mw + injections_mw @ self.shift_factors.T

    def only(self, lines: Sequence[int]) -> Self:
        """The same network with only these of its lines."""
        kept = list(lines)
        return replace(
            self,
            limits_mw=self.limits_mw[kept],
            shift_factors=self.shift_factors[kept],
            flow_offsets_mw=self.flow_offsets_mw[kept],
        )


def slack_of(grid: Grid) -> int:
    """The position of the bus that takes up the balance: the case's first slack."""
    for position in np.flatnonzero(grid.buses.kind == BusKind.SLACK):
        return int(position)
    raise InputError(f"{grid.name} has no slack bus. Give one bus the type 3.")


def dc_sensitivities(grid: Grid, lines: Sequence[Line]) -> Sensitivities:
    """The lossless DC model of a connected grid. Phase shifts and shunts go into the offsets."""
    branches, shunts = grid.branches, grid.buses.shunt_mw
    for short in np.flatnonzero(branches.x_pu == 0)[:1]:
        raise InputError(
            f"line {branches.from_bus[short]}-{branches.to_bus[short]} of {grid.name} has no reactance. "
            "Give it a small one, or merge its buses."
        )
    identity = sparse.eye_array(len(grid.buses), format="csr")
    incidence = identity[grid.index(branches.from_bus)] - identity[grid.index(branches.to_bus)]
    susceptance = 1 / (branches.x_pu * branches.tap)
    by_angle, summing = sparse.diags_array(susceptance) @ incidence, summing_matrix(lines, branches)

    free = np.arange(len(grid.buses)) != slack_of(grid)
    factors = np.zeros((len(lines), len(grid.buses)))
    if lines:
        try:
            nodal = splu((incidence.T @ by_angle).tocsc()[free][:, free])
        except RuntimeError:
            raise InputError(f"the reactances of {grid.name} cancel out. Check the negative ones.") from None
        factors[:, free] = nodal.solve((summing @ by_angle).toarray()[:, free].T).T
    factors[abs(factors) < _ROUNDING] = 0

    shifted = -susceptance * np.radians(branches.shift_deg) * grid.base_mva
    offsets = summing @ shifted - factors @ (incidence.T @ shifted + shunts)
    limits = np.array([line.limit_mw for line in lines])
    return Sensitivities(grid.buses.number, limits, factors, offsets, 0 * shunts, float(shunts.sum()))
