"""What a protocol's error is measured in, so that no error is printed as a bare number."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple, Self

from gridgossip.protocols.base import Params, Protocol


class ErrorMeasure(NamedTuple):
    """An error has a unit, or else a meaning. A user's protocol may give neither."""

    unit: str = ""
    meaning: str = ""
    """It follows "The error is"."""

    @classmethod
    def of(cls, protocol: Protocol[Any, Any]) -> Self:
        return cls.from_label(protocol.error_label, protocol.units.get("error"))

    @classmethod
    def of_kind(cls, kind: type[Protocol[Any, Any]], params: Params | dict[str, Any]) -> Self:
        """Before the protocol is built. One whose label depends on `params.model` has `error_labels`."""
        label = getattr(kind, "error_labels", {}).get(dict(params).get("model"), kind.error_label)
        return cls.from_label(label, kind.units.get("error"))

    @classmethod
    def of_saved(cls, scenario: dict[str, Any], varied: Collection[str] = ()) -> Self:
        """Only a built-in protocol is asked, as to ask another would run its file."""
        from gridgossip.protocols.registry import BUILT_IN, find_protocol

        if scenario.get("protocol") not in BUILT_IN or changes_the_measure(varied):
            return cls()
        return cls.of_kind(find_protocol(scenario["protocol"]), scenario.get("params", {}))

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


def changes_the_measure(keys: Collection[str]) -> bool:
    return not {"protocol", "params.model"}.isdisjoint(keys)
