"""The options of an audit, checked."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from gridgossip.errors import InputError
from gridgossip.inputs.durations import Seconds, Share
from gridgossip.inputs.schema import Count, Number, Positive, Section


def _mean_and_deviation(value: Any) -> Any:
    if isinstance(value, Mapping) and value.keys() == {"mean", "deviation"}:
        value = value["mean"], value["deviation"]
    parts = value.split(",") if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or len(parts) != 2:
        raise InputError(f"{value!r:.60} is no prior. Give a mean and a deviation, as in 0.035,0.005.")
    return tuple(parts)


Gaussian = Annotated[
    tuple[Annotated[Number, Field(ge=-1e100, le=1e100)], Annotated[Positive, Field(le=1e100)]],
    BeforeValidator(_mean_and_deviation),
]


class AuditSettings(Section):
    """docs/guides/audit.md explains each."""

    runs: Annotated[Count, Field(ge=100, le=100_000)]
    rounds: Annotated[Count, Field(le=10_000_000)]
    spread: Annotated[Share, Field(ge=1e-6)]
    prior: dict[str, Gaussian]
    audit_seed: Annotated[int, Field(ge=0)]
    sensitivity: Positive | None
    epsilon: Annotated[Number, Field(ge=0)] | None
    victim: str | None
    inversion_runs: Annotated[int, Field(ge=0, le=10_000_000)]
    budget: Annotated[Seconds, Field(gt=0)]

    @model_validator(mode="after")
    def _check_epsilon_test(self) -> Self:
        if self.sensitivity is None and (self.epsilon is not None or self.victim is not None):
            raise InputError(
                "--epsilon and --victim belong to the test of epsilon. Add --sensitivity, the change in a "
                "secret that is to be hidden."
            )
        return self
