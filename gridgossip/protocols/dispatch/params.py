"""The `[params]` of the dispatch protocols. Every generator knows them."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, PrivateAttr, model_validator

from gridgossip.errors import InputError
from gridgossip.grid.dispatch_problem import Problem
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


def _scale(size: float) -> float:
    """The power of ten nearest to 1 that brings a size to between 1 and 1000. It gives little else away."""
    exponent = math.floor(math.log10(size))
    return 10.0 ** (min(exponent, 0) + max(exponent - 2, 0))


class DispatchParams(FleetParams, AveragingParams):
    max_rounds: Count = 10_000_000
    """The budget of rounds."""
    tolerance: Positive | None = None
    """How closely, in MW, the estimates must agree for an average to stop: 1e-9, less for small units."""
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
    """Stop once no unit moves this many MW in a pass: 1e-5 if proximal, else 1e-6; less for small units."""
    passes: Count | None = None
    """Make exactly this many passes."""
    max_passes: Count | None = None
    """Give up after this many passes: 5,000 with proximal damping, else 500."""
    max_boxes: Count = 20_000
    """Give up the search over the zones after this many boxes."""
    power_scale: Positive | None = None
    """The size of the units in MW, as a power of ten. By default 1 for a mean range of 1 to 1000 MW."""
    price_scale: Positive | None = None
    """The size of the prices, as a power of ten. By default 1 for marginal costs of 1 to 1000 $/MWh."""
    reach: Positive | None = None
    """The MW beyond which no unit goes. By default it is set only where a limit is infinite."""
    _defended: bool = PrivateAttr(False)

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

    def told(self, problem: Problem, reach: float | None, defended: bool) -> Self:
        """With the figures filled in that the agents are told of this problem. Those that are set stay."""
        low, high = problem.limits()
        power = self.power_scale or _scale(float((high - low).mean()) or problem.size_mw / len(low))
        figures = {
            "power_scale": power,
            "price_scale": self.price_scale or _scale(problem.typical_price),
            "reach": self.reach or reach,
            "tolerance": self.tolerance or 1e-9 * min(1.0, power),
        }
        # Under a defence, asking whether a zone is in the way would spend privacy for nothing.
        no_zones = defended and not any(unit.zones for unit in problem.units)
        told = self.model_copy(update=figures | ({"zones": "ignore"} if no_zones else {}))
        told._defended = defended
        return told

    @property
    def defended(self) -> bool:
        """Whether a privacy defence is on. It hides the inputs of averages, but not of maxima."""
        return bool((self.__pydantic_private__ or {})["_defended"])  # `self._defended` is slow to read

    @property
    def power_unit(self) -> float:
        return self.power_scale or 1.0

    @property
    def price_unit(self) -> float:
        return self.price_scale or 1.0

    @property
    def agreement_mw(self) -> float:
        return self.tolerance or 1e-9

    @property
    def edge_mw(self) -> float:
        """An output this near to the edge of a zone counts as outside it."""
        return max(1e-6 * min(1.0, self.power_unit), 1e-10 * self.power_unit)

    @property
    def proximal(self) -> bool:
        return self.damping == "proximal"

    @property
    def still_mw(self) -> float:
        return self.dispatch_tolerance or self.edge_mw * (10 if self.proximal else 1)

    @property
    def pass_limit(self) -> int:
        return self.passes or self.max_passes or (5000 if self.proximal else 500)
