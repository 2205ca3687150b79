"""The `[params]` that every single-loop protocol has."""

from typing import Annotated

from pydantic import Field

from gridgossip.inputs.schema import Count, Number, Positive, Section
from gridgossip.protocols.dispatch.fleet_params import FleetParams


class Trigger(Section):
    """In round k a message is sent if it has moved by more than max(threshold·decay^k, floor)."""

    threshold: Annotated[Number, Field(ge=0)] = 1.0
    """The move in MW that is worth a message at first. A price counts `slope`-fold."""
    decay: Annotated[Number, Field(ge=0, le=1)] = 0.9
    """The factor by which the threshold falls in each round."""
    floor: Annotated[Number, Field(ge=0)] = 1e-6
    """The least threshold, in MW."""
    heartbeat: Count = 10
    """The most rounds between two messages on a link."""


class SingleLoopParams(FleetParams):
    rounds: Count = 2000
    """The length of the run. There is no stop rule."""
    slope: Positive | None = None
    """S, from which the default steps follow. By default the fleet's largest dP/dλ, in MW per $/MWh."""
    patience: Count | None = None
    """The ticks of silence, beyond its latency, after which a link is dropped: 25, or ten heartbeats."""
    trigger: Trigger | None = None
    """Send only on a change. `{}` turns that on with its defaults."""
