"""The voltage limits and current ratings of a feeder."""

import math
from enum import IntEnum

import numpy as np

from gridgossip.arrays import Floats, Phasors
from gridgossip.grid.case import Grid
from gridgossip.grid.feeder.flow import Feeder


class Kind(IntEnum):
    VMAX = 0
    VMIN = 1
    CURRENT = 2


def amperes_per_unit(grid: Grid) -> Floats:
    """The current in A that carries 1 MVA at each bus's nominal voltage; NaN where the case gives none."""
    kv = grid.buses.base_kv
    return np.asarray(1000 / (math.sqrt(3) * np.where(kv > 0, kv, math.nan)))


class Limits:
    """Each limit bounds the magnitude of one reading of a `Flow`: sign·|reading| ≤ sign·level.

    `vmin` and `vmax` are by bus, and `ratings` by branch, in MVA at nominal voltage. A rating holds at both
    ends of its branch. The substation's voltage is fixed, so it has no limit.
    """

    def __init__(self, feeder: Feeder, vmin: Floats, vmax: Floats, ratings: Floats) -> None:
        self.grid, self.vmin, self.vmax, self.ratings = feeder.grid, vmin, vmax, ratings
        branches, n = self.grid.branches, len(vmin)
        free, rated = np.arange(n) != feeder.substation, np.isfinite(ratings)
        ends_differ = (branches.charging_pu != 0) | (branches.tap != 1)
        upper, lower = np.flatnonzero(free & np.isfinite(vmax)), np.flatnonzero(free & (vmin > 0))
        ends = np.flatnonzero(np.concatenate([rated, rated & ends_differ]))
        self.kind = np.repeat(list(Kind), [len(upper), len(lower), len(ends)])
        self.reading = np.concatenate([upper, lower, n + ends])
        self.level = np.concatenate([vmax[upper], vmin[lower], np.tile(ratings, 2)[ends]])
        self.sign = np.where(self.kind == Kind.VMIN, -1.0, 1.0)
        self.scale = np.where(self.kind == Kind.CURRENT, self.level, 1.0)
        """What an excess is measured against: 1 p.u. for a voltage, and its rating for a current."""

    def __len__(self) -> int:
        return len(self.kind)

    def excess(self, readings: Phasors) -> Floats:
        """How far each limit is passed, in units of its `scale`. It is negative where the limit holds."""
        return np.asarray(self.sign * (abs(readings[self.reading]) - self.level) / self.scale)

    def violation(self, readings: Phasors) -> float:
        """The largest excess, or 0."""
        return float(self.excess(readings).max(initial=0))

    def name(self, limit: int) -> str:
        """Word a limit, as "vmax at bus 22" or "rating of line 32-33"."""
        buses, branches, reading = self.grid.buses, self.grid.branches, self.reading[limit]
        if (kind := Kind(self.kind[limit])) != Kind.CURRENT:
            return f"{kind.name.lower()} at bus {buses.number[reading]}"
        branch = (reading - len(buses)) % len(branches)
        return f"rating of line {branches.from_bus[branch]}-{branches.to_bus[branch]}"

    def describe_excess(self, limit: int, excess: float) -> str:
        whole = "its size" if self.kind[limit] == Kind.CURRENT else "the nominal voltage"
        return f"the {self.name(limit)} by {100 * excess:.3g}% of {whole}"
