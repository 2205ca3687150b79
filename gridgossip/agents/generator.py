"""The generator agent of economic dispatch: what it knows, and what it has decided so far."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from gridgossip.agents.bus import learn_share
from gridgossip.arrays import Floats
from gridgossip.averaging import Seat
from gridgossip.averaging.seat import Value
from gridgossip.grid.units import Unit
from gridgossip.networks.agent import Agent, Behaviour
from gridgossip.networks.network import Network


class LossRow(NamedTuple):
    """A generator's own part of the loss formula."""

    position: int
    B: Floats
    B0: float
    B00: float


class Generator(Agent):
    """Knows its own unit and its own row of the B matrix. `program` is the algorithm that it runs."""

    seat: Seat
    """Its seat among the generators."""
    bus_seat: Seat | None = None
    """Its seat among the buses, when it has to learn the demand from them."""

    def __init__(
        self,
        network: Network,
        unit: Unit,
        loss_row: LossRow | None,
        share_mw: float,
        program: Callable[["Generator"], Behaviour[None]],
    ) -> None:
        super().__init__(network, unit.name)
        self.unit, self.loss_row = unit, loss_row
        self.share_mw = share_mw
        """The demand divided by the number of generators."""
        self.output = unit.bounded(0).pmin if unit.pmin >= 0 else min(0.0, unit.pmax)
        """Its set point in MW."""
        self.price: float | None = None
        self.passes = 0
        self.recent: deque[tuple[float, float]] = deque(maxlen=60)
        """The price and output of its latest passes."""
        self.trouble: str | None = None
        """Why it gave up, if it did."""
        self._program = program

    @property
    def count(self) -> int:
        """The number of generators."""
        return self.seat.size

    def average(
        self, value: Value, tolerance: float | None = None, identical: bool = True
    ) -> Behaviour[Value]:
        return self.seat.average(value, tolerance, identical)

    def maximum(self, value: Value) -> Behaviour[Value]:
        return self.seat.largest(value)

    def behaviour(self) -> Behaviour[None]:
        if self.bus_seat:
            self.share_mw = yield from learn_share(self.bus_seat)
        yield from self._program(self)
