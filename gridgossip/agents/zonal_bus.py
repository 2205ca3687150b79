"""The bus agent of zonal price control: a load, or a producer, that settles a price with its neighbours.

It samples (41), (50) and (51) of Kölsch et al. The flow ν that two neighbours would have to share is
replaced by a wave in each direction (relaxed ADMM), so that late and lost messages leave no lasting error.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from gridgossip.agents.voltage_control import VoltageControl
from gridgossip.networks.agent import Agent, Behaviour
from gridgossip.networks.network import Network

WAVE = "wave"
"""The topic between buses. The payload is one float: twice the base price, less the link's `waves` entry."""
PSI = "psi"
"""The topic of a coordinator. The payload is one float: the logarithm of its cell's κ."""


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
        self.waves: dict[str, float] = {}
        """z for each neighbouring bus: a running mean of what it has sent."""

    @property
    def price(self) -> float:
        return self.kappa * self.base_price

    def behaviour(self) -> Behaviour[None]:
        alpha, timeout = self.gains.alpha, self.gains.timeout_ticks
        heard = {name: 0 for name in self.neighbours if name != self.coordinator}
        waves = self.waves = dict.fromkeys(heard, 0.0)
        while True:
            tick, total, live = self.tick, 0.0, 0
            news = self.news(WAVE)
            for name, wave in news.items():
                waves[name] += alpha * (wave - waves[name])
                heard[name] = tick
            if len(self.inbox) > len(news):
                for psi in self.news(PSI).values():
                    self.kappa = math.exp(psi)
            for name, last in heard.items():
                if tick - last <= timeout:
                    total += waves[name]
                    live += 1
                else:  # a silent link must carry no flow, or the frequency would stay off
                    waves[name] = self.base_price
            self._settle(total, live)
            for name, wave in waves.items():
                self.send(name, 2 * self.base_price - wave, WAVE)
            yield None

    def _settle(self, waves: float, live: int) -> None:
        """One implicit step of the base price and the output together."""
        price_memory, output_memory, rho, _, _, limit = self.gains
        terminal, kappa = self.terminal, self.kappa
        stiffness = price_memory + rho * live
        demand = price_memory * self.base_price + terminal.load + terminal.loss_share + rho * waves
        if self.producer is None:
            self.base_price = _clip(demand / stiffness, -limit, limit)
            return
        w, b, pmin, pmax, voltage = self.producer
        drive, drag = output_memory * terminal.output - terminal.frequency - b, output_memory + 1 / w
        trial = _clip((drive + kappa * demand / stiffness) / (drag + kappa / stiffness), pmin, pmax)
        self.base_price = _clip((demand - trial) / stiffness, -limit, limit)
        terminal.output = _clip((drive + kappa * self.base_price) / drag, pmin, pmax)
        if not voltage.resting:
            terminal.voltage = voltage.step()


def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
