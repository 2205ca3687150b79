"""What a protocol's error is measured in, so that no error is printed as a bare number."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from gridgossip.protocols.base import Protocol


class ErrorMeasure(NamedTuple):
    """An error has a unit, or else a meaning. A user's protocol may give neither."""

    unit: str = ""
    meaning: str = ""
    """It follows "The error is"."""

    @classmethod
    def of(cls, protocol: Protocol[Any, Any]) -> Self:
        return cls.from_label(protocol.error_label, protocol.units.get("error"))

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Self:
        """From the `attrs` of a study's table."""
        return cls(attrs.get("error_unit", ""), attrs.get("error_meaning", ""))

    @property
    def attrs(self) -> dict[str, str]:
        return {"error_unit": self.unit} | ({"error_meaning": self.meaning} if self.meaning else {})

    @classmethod
    def from_label(cls, label: str, unit: str | None = None) -> Self:
        """Read an axis label, such as "Error (MW)" or "Error / largest input"."""
        in_label = re.fullmatch(r"[^,]* \((.+)\)", label)  # after a comma, it is only the last part's unit
        if unit := unit or (in_label and in_label[1]):
            return cls(unit=unit)
        if label in ("", Protocol.error_label):
            return cls()
        label = re.sub(r" \((.+)\)", r" in \1", label)
        if label.startswith("Error / "):
            return cls(meaning=label.replace("Error / ", "relative to the "))
        return cls(meaning=f"the {label if label[:2].isupper() else label[0].lower() + label[1:]}")

    def amount(self, value: float, form: str = ".2g") -> str:
        return f"{value:{form}} {self.unit}".strip()

    def explained(self, sentence: str) -> str:
        """A sentence that quotes an error, with its full stop, and then what that error means."""
        sentences = (sentence, self.meaning and f"The error is {self.meaning}")
        return " ".join(f"{each.removesuffix('.')}." for each in sentences if each)

    @property
    def heading(self) -> str:
        return f"error ({self.unit})" if self.unit else "error"

    def axis(self, quantity: str) -> str:
        """The label of an axis, from one such as "Final error"."""
        return (
            f"{quantity} ({aside})" if (aside := self.unit or self.meaning.removeprefix("the ")) else quantity
        )
