"""The `[privacy]` table of a scenario: who looks on, and how the agents defend themselves."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gridgossip.errors import InputError
from gridgossip.inputs.schema import Number, Positive, Section, one_or_more

Names = Annotated[list[str], BeforeValidator(one_or_more)]
Size = Annotated[Positive, Field(ge=1e-12, le=1e12)]

_USED_BY = {
    "deviation": ("masks", "decaying"),
    "decay": ("decaying",),
    "masks_overheard": ("masks",),
    "epsilon": ("laplace",),
    "sensitivity": ("laplace",),
}


class Prior(Section):
    """What the observer believes of each agent's value before the run: independent Gaussians."""

    mean: Annotated[Number, Field(ge=-1e100, le=1e100)] = 0.0
    """Its best guess."""
    deviation: Size = 1.0
    """How far off it expects that guess to be."""


class PrivacySettings(Section):
    observer: Names = []
    """The agents that pool all they know."""
    tap: Names = []
    """The links that the observer listens on: `"G1-G2"`, or `"G1>G2"` for one way."""
    prior: Prior = Prior()
    """The observer's belief about the values in a consensus."""
    delta: Annotated[Number, Field(ge=0, le=1e12)] | None = None
    """The error with which it reads a consensus message; 0 is none. By default, what the floats allow."""
    threshold: Annotated[Positive, Field(lt=1)] = 0.01
    """The error that counts as recovered, as a share of the truth, or in consensus of the prior deviation."""
    defence: Literal["none", "masks", "decaying", "laplace"] = "none"
    """What the agents add to the numbers that they send."""
    deviation: Size | None = None
    """The size of each mask, or of the first decaying noise. By default the protocol chooses."""
    decay: Annotated[Positive, Field(lt=1)] = 0.9
    """The factor by which decaying noise shrinks in a round."""
    masks_overheard: bool = True
    """Whether a tap reads the key of a link's masks, as it does unless the key is encrypted."""
    epsilon: Size | None = None
    """The differential privacy of each number sent under Laplace noise."""
    sensitivity: Size | None = None
    """The largest change in such a number that the noise is to hide."""

    @model_validator(mode="after")
    def _check_laplace(self) -> Self:
        if self.defence == "laplace" and not (self.epsilon and self.sensitivity):
            raise InputError("Laplace noise has the scale sensitivity/epsilon. Set both in [privacy].")
        return self

    @property
    def observed(self) -> bool:
        return bool(self.observer or self.tap)

    @property
    def states_prior(self) -> bool:
        """Whether the user gave `prior`. A saved scenario lists every key, so there the default is not."""
        saved = self.model_fields_set >= {"threshold", "decay", "masks_overheard"}
        return self.prior.model_dump() != Prior().model_dump() or (
            "prior" in self.model_fields_set and not saved
        )

    @property
    def laplace_scale(self) -> float:
        assert self.epsilon
        assert self.sensitivity
        return self.sensitivity / self.epsilon

    def idle_keys(self) -> list[str]:
        """The keys that were changed, but belong to another defence."""
        changed = self.model_dump(exclude_defaults=True)
        return [key for key, users in _USED_BY.items() if key in changed and self.defence not in users]

    def of_defence(self) -> dict[str, Any]:
        """The settings that the chosen defence uses."""
        return {key: getattr(self, key) for key, users in _USED_BY.items() if self.defence in users}
