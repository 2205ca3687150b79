"""The `[params]` of a consensus."""

from typing import Any, Literal

from pydantic import model_validator

from gridgossip.inputs.schema import Positive
from gridgossip.protocols.averaged import AveragingParams
from gridgossip.protocols.open import OpenParams


class QuestionParams(OpenParams):
    accuracy: Positive = 1e-6
    """The largest right error, over the largest input. Unless you set it, at most 1e-4 of their spread."""
    operation: Literal["average", "max"] = "average"
    """What to agree on."""


class ConsensusParams(AveragingParams, QuestionParams):
    @model_validator(mode="before")
    @classmethod
    def _budget_covers_rounds(cls, data: Any) -> Any:
        if (
            isinstance(data, dict)
            and isinstance(data.get("rounds"), int | float)
            and "max_rounds" not in data
        ):
            return data | {"max_rounds": max(data["rounds"], cls.model_fields["max_rounds"].default)}
        return data
