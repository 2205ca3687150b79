"""Whether small disturbances of the closed loop die away."""

from typing import NamedTuple

import numpy as np

from gridgossip.grid.dynamics.equilibrium import Condition
from gridgossip.grid.dynamics.model import Load
from gridgossip.notices import warn
from gridgossip.protocols.zonal.controller import Controller, Motion

MAX_STATES = 3000
"""The eigenvalues come from a dense matrix, which at this size takes about ten seconds."""

_NEUTRAL = 1e-5  # 1/s. The common angle and flows round a loop of links neither grow nor decay.


class Mode(NamedTuple):
    growth_per_s: float
    angular_frequency: float
    """In rad/s."""

    @property
    def stable(self) -> bool:
        return self.growth_per_s < _NEUTRAL

    def __str__(self) -> str:
        motion = f"a swing at {self.angular_frequency:.3g} rad/s" if self.angular_frequency else "a drift"
        return f"{motion} grows at {self.growth_per_s:.2g}/s"


def check_stability(controller: Controller, equilibrium: Condition, load: Load) -> Mode | None:
    """Find the weakest mode around `equilibrium`, and warn if it grows. None if the loop is too large."""
    model = controller.layout.model
    if len(model.mass) + len(model.producers) + len(controller.bus_links()[0]) > MAX_STATES:
        warn("The grid is too large for the check of small-signal stability, which is left out.")
        return None
    mode = _weakest_mode(controller, equilibrium, load)
    if not mode.stable:
        cure = "More damping, a lower system.resistance_factor or a shorter network.period may cure it."
        for line in np.flatnonzero(model.lines.admittance.imag > 0)[:1]:
            start, end = model.buses[[model.lines.tail[line], model.lines.head[line]]]
            cure = f"Line {start}-{end} has a negative reactance: merge it with the line that it compensates."
        warn(f"The starting point is unstable: {mode}. {cure}")
    return mode


def _weakest_mode(controller: Controller, equilibrium: Condition, load: Load) -> Mode:
    model, market = controller.layout.model, controller.layout.market
    wanted = market.supply.w * (equilibrium.prices[model.producers] - market.supply.b)
    free = np.isclose(wanted, equilibrium.output, rtol=0, atol=1e-12) & (
        market.supply.pmin < market.supply.pmax
    )
    modes = controller.modes(
        Motion(*model.linearise(equilibrium.point, load), 1.0 * free, equilibrium.kappa[market.cell])
    )
    weakest = max(modes[abs(modes) > _NEUTRAL], key=np.real)
    return Mode(float(weakest.real), abs(float(weakest.imag)))
