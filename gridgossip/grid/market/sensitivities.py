"""A network as a dispatch sees it: flows and losses that are linear in the injections."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridgossip.arrays import Floats, Integers
from gridgossip.errors import InputError
from gridgossip.grid.case import BusKind, Grid
from gridgossip.grid.market.lines import Line, summing_matrix
from gridgossip.grid.topology import incidence_matrix

_ROUNDING = 1e-12


class LossCurvature(NamedTuple):
    """What losses add to their tangent at `centre_mw`: d·hessian·d/2, where d = P − centre_mw."""

    hessian: Floats
    centre_mw: Floats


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
    curvature: LossCurvature | None = None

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
    model, shunts = _DcModel(grid), grid.buses.shunt_mw
    summing = summing_matrix(lines, grid.branches)
    factors = model.shift_factors(summing) if lines else np.zeros((0, len(shunts)))
    offsets = summing @ model.shifted_mw - factors @ model.drawn_mw
    limits = np.array([line.limit_mw for line in lines])
    return Sensitivities(grid.buses.number, limits, factors, offsets, 0 * shunts, float(shunts.sum()))


def dc_angles(grid: Grid, injections_mw: Floats) -> Floats:
    """Each bus's angle from the slack's in that model, in radians."""
    model = _DcModel(grid)
    return model.angles(injections_mw - model.drawn_mw) / grid.base_mva


def loss_hessian(grid: Grid) -> Floats:
    """The loss's second derivatives by the injections, in 1/MW, if each branch loses r·f² of a DC flow f."""
    factors = _DcModel(grid).shift_factors(sparse.eye_array(len(grid.branches)))
    return np.asarray(factors.T * (2 * grid.branches.r_pu.clip(0) / grid.base_mva) @ factors)


class _DcModel:
    def __init__(self, grid: Grid) -> None:
        self._grid, branches = grid, grid.branches
        for short in np.flatnonzero(branches.x_pu == 0)[:1]:
            raise InputError(
                f"line {branches.from_bus[short]}-{branches.to_bus[short]} of {grid.name} has no reactance. "
                "Give it a small one, or merge its buses."
            )
        self._incidence = incidence_matrix(grid)
        susceptance = 1 / (branches.x_pu * branches.tap)
        self._by_angle = sparse.diags_array(susceptance) @ self._incidence
        self._free = np.arange(len(grid.buses)) != slack_of(grid)
        self.shifted_mw = -susceptance * np.radians(branches.shift_deg) * grid.base_mva
        self.drawn_mw = self._incidence.T @ self.shifted_mw + grid.buses.shunt_mw

    def angles(self, injections: Floats) -> Floats:
        """For one set of injections, or a column for each of several."""
        free, angles = self._free, np.zeros(injections.shape)
        try:
            nodal = splu((self._incidence.T @ self._by_angle).tocsc()[free][:, free])
        except RuntimeError:
            raise InputError(
                f"the reactances of {self._grid.name} cancel out. Check the negative ones."
            ) from None
        angles[free] = nodal.solve(injections[free])
        return angles

    def shift_factors(self, summing: Any) -> Floats:
        """Those of some sums of branches. The nodal matrix is symmetric, so each takes one solve."""
        factors = np.ascontiguousarray(self.angles((summing @ self._by_angle).toarray().T).T)
        factors[abs(factors) < _ROUNDING] = 0
        return factors
