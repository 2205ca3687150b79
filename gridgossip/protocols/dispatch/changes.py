"""The rows of a dispatch's `[system]` that change the problem during a run, or misreport a cost."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from gridgossip.errors import InputError
from gridgossip.inputs.durations import Seconds
from gridgossip.inputs.schema import Limit, Number, Positive, Section, one_or_more
from gridgossip.inputs.tables import Column

_DATA = ("a", "b", "pmin", "pmax")


class Event(Section):
    """It applies at the first tick not before `at`, before any agent acts. Only those named are told."""

    alternatives = (("demand",), ("leave",), ("join",), ("unit",))

    at: Seconds
    """When it happens."""
    demand: Number | None = None
    """The new total load, in MW."""
    seen_by: Annotated[list[str], Field(min_length=1), BeforeValidator(one_or_more)] | None = None
    """The units whose loads share the change of `demand` evenly. By default all."""
    leave: str | None = None
    """A unit that goes off and falls silent. The nearest unit that is in takes its load."""
    join: str | None = None
    """A unit that comes back."""
    unit: str | None = None
    """A unit that gets a new `a`, `b`, `pmin` or `pmax`."""
    a: Annotated[Number, Field(ge=0)] | None = None
    """The unit's new coefficient of P²."""
    b: Number | None = None
    """Its new coefficient of P."""
    pmin: Limit | None = None
    """Its new least output, in MW."""
    pmax: Limit | None = None
    """Its new greatest output, in MW."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.seen_by and self.demand is None:
            raise InputError("seen_by goes with demand. Remove it.")
        if self.seen_by and len(set(self.seen_by)) < len(self.seen_by):
            raise InputError("seen_by names a unit twice. Name each once.")
        if self.unit is not None and not self.data:
            raise InputError(f"nothing changes for {self.unit}. Add a, b, pmin or pmax.")
        if self.unit is None and self.data:
            raise InputError(f"{next(iter(self.data))} goes with unit. Give it in an event of its own.")
        return self

    @property
    def data(self) -> Mapping[str, float]:
        """What is new of `unit`."""
        return {key: value for key in _DATA if (value := getattr(self, key)) is not None}

    def __str__(self) -> str:
        if self.demand is not None:
            return f"the demand becomes {self.demand:g} MW"
        if self.unit is not None:
            return f"{self.unit} gets " + ", ".join(f"{key} = {value:g}" for key, value in self.data.items())
        return f"{self.join} joins" if self.leave is None else f"{self.leave} leaves"


class ProfileRow(Section):
    at: Annotated[Seconds, Column("s", ("time", "t"))]
    """The time from which the row holds."""
    demand: Annotated[Number, Column("MW", ("load",))]
    """The total load, in MW."""


class Misreport(Section):
    """The unit follows the protocol faithfully, but with a false cost. The reference uses the true one."""

    unit: str
    """The unit that lies."""
    scale: Positive
    """The factor on its cost."""

    def __str__(self) -> str:
        return f"{self.unit} misreports its cost by a factor of {self.scale:g}"
