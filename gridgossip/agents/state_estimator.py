"""The state estimator: it tells the ISO how the grid stood at the end of each interval."""

from collections.abc import Callable
from typing import NamedTuple

from gridgossip.agents import iso
from gridgossip.agents.timetable import END, Timetable
from gridgossip.arrays import Floats
from gridgossip.networks.agent import Agent, Behaviour, Wait
from gridgossip.networks.network import Network

NAME, ESTIMATE = "SE", "estimate"


class Estimate(NamedTuple):
    """One snapshot. Its parts must never be paired with those of another."""

    interval: int
    flows_mw: Floats
    """On each line that has a limit."""
    injections_mw: Floats
    """At each bus: the units less the load, without the DERs."""
    der_outputs_mw: dict[str, dict[int, float]]
    """By aggregator and bus."""


class StateEstimator(Agent):
    daemon = True

    def __init__(self, network: Network, timetable: Timetable, meter: Callable[[], Estimate | None]) -> None:
        super().__init__(network, NAME)
        self._timetable, self._meter = timetable, meter

    def behaviour(self) -> Behaviour[None]:
        for interval in self._timetable.ahead(self):
            yield Wait(self._timetable.tick(interval, END) - self.tick)
            if estimate := self._meter():
                self.send(iso.NAME, estimate, ESTIMATE)
