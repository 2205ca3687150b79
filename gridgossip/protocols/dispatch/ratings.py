"""Pointing out a dispatch that overloads a line of its case, as a dispatch knows no lines."""

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.errors import InputError
from gridgossip.grid.case import Grid
from gridgossip.grid.market.sensitivities import dc_angles
from gridgossip.grid.topology import incidence_matrix, islands
from gridgossip.networks.links import list_names
from gridgossip.notices import warn

_SLACK = 1e-3  # of a rating, so that a dispatch which just meets one is not blamed for its own error


def warn_of_overloads(grid: Grid, outputs: Floats) -> None:
    """By a DC power flow. A grid that has none is not checked."""
    lines, at = grid.branches, grid.index(grid.generators.bus)
    injections = np.bincount(at, outputs, len(grid.buses)) - grid.buses.load_mw
    if len(set(islands(grid).tolist())) > 1:
        return
    try:
        across = incidence_matrix(grid) @ dc_angles(grid, injections) - np.radians(lines.shift_deg)
    except InputError:
        return
    over = abs(grid.base_mva * across / (lines.x_pu * lines.tap)) > (1 + _SLACK) * lines.rating_mva
    if names := [f"{u}-{v}" for u, v in zip(lines.from_bus[over], lines.to_bus[over], strict=True)]:
        warn(
            f"A dispatch ignores the lines' ratings, and in a DC power flow this one overloads "
            f'{list_names(names)}. To hold them, use protocol = "opf".'
        )
