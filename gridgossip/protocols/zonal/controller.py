"""What the simulator needs of a controller, whether it is agents or differential equations."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from gridgossip.arrays import Floats, Integers, Phasors
from gridgossip.grid.dynamics.plant import Plant
from gridgossip.networks.network import Network
from gridgossip.protocols.zonal.layout import Layout
from gridgossip.protocols.zonal.params import ZonalParams


class Motion(NamedTuple):
    """Small motions of the grid, as `Model.linearise` gives them, and which producers are free to move."""

    dynamics: Floats
    drive: Floats
    losses: Floats
    free: Floats
    """1 for a producer within its limits, and 0 for one that is held at a limit."""
    kappa: Floats
    """At each bus."""


class Controller(ABC):
    default_step_s: float
    """The longest step of the grid's integration that suits this controller."""

    def __init__(self, layout: Layout, params: ZonalParams, network: Network, plant: Plant) -> None:
        self.layout, self.params, self.network, self.plant = layout, params, network, plant

    def bus_links(self) -> tuple[Integers, Integers]:
        """The positions of the two ends of each directed link between buses."""
        links, buses = self.network.links, len(self.layout.model.buses)
        between_buses = (links.senders < buses) & (links.receivers < buses)
        return links.senders[between_buses], links.receivers[between_buses]

    @abstractmethod
    def create_agents(self) -> None:
        """The buses first, in the case's order."""

    @abstractmethod
    def prepare(self) -> None:
        """Finish the set-up, now that the links exist."""

    @abstractmethod
    def act(self) -> None:
        """Set the plant's inputs for its next step."""

    @abstractmethod
    def measure(self) -> None:
        """Take in the present, once a period, after the plant's steps and any change of load."""

    @abstractmethod
    def prices(self) -> Floats:
        """λ at each bus."""

    @abstractmethod
    def kappa(self) -> Floats:
        """Each cell's factor."""

    @abstractmethod
    def final_set_points(self, ticks: int) -> Floats:
        """Where the voltage controllers settle within so many ticks, worked out from their start."""

    @abstractmethod
    def modes(self, motion: Motion) -> Phasors:
        """The eigenvalues, in 1/s, of the closed loop on perfect links with κ held."""

    def assumptions(self) -> dict[str, Any]:
        """What this controller is told, besides its time constants."""
        return {}

    def remark(self) -> str:
        """A sentence on why this controller might miss the reference."""
        return ""
