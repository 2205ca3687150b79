"""The cell coordinator of zonal price control, which relieves its tie lines by (87) of Kölsch et al."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gridgossip.agents.zonal_bus import PSI
from gridgossip.arrays import Floats
from gridgossip.grid.dynamics.economics import barrier
from gridgossip.networks.agent import Agent, Behaviour
from gridgossip.networks.clock import SECOND
from gridgossip.networks.network import Network

PERIOD_S = 1.0


class Border(NamedTuple):
    """A cell's tie lines."""

    across: list[str]
    """For each line, the coordinator at its other end."""
    loading: Callable[[], Floats]
    """The meters: each line's export, as a share of its limit."""


class CellCoordinator(Agent):
    """Moves its cell's ψ = ln κ towards its neighbours', and away from them over a congested line."""

    daemon = True

    def __init__(
        self,
        network: Network,
        name: str,
        border: Border,
        kappa: dict[str, float],
        tau_s: float,
        threshold: float,
    ) -> None:
        """`kappa` is the public starting factor of each coordinator."""
        super().__init__(network, name)
        self.border, self.threshold = border, threshold
        self.psi = math.log(kappa[name])
        self.heard = {other: math.log(kappa[other]) for other in border.across}
        self._pause = self.sleep(PERIOD_S)
        self._gain = self._pause.ticks * network.period_ns / SECOND / tau_s

    @property
    def kappa(self) -> float:
        return math.exp(self.psi)

    def behaviour(self) -> Behaviour[None]:
        across, gain = self.border.across, self._gain
        while True:
            self.heard |= self.news(PSI)
            congestion = float(barrier(self.border.loading(), self.threshold).sum())
            pull = sum(self.heard[other] for other in across) - congestion
            self.psi = (self.psi + gain * pull) / (1 + gain * len(across))
            self.broadcast(self.psi, PSI)
            yield self._pause
