"""The data of a feeder's market, split into what its operator knows and what the DERs keep to themselves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridgossip.arrays import Floats, Integers, Phasors
from gridgossip.grid.feeder.flow import Feeder, Flow
from gridgossip.grid.feeder.limits import Limits


class Costs(NamedTuple):
    """Quadratic costs: each quantity x has the marginal cost price + slope·x."""

    price: Floats
    slope: Floats

    def total(self, quantities: Floats) -> float:
        return float((self.price + self.slope * quantities / 2) @ quantities)

    def marginal(self, quantities: Floats) -> Floats:
        return self.price + self.slope * quantities


class Fleet(NamedTuple):
    """The DERs' private costs and limits, in the order of a dispatch."""

    costs: Costs
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Operator:
    """All that the distribution system operator knows."""

    feeder: Feeder
    limits: Limits
    import_costs: Costs
    """The cost of the substation's active and reactive import."""
    sites: Integers
    """The position of each DER's bus."""

    def flow(self, dispatch: Floats) -> Flow:
        return self.feeder.flow(self.at_buses(dispatch[:, None])[:, 0])

    def at_buses(self, dispatches: Floats) -> Phasors:
        """Turn columns of dispatches into columns of MVA by bus."""
        count = len(self.sites)
        added = np.zeros((len(self.feeder.injection), dispatches.shape[1]), complex)
        np.add.at(added, self.sites, dispatches[:count] + 1j * dispatches[count:])
        return added

    def at_ders(self, by_bus: Phasors) -> Floats:
        """Turn slopes or prices by bus, active + j·reactive, into the order of a dispatch."""
        own = by_bus[self.sites]
        return np.concatenate([own.real, own.imag])


def supply_in(readings: Phasors) -> Floats:
    """The substation's import in MW and MVAr, or its slopes if these are the slopes of the readings."""
    return np.array([readings[-1].real, -readings[-1].imag])
