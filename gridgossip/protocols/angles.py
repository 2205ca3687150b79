"""Pointing out a result that breaks the case's angle limits, which the protocol does not hold."""

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.grid.case import Grid
from gridgossip.networks.links import list_names
from gridgossip.notices import warn


def warn_of_angles(grid: Grid, angles_rad: Floats) -> None:
    if broken := grid.broken_angle_limits(np.degrees(angles_rad)):
        lines = list_names(broken)
        warn(f"The result breaks the case's angle limits, which the protocol does not hold: {lines}.")
