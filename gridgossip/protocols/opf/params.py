"""The `[params]` of an optimal power flow, and the defaults that follow from the size of the problem."""

import math
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from gridgossip.errors import InputError
from gridgossip.grid.case import Grid
from gridgossip.grid.opf.supply import Supply
from gridgossip.inputs.schema import Count, Positive
from gridgossip.protocols.base import Params

ACCURACY = 1e-4
PATIENCE = 2000

Size = Annotated[Positive, Field(ge=1e-12, le=1e12)]


class OpfParams(Params):
    """What every method has. Subclass this for one of your own."""

    accuracy: Positive = ACCURACY
    """What counts as right: for the relative gap in cost, and for the largest breach of a balance or limit
    in p.u."""
    model: Literal["dc", "ac"] = "dc"
    """The power flow: `dc`, or `ac` with the extra of that name."""
    tolerance: Positive | None = None
    """The mismatch of shared values, in p.u., at which areas agree: 1e-5 under `scaled` and otherwise 1e-6.
    A tighter `accuracy` tightens it in proportion."""
    base_mva: Size | None = None
    """The power that the areas count as 1 p.u. By default the case's base, or the power of ten below the
    load if that is less."""
    patience: Count = PATIENCE
    """A run is stalled if neither its error nor its mismatch halves while the areas test their agreement so
    many times. Links that round more coarsely than `tolerance` cut the default to 200."""

    @property
    def strictness(self) -> float:
        """The accuracy that the areas' default tolerances aim for."""
        return min(self.accuracy, ACCURACY)


class MethodParams(OpfParams):
    method: Literal["scaled", "admm", "app", "atc"] = "scaled"
    """`scaled` needs no tuning and outlasts loss and delay. `admm`, `app` and `atc` are the textbook's."""
    alpha: Size | None = None
    """The penalty of `admm` and `app`, 1000 by default, or the growth of β in `atc`, 1.05."""
    rho: Size | None = None
    """Where the penalty of `scaled` starts: at 1000, for ordinary prices and a base of 100 MVA."""
    relaxation: Annotated[Positive, Field(le=1)] | None = None
    """The share of a neighbour's update that `scaled` takes in: 0.7."""
    price_tolerance: Positive | None = None
    """The relative mismatch of prices at which areas agree under `scaled`: 1e-4, or a tighter `accuracy`."""
    price_floor: Positive | None = None
    """The least price in $/MWh that this mismatch is relative to: 1, or less if most costs are."""

    @model_validator(mode="after")
    def _check_growth(self) -> Self:
        if self.method == "atc" and self.alpha is not None and not 1 <= self.alpha <= 1e3:
            raise InputError(
                f"alpha is {self.alpha:g}, but in atc it is the factor by which β grows in a round. "
                "Give one such as 1.05."
            )
        return self


class Scales(NamedTuple):
    """The sizes of a problem. Those of ordinary cases are the case's base and 1."""

    base_mva: float
    """The case's base, unless its load is so much less that 1e-4 p.u. would be no small error."""
    money: float
    """The power of ten by which a typical marginal cost lies outside 1 to 100 $/MWh."""

    @classmethod
    def of(cls, grid: Grid) -> Self:
        load, base = float(abs(grid.buses.load_mw).sum()), grid.base_mva
        price = _decade(Supply.active(grid).typical_price() / base or 1.0)
        return cls(_decade(load) if 0 < load < base else base, price / min(max(price, 1), 10))


def _decade(size: float) -> float:
    return float(10.0 ** math.floor(math.log10(size)))
