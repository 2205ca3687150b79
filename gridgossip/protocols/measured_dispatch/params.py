"""The `[params]` of the measured-dispatch protocol."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridgossip.errors import InputError
from gridgossip.inputs.schema import Count, Number, Positive
from gridgossip.protocols.measured_dispatch.system import Duration
from gridgossip.protocols.real_time.params import MAX_INTERVALS, MarketParams

_DEFAULT_WINDOW = 301
_FORGOTTEN = 1e-9  # an outage's outlier is so large that a weight of 1e-3 would still show

Deviation = Annotated[Number, Field(ge=0, le=1e6)]


class MeasuredParams(MarketParams):
    accuracy: Positive | None = None  # type: ignore[assignment]
    """The largest error of an LMP, in $/MWh, that counts as right. By default it fits the prices."""
    mode: Literal["measured", "model"] = "measured"
    """Whether the ISO dispatches on its estimate or on its model. It works out the prices of both."""
    physics: Literal["ac", "dc"] = "ac"
    """The power flow of the true grid."""
    window: Annotated[Count, Field(ge=2)] | None = None
    """The latest time stamps that the ISO fits: 301, or with `forget` all that still have weight."""
    forget: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """Weight a change by this to the power of its age in time stamps."""
    noise: Deviation = 0.0
    """The deviation of each measurement's error, in MW."""
    fluctuation: Deviation = 1.0
    """The deviation of each active bus's injection from its schedule, in MW."""
    curvature: bool = True
    """Whether a measured dispatch allows for the curvature of the losses, or takes them as linear."""
    damping: Annotated[Number, Field(ge=0, le=1e6)] = 0.0
    """What a measured dispatch adds to a unit's marginal cost for each MW that it moves it, in $/MWh."""
    interval: Annotated[Duration, Field(gt=0)] = 10.0
    """The time from one dispatch to the next."""
    duration: Annotated[Duration, Field(gt=0)] = 120.0
    """How long to run: a whole number of intervals."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = self.duration / self.interval
        if not 1 - 1e-9 <= count <= MAX_INTERVALS or not math.isclose(count, round(count)):
            raise InputError(
                f"a duration of {self.duration:g} s is {count:.6g} intervals of {self.interval:g} s. "
                f"Make it a whole number of them, from 1 to {MAX_INTERVALS:,}."
            )
        return self

    @property
    def intervals(self) -> int:
        return round(self.duration / self.interval)

    @property
    def stamps(self) -> int:
        """The length of the window."""
        remembered = math.ceil(math.log(_FORGOTTEN, self.forget)) if self.forget else _DEFAULT_WINDOW
        return self.window or remembered
