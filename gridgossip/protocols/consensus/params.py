"""The `[params]` of a consensus."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gridgossip.errors import InputError
from gridgossip.inputs.schema import Positive
from gridgossip.protocols.averaged import AveragingParams
from gridgossip.protocols.open import OpenParams


class QuestionParams(OpenParams):
    accuracy: Positive = 1e-6
    """The largest right error, over the largest input. Unless you set it, at most 1e-4 of their spread."""
    operation: Literal["average", "max"] = "average"
    """What to agree on."""


class ConsensusParams(AveragingParams, QuestionParams):
    method: Literal["admm", "metropolis", "push-sum", "gossip", "w-msr"] = "admm"  # type: ignore[assignment]
    """The update rule. `w-msr` withstands liars, and by default runs for 200 rounds."""
    trim: Annotated[int, Field(ge=0, le=10**6, strict=True)] | None = None
    """How many of the highest values that it hears, and of the lowest, an agent drops under `w-msr`: 1."""

    @model_validator(mode="after")
    def _check_w_msr(self) -> Self:
        if self.trims and self.operation == "max":
            raise InputError("w-msr finds no maximum. Remove operation, or choose another method.")
        return self

    @property
    def trims(self) -> bool:
        return str(self.method) == "w-msr"

    @model_validator(mode="before")
    @classmethod
    def _budget_covers_rounds(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("method") == "w-msr" and data.get("rounds") is None:
            if data.get("roll_call"):
                raise InputError("w-msr has no roll call, which a liar could fake. Remove roll_call.")
            data = data | {"rounds": 200}
        if (
            isinstance(data, dict)
            and isinstance(data.get("rounds"), int | float)
            and "max_rounds" not in data
        ):
            return data | {"max_rounds": max(data["rounds"], cls.model_fields["max_rounds"].default)}
        return data
