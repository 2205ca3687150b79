"""The generator agent of economic dispatch: what it knows, and what it has decided so far."""

from collections import deque
from typing import NamedTuple

from gridgossip.agents.bus import learn_share
from gridgossip.agents.member import Algorithm, Held, Member
from gridgossip.arrays import Floats
from gridgossip.averaging import Averager
from gridgossip.grid.units import Unit
from gridgossip.networks.agent import Behaviour
from gridgossip.networks.network import Network


class LossRow(NamedTuple):
    """A generator's own part of the loss formula."""

    position: int
    B: Floats
    B0: float
    B00: float


class Generator(Member):
    """Knows its own unit and its own row of the B matrix."""

    share_mw = Held()
    """Its share of the demand."""
    output = Held()
    """Its set point in MW."""
    price = Held()
    among_buses: Averager | None = None
    """Its part in the buses' average, when it has to learn the demand from them."""
    power_scale = 1.0
    """The public size of the units in MW, for that average."""

    def __init__(
        self,
        network: Network,
        unit: Unit,
        loss_row: LossRow | None,
        share_mw: float,
        count: int,
        algorithm: Algorithm,
    ) -> None:
        super().__init__(network, unit.name, count, algorithm)
        self.unit, self.loss_row, self.share_mw = unit, loss_row, share_mw
        self.output = unit.bounded(0).pmin if unit.pmin >= 0 else min(0.0, unit.pmax)
        self.price = None
        self.passes = 0
        self.recent: deque[tuple[float, float]] = deque(maxlen=60)
        """The price and output of its latest passes."""
        self.trouble: str | None = None
        """Why it gave up, if it did."""

    def behaviour(self) -> Behaviour[None]:
        if self.among_buses:
            self.share_mw = yield from learn_share(self.among_buses, self.power_scale)
        yield from super().behaviour()
