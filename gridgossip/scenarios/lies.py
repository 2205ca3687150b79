"""The `[[network.lies]]` of a scenario, and their short form, `G3@1s..2s bias=5`."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainSerializer, PlainValidator, model_validator

from gridgossip.errors import InputError
from gridgossip.inputs.durations import Seconds
from gridgossip.inputs.schema import AnyNumber, Section
from gridgossip.networks.lies import KINDS


def read_lie(lie: Any) -> Any:
    """The table that a lie's short form stands for. Anything else passes.

    >>> read_lie("G3@1s..2s bias=5 field=price")
    {'on': 'G3@1s..2s', 'bias': 5.0, 'field': 'price'}
    """
    if not isinstance(lie, str):
        return lie
    on, *rest = re.split(r"(?:^|[\s,]+)(\w+)\s*=\s*", lie.strip())
    table: dict[str, Any] = {"on": on} if on else {}
    for key, text in zip(rest[::2], rest[1::2], strict=True):
        if key in table:
            raise InputError(f"the lie {lie!r} gives {key} twice. Keep one.")
        table[key] = text.strip("\"'")
        with suppress(ValueError):
            table[key] = float(text) if key in KINDS else table[key]
    return table


def _field(value: Any) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int) or re.fullmatch(r"-\d+|", str(value)):
        raise InputError(
            f"{value!r:.60} is no field. Give its name, a position counted from 0, or * for all."
        )
    return int(value) if re.fullmatch(r"[0-9]{1,9}", str(value)) else str(value)


def _function(value: Any) -> Any:
    if not callable(value):
        raise InputError(f"{value!r:.60} is no function, and no file can hold one. Pass the lie from Python.")
    return value


class LieSettings(Section):
    """One lie: whose messages it changes and when, and one of the ways to change them."""

    on: str
    """An agent, a link or `"*"` for every link, with a span as for `cut`: `"G3@1s..2s"`, `"G3>G4"`."""
    bias: AnyNumber | None = None
    """Add this."""
    scale: AnyNumber | None = None
    """Multiply by this."""
    noise: AnyNumber | None = None
    """Add a normal draw of this deviation."""
    stuck: AnyNumber | None = None
    """Send this instead."""
    replay: Seconds | None = None
    """Send the number that the link was given so long before."""
    function: Annotated[
        Callable[[Any, float], Any] | None,
        PlainValidator(lambda value: value if value is None else _function(value)),
        PlainSerializer(lambda function: function and getattr(function, "__name__", "function")),
    ] = None
    """In Python: given the payload and the time in seconds, it returns the payload or the number to send."""
    field: Annotated[str | int, PlainValidator(_field), PlainSerializer(lambda field: field)] | None = None
    """The number to change: a field's name, a position from 0, or `"*"` for all. By default the first."""

    @property
    def kinds(self) -> list[str]:
        return [kind for kind in KINDS if getattr(self, kind) is not None]

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if len(self.kinds) != 1:
            found = f"has {' and '.join(self.kinds)}" if self.kinds else "has no kind"
            raise InputError(
                f"the lie on {self.on} {found}. Give each lie one of {', '.join(KINDS)}, as in bias=5."
            )
        if self.noise is not None and self.noise < 0:
            raise InputError(f"noise is a deviation, and {self.noise:g} is negative. Give 0 or more.")
        return self


def listed_lies(value: Any) -> list[Any]:
    """One lie or several, each as a table."""
    return list(map(read_lie, value if isinstance(value, list | tuple) else [value]))


LieList = Annotated[list[LieSettings], BeforeValidator(listed_lies)]
