"""The ISO's store of PMU frames, aligned by their time stamps and never by their arrival."""

from collections.abc import Sequence

import numpy as np

from gridgossip.agents.pmu import Frame
from gridgossip.arrays import Floats, Integers
from gridgossip.grid.case import Grid
from gridgossip.grid.market.lines import Line, summing_matrix


def pmu_name(bus: int) -> str:
    return f"PMU{bus}"


class Window:
    """The frames of the latest `length` stamps, counted back from the newest that any PMU has sent.

    A stamp is complete when it has a frame from each bus that injects or that meters a limited line. A gap
    is never filled with an older value, but a late frame fills its own while its stamp is in the window.
    """

    def __init__(self, grid: Grid, lines: Sequence[Line], injecting: Integers, length: int) -> None:
        summing, tails = summing_matrix(lines, grid.branches), grid.branches.from_bus
        metering = np.unique(tails[summing.nonzero()[1]])
        self._injecting = [pmu_name(bus) for bus in injecting.tolist()]
        self._metering = [pmu_name(bus) for bus in metering.tolist()]
        self._needed = dict.fromkeys(self._injecting + self._metering)
        by_bus = tails.argsort(kind="stable")
        self._summing = summing[:, by_bus[np.isin(tails[by_bus], metering)]]
        self._length = length
        self._frames: dict[int, dict[str, Frame]] = {}
        self.newest = -1

    def add(self, pmu: str, frame: Frame) -> None:
        if frame.stamp > self.newest:
            for old in range(
                self.newest - self._length + 1, min(frame.stamp - self._length, self.newest) + 1
            ):
                self._frames.pop(old, None)
            self.newest = frame.stamp
        if pmu in self._needed and frame.stamp > self.newest - self._length:
            self._frames.setdefault(frame.stamp, {})[pmu] = frame

    def complete(self) -> tuple[Integers, Floats, Floats]:
        """The complete stamps in order, and for each the injections and the lines' flows."""
        stamps = sorted(stamp for stamp, frames in self._frames.items() if len(frames) == len(self._needed))
        rows = [self._frames[stamp] for stamp in stamps]
        powers = [frames[pmu].injection_mw for frames in rows for pmu in self._injecting]
        flows = np.concatenate([[], *(frames[pmu].flows_mw for frames in rows for pmu in self._metering)])
        injections = np.array(powers, float).reshape(len(rows), len(self._injecting))
        branches = flows.reshape(len(rows), self._summing.shape[1])
        return np.array(stamps, int), injections, (self._summing @ branches.T).T

    def silent(self) -> list[str]:
        """The PMUs that are needed and have no frame in the window."""
        heard = {pmu for frames in self._frames.values() for pmu in frames}
        return [pmu for pmu in self._needed if pmu not in heard]
