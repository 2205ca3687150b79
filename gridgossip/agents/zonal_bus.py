"""The bus agent of zonal price control: a load, or a producer, that settles a price with its neighbours.

It samples (41), (50) and (51) of Kölsch et al. The flow ν that two neighbours would have to share is
replaced by relaxed ADMM's auxiliary variable z at each end, so late and lost messages leave no lasting error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from gridgossip.agents.voltage_control import VoltageControl
from gridgossip.networks.agent import Agent, Behaviour
from gridgossip.networks.network import Network

PRICE = "wave"
"""The topic between buses. The payload is one float: twice the base price, less the link's z."""
PSI = "psi"
"""The topic of a coordinator. The payload is one float: the logarithm of its cell's κ."""

_MARGIN = 4  # so that the next burst of loss is unlikely to outlast the timeout
_STEADY = 1e-6  # of the price


@dataclass(slots=True)
class Terminal:
    """Where an agent meets the grid: three meters that it reads, and two set points that it writes."""

    load: float = 0.0
    loss_share: float = 0.0
    frequency: float = 0.0
    output: float = 0.0
    voltage: float = 1.0


class Gains(NamedTuple):
    """The public parameters of the controller."""

    price_memory: float
    """τ over the period."""
    output_memory: float
    """τ_g over the period."""
    rho: float
    alpha: float
    timeout_ticks: int
    price_limit: float
    adaptive: bool
    """Whether a bus lengthens its timeout after a long silence, and ignores it while its price is steady."""


def lengthened(timeout: int, silence: int) -> int:
    """The timeout of a bus that hears a neighbour after this many ticks. One long cut adds only so much."""
    return max(timeout, _MARGIN * min(silence, 2 * timeout))


def has_moved(price: float, before: float) -> bool:
    """While the price stands, a silent link's last flow is still right, and to drop it would disturb."""
    return abs(price - before) > _STEADY * abs(price)


class Producer(NamedTuple):
    """What only its owner knows: output p costs p²/(2w) + b·p, within limits."""

    w: float
    b: float
    pmin: float
    pmax: float
    voltage: VoltageControl


class ZonalBus(Agent):
    daemon = True
    gains: Gains

    def __init__(
        self, network: Network, name: str, producer: Producer | None, kappa: float, coordinator: str | None
    ) -> None:
        super().__init__(network, name)
        self.producer, self.kappa, self.coordinator = producer, kappa, coordinator
        self.terminal = Terminal(voltage=producer.voltage.value if producer else 1.0)
        self.base_price = 0.0
        self.z: dict[str, float] = {}
        """For each neighbouring bus, a running mean of what it has sent."""
        self.gave_up_at: int | None = None
        """The last tick on which it took a link for dead."""

    @property
    def price(self) -> float:
        return self.kappa * self.base_price

    def behaviour(self) -> Behaviour[None]:
        alpha, timeout, adaptive = self.gains.alpha, self.gains.timeout_ticks, self.gains.adaptive
        heard = {name: 0 for name in self.neighbours if name != self.coordinator}
        send, settle, steady_price, moved_at = self.send, self._price_step(), 0.0, 0
        z = self.z = dict.fromkeys(heard, 0.0)
        while True:
            tick, total, live = self.tick, 0.0, len(heard)
            news = self.news(PRICE)
            if len(self.inbox) > len(news):
                for psi in self.news(PSI).values():
                    self.kappa = math.exp(psi)
            for name, last in heard.items():
                own = z[name]
                if name in news:
                    z[name] = own = own + alpha * (news[name] - own)
                    heard[name] = tick
                    if tick - last > 1 and adaptive:
                        timeout = lengthened(timeout, tick - last)
                elif tick - last > timeout and (moved_at > last or not adaptive):
                    # A dead link must carry no flow, or the frequency would stay off.
                    z[name], self.gave_up_at = self.base_price, tick
                    live -= 1
                    continue
                total += own
            self.base_price = price = settle(total, live)
            if has_moved(price, steady_price):
                steady_price, moved_at = price, tick
            twice = 2.0 * price
            for name, own in z.items():
                send(name, twice - own, PRICE)
            yield None

    def _price_step(self) -> Callable[[float, int], float]:
        """One implicit step of the base price and the output together, from the live links' z and count."""
        price_memory, output_memory, rho, _, _, limit, _ = self.gains
        terminal, floor = self.terminal, -limit

        def of_load(total_z: float, live: int) -> float:
            demand = price_memory * self.base_price + terminal.load + terminal.loss_share + rho * total_z
            return _clip(demand / (price_memory + rho * live), floor, limit)

        if self.producer is None:
            return of_load
        w, b, pmin, pmax, voltage = self.producer
        drag, idle = output_memory + 1 / w, False

        def of_producer(total_z: float, live: int) -> float:
            nonlocal idle
            kappa, stiffness = self.kappa, price_memory + rho * live
            demand = price_memory * self.base_price + terminal.load + terminal.loss_share + rho * total_z
            drive = output_memory * terminal.output - terminal.frequency - b
            output = _clip((drive + kappa * demand / stiffness) / (drag + kappa / stiffness), pmin, pmax)
            price = (demand - output) / stiffness
            if not floor <= price <= limit:
                price = _clip(price, floor, limit)
                output = _clip((drive + kappa * price) / drag, pmin, pmax)
            terminal.output = output
            if not (idle := idle or voltage.idle):
                terminal.voltage = voltage.step()
            return price

        return of_producer


def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
