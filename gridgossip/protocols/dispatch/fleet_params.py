"""The `[params]` that say how to read the units. Every dispatch protocol has them."""

from typing import Literal

from gridgossip.inputs.schema import Positive
from gridgossip.protocols.open import OpenParams


class FleetParams(OpenParams):
    accuracy: Positive = 1e-3
    """The largest error in MW that counts as right. Unless you set it, at most 1e-4 of the fleet's range."""
    ramps: bool = False
    """Whether ramp limits narrow each unit's range."""
    zones: Literal["exact", "paper", "ignore"] = "exact"
    """Branch and bound, the paper's jump to the better edge, or no zones at all."""
    valve_points: Literal["refuse", "ignore"] = "refuse"
    """Valve-point terms make a cost non-convex. Refuse the units, or leave the terms out."""
