"""The phasor measurement unit: it streams what it measures at one bus to the ISO."""

from collections.abc import Callable
from typing import NamedTuple

from gridgossip.agents import iso
from gridgossip.arrays import Floats
from gridgossip.networks.agent import Agent, Behaviour
from gridgossip.networks.network import Network

FRAME = "frame"


class Frame(NamedTuple):
    stamp: int
    """The number of the moment of measurement, by satellite time, which does not drift."""
    injection_mw: float
    flows_mw: Floats
    """Into each branch that the case lists from this bus, in the case's order."""


class PMU(Agent):
    """Sends a frame on each tick up to `last_tick`, and never sends one again."""

    daemon = True

    def __init__(self, network: Network, name: str, meter: Callable[[], Frame], last_tick: int) -> None:
        super().__init__(network, name)
        self._meter, self._last_tick = meter, last_tick

    def behaviour(self) -> Behaviour[None]:
        while self.tick < self._last_tick:
            self.send(iso.NAME, self._meter(), FRAME)
            yield None
