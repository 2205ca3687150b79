"""The `[params]` of the dispatch protocols. Every generator knows them."""

from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from gridgossip.errors import InputError
from gridgossip.inputs.schema import Count, Number, Positive
from gridgossip.protocols.averaged import AveragingParams
from gridgossip.protocols.dispatch.fleet_params import FleetParams


def _damping(value: Any) -> str | int:
    if value in ("proximal", "relaxation"):
        return str(value)
    if value == "none":
        return 1
    if isinstance(value, int | float) and not isinstance(value, bool) and value in range(1, 1001):
        return int(value)
    raise InputError(
        f'{value!r} is no damping. Give "proximal", "relaxation", or a window of 1 to 1000 passes.'
    )


class DispatchParams(FleetParams, AveragingParams):
    max_rounds: Count = 10_000_000
    """The budget of rounds."""
    tolerance: Positive = 1e-9
    """How closely, in MW, the estimates must agree for an average to stop."""
    search: Literal["secant", "bisection"] = "secant"
    """How to find the price: several trials in each average, or the paper's one midpoint."""
    bracket: tuple[Number, Number] | None = None
    """The lowest and highest price to try. By default the agents find their own."""
    steps: Count | None = None
    """Bisect exactly this many times and keep the last midpoint, as the paper does."""
    damping: Annotated[str | int, PlainValidator(_damping)] = "proximal"
    """`"proximal"`, `"relaxation"`, or the paper's window as a number; 1 is none."""
    omega: Positive = 0.25
    """The share of each change that relaxation takes."""
    dispatch_tolerance: Positive | None = None
    """Stop once no unit moves this many MW in a pass: 1e-5 with proximal damping, else 1e-6."""
    passes: Count | None = None
    """Make exactly this many passes."""
    max_passes: Count | None = None
    """Give up after this many passes: 5,000 with proximal damping, else 500."""

    @model_validator(mode="after")
    def _check_search(self) -> Self:
        if self.bracket and self.bracket[0] >= self.bracket[1]:
            raise InputError("the bracket is empty. Write its lower price first.")
        if self.steps and not (self.bracket and self.search == "bisection"):
            raise InputError(
                'steps counts the halvings of a bracket. Also set bracket, and search = "bisection".'
            )
        if self.omega > 1:
            raise InputError(f"omega is {self.omega:g}. Give a share above 0 and at most 1.")
        return self

    @property
    def proximal(self) -> bool:
        return self.damping == "proximal"

    @property
    def still_mw(self) -> float:
        return self.dispatch_tolerance or (1e-5 if self.proximal else 1e-6)

    @property
    def pass_limit(self) -> int:
        return self.passes or self.max_passes or (5000 if self.proximal else 500)
