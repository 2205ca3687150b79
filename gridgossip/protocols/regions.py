"""The areas or cells of a grid, where a scenario lists the buses of each."""

from collections.abc import Mapping

import numpy as np

from gridgossip.arrays import Integers
from gridgossip.errors import InputError
from gridgossip.grid.case import Grid
from gridgossip.networks.links import list_names


def label_buses(grid: Grid, regions: Mapping[str, list[int]], noun: str) -> tuple[list[str], Integers]:
    """The names of those that have buses, and the position among them of each bus's. `noun` names one."""
    names, labels = [name for name, buses in regions.items() if buses], np.full(len(grid.buses), -1)
    for k, name in enumerate(names):
        positions = grid.index(regions[name])
        for taken in positions[labels[positions] >= 0][:1]:
            raise InputError(
                f"bus {grid.buses.number[taken]} is in {noun}s {names[labels[taken]]} and {name}. "
                f"Keep it in one. To drop a whole {noun} of an extended scenario, give it an empty list."
            )
        labels[positions] = k
    if missing := list(map(str, grid.buses.number[labels < 0])):
        raise InputError(f"no {noun} has bus {list_names(missing)}. Add each to one.")
    return names, labels
