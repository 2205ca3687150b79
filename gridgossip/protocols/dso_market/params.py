"""The `[params]` of the DSO market."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gridgossip.errors import InputError
from gridgossip.inputs.durations import Seconds
from gridgossip.inputs.schema import Count, Positive, Section
from gridgossip.protocols.base import Params


class Steps(Section):
    """The five step sizes of the plain rule."""

    p: Positive = 0.2
    """For the price of active power."""
    q: Positive = 0.2
    """For the price of reactive power."""
    vmax: Positive = 0.5
    """For the multipliers of the upper voltage limits."""
    vmin: Positive = 0.5
    """For the multipliers of the lower voltage limits."""
    current: Positive = 0.5
    """For the multipliers of the ratings."""
    scaled: bool = True
    """Whether each limit's step is divided by the squared norm of its row."""
    divisor: Positive = 1.0
    """Divides all five, as by 1 + the rounds that a reply is late."""


class DsoParams(Params):
    accuracy: Positive | None = None  # type: ignore[assignment]
    """What counts as right: MW in `linear`, and a share of the cost in `ac`. The default fits the DERs."""
    max_rounds: Count | None = None  # type: ignore[assignment]
    """The budget of rounds: by default 100,000, or 200 under Laplace noise."""
    rule: Literal["proximal", "accelerated", "plain"] = "proximal"
    """How the DSO moves its prices."""
    model: Literal["ac", "linear"] = "ac"
    """Whether the DSO linearises again as the dispatch moves. The other two rules default to `linear`."""
    wait: bool | None = None
    """Whether the DSO waits for every reply and resends. By default only under `accelerated`."""
    roll_call: bool = True
    """Whether the market closes only once every DER has answered, even one that has long been silent."""
    tolerance: Positive | None = None
    """The residual below which the DSO stops. By default 1e-6, in units that fit the market."""
    rho: Annotated[Positive, Field(ge=1e-6, le=1e9)] | None = None
    """The proximal weight in $/MW²h at the start, and from the first late or lost reply on. Usually 10."""
    round_trip: Annotated[Seconds, Field(gt=0, le=1e8)] | None = None
    """How long the DSO expects a reply to take. By default it is told the links' true latency."""
    steps: Steps = Steps()
    """The step sizes of the plain rule."""
    sides: Annotated[Count, Field(ge=4, le=1024)] | None = None
    """The sides of a rating's polygon. By default 32 or more as needed, and in `linear` a single tangent."""

    @model_validator(mode="before")
    @classmethod
    def _choose_model(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and data.get("rule") in ("accelerated", "plain"):
            return {"model": "linear", **data}
        return data

    @model_validator(mode="after")
    def _check_waiting(self) -> Self:
        if self.rule == "accelerated" and self.wait is False:
            raise InputError(
                "the accelerated rule must wait, as momentum fails on late replies. "
                'Remove wait, or use rule = "proximal".'
            )
        return self

    @property
    def waits(self) -> bool:
        return self.wait or self.rule == "accelerated"

    @property
    def polygon_sides(self) -> int | None:
        return self.sides or (32 if self.model == "ac" else None)
