"""A row of a dispatch's `units`: one unit's cost, limits, zones and ramps."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from gridgossip.errors import InputError
from gridgossip.grid import costs
from gridgossip.grid.units import Unit
from gridgossip.inputs.schema import Limit, Number, Section
from gridgossip.inputs.tables import (
    ZONES,
    Column,
    InService,
)

_UNSAVED = "a Python function, which cannot be saved"


def _function(value: Any) -> Any:
    if value is not None and not callable(value):
        raise InputError(
            f"{value!r:.60} is not a function. In Python, pass one of MW; in a file, give a and b."
        )
    return value


def _without_padding(zones: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Tables fill up a unit's unused zones with ones of no width, or by repeating one."""
    return [(low, high) for low, high in dict.fromkeys(zones) if low != high]


Ramp = Annotated[Number, Field(ge=0)]
CostFunction = Annotated[
    Callable[[float], float], BeforeValidator(_function), PlainSerializer(lambda _: _UNSAVED)
]


class UnitRow(Section):
    """A unit costs cubic·P³ + a·P² + b·P + c + exp_scale·exp(exp_rate·P), or else `points` or `function`."""

    alternatives = (("a", "b"), ("points",), ("function",))

    name: Annotated[str | None, Column(aliases=("unit", "generator", "gen", "id"))] = None
    """By default G1, G2 and so on."""
    a: Annotated[Number | None, Column("$/MW^2h")] = None
    """The coefficient of P², in $/MW²h."""
    b: Annotated[Number | None, Column("$/MWh")] = None
    """The coefficient of P, in $/MWh."""
    c: Annotated[Number, Column("$/h")] = 0.0
    """The constant cost, in $/h."""
    cubic: Annotated[Number, Column("$/MW^3h")] = 0.0
    """The coefficient of P³."""
    exp_scale: Annotated[Number, Column("$/h")] = 0.0
    """With `exp_rate`, adds exp_scale·exp(exp_rate·P)."""
    exp_rate: Annotated[Number, Column("1/MW")] = 0.0
    """In 1/MW."""
    points: list[tuple[Number, Number]] | None = None
    """A piecewise linear cost, as [MW, $/h] pairs."""
    function: CostFunction | None = None
    """Any convex Python function from MW to $/h."""
    valve_point: Annotated[dict[str, Number] | None, Column(likely=r"[ef]i?|vpe?[def]|.*valve.*")] = None
    """The `e` and `f` of a term |e·sin(f·(pmin − P))|, by name. See `params.valve_points`."""
    pmin: Annotated[Limit, Column("MW", ("min",))]
    """The least output in MW. It may be negative, or -inf."""
    pmax: Annotated[Limit, Column("MW", ("max",))]
    """The greatest output in MW, or inf."""
    zones: Annotated[
        list[tuple[Number, Number]],
        AfterValidator(_without_padding),
        Column("MW", ("prohibited_zones", "poz"), ZONES),
    ] = []
    """Prohibited zones, as [low, high] pairs in MW."""
    p_previous: Annotated[Number | None, Column("MW", ("p0", "p_prev"))] = None
    """The output an hour before, from which ramps count."""
    ramp_up: Annotated[Ramp | None, Column("MW/h", ("ur",))] = None
    """How far above `p_previous` it can go, in MW."""
    ramp_down: Annotated[Ramp | None, Column("MW/h", ("dr",))] = None
    """How far below."""
    load: Annotated[Number | None, Column("MW", ("local_load", "local_demand"))] = None
    """Its own share of the demand, in MW. Give it for every unit, or for none."""
    in_service: InService = True
    """A unit that is off gives 0 MW at no cost. Its agent still passes messages on."""

    @model_validator(mode="before")
    @classmethod
    def _gather_valve_point(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or not (terms := {key: data[key] for key in "ef" if key in data}):
            return data
        rest = {key: value for key, value in data.items() if key not in terms}
        return rest | {"valve_point": (rest.get("valve_point") or {}) | terms}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.a is None and (self.c or self.cubic or self.exp_scale):
            raise InputError("points and function give the whole cost. Remove c, cubic and exp_scale.")
        self.unit("")
        return self

    def unit(self, name: str) -> Unit:
        if not self.in_service:
            return Unit(name, costs.Quadratic(0, 0), 0, 0)
        cost: costs.Cost
        if self.a is not None and self.b is not None:
            cost = costs.formula([self.cubic, self.a, self.b, self.c], self.exp_scale, self.exp_rate)
        else:
            cost = costs.Curve(self.function) if self.function else costs.Piecewise(self.points or [])
        return Unit(name, cost, self.pmin, self.pmax, tuple(self.zones))

    def ramp_range(self) -> tuple[float, float]:
        if self.p_previous is None:
            if self.ramp_up is not None or self.ramp_down is not None:
                raise InputError("its ramp limits start from p_previous, which is missing. Add it.")
            return -math.inf, math.inf
        down, up = (math.inf if ramp is None else ramp for ramp in (self.ramp_down, self.ramp_up))
        return self.p_previous - down, self.p_previous + up
