"""The columns that a schema wants, and the headings that stand for them."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from gridgossip.inputs.durations import parse_seconds, parse_share
from gridgossip.inputs.schema import Section
from gridgossip.inputs.tables.units import SHARE, looks_like_unit
from gridgossip.inputs.unread import STATUS, squash

_UNIT_OF_VALIDATOR: dict[object, str] = {parse_seconds: "s", parse_share: SHARE}


@dataclass(frozen=True)
class Column:
    """Declares a field's unit and its other headings: `Annotated[float, Column("MW", ("max",))]`."""

    unit: str | None = None
    aliases: tuple[str, ...] = ()
    likely: str = ""
    """A pattern of further headings, in lower case with no spaces. They count only if their cells fit."""


InService = Annotated[bool, Column(aliases=("in_service", "status", "online"), likely=STATUS)]
"""The status column of a table of devices."""


@dataclass(frozen=True)
class Wanted:
    """A field of a row schema, as a table reader sees it."""

    key: str
    kind: object
    """`float`, `int`, `bool`, `list` (of ranges), `dict` (of numbers by heading), or else read as text."""
    required: bool
    unit: str | None
    aliases: tuple[str, ...]
    likely: str = ""
    rivals: tuple[tuple[str, ...], ...] = ()
    """Sets of keys, any of which takes this one's place."""

    @property
    def may_span(self) -> bool:
        """Whether several columns may give it together."""
        return bool(self.likely) and self.kind in (list, dict)

    @property
    def is_numeric(self) -> bool:
        """Whether the column's cells hold numbers."""
        return self.kind in (float, int, list)

    def unit_in(self, heading: str) -> str | None:
        """Return what follows this column's name in a heading, or None if it heads another column."""
        for pattern in self._patterns:
            if match := pattern.fullmatch(_fold(heading)):
                name, gap, rest = match.groups()
                bracketed = rest.startswith(("(", "[", "{"))
                # "pmaxkw" has a unit, but "bus" is not b in microseconds.
                detached = bool(gap) or len(squash(name)) > 3 or not rest[:1].isalpha()
                if not rest or bracketed or (detached and looks_like_unit(rest)):
                    return rest
        return None

    def resembles(self, heading: str) -> bool:
        """Tell whether a heading that matches no column was probably meant for this one."""
        words = re.findall(r"[^\W_]+", re.split(r"[(\[{]", _fold(heading))[0])
        if len(words) > 1 and looks_like_unit(words[-1]):
            words.pop()
        found, key = "".join(words)[:80], squash(self.key)
        # Short aliases, such as "id" or "max", are near too many words to tell anything.
        names = [key, *(alias for alias in map(squash, self.aliases) if len(alias) > 4)]
        misspelt = any(
            sorted(found) == sorted(name) or SequenceMatcher(None, found, name).ratio() >= 0.8
            for name in names
        )
        stem = key.removesuffix("s") if len(key) > 4 else key
        return misspelt or (self.is_numeric and (key in words or (len(stem) > 3 and stem in found)))

    @cached_property
    def _patterns(self) -> list[re.Pattern[str]]:
        names = sorted(map(squash, (self.key, *self.aliases)), key=len, reverse=True)
        spaced = (r"[-\s_.]*".join(name) for name in names)
        return [re.compile(rf"[#\s]*+({name})([-\s_.,:/*]*+)(.*)", re.DOTALL) for name in spaced]


def wanted_columns(schema: type[Section]) -> list[Wanted]:
    """Return the columns that the fields of a row schema ask for."""
    columns = []
    for name, field in schema.model_fields.items():
        kind, *marks = *_unwrap(field.annotation), *field.metadata
        declared = next((mark for mark in marks if isinstance(mark, Column)), Column())
        implied = (_UNIT_OF_VALIDATOR.get(getattr(mark, "func", None)) for mark in marks)
        unit = declared.unit or next(filter(None, implied), None)
        key = field.alias or name
        rivals = tuple(keys for keys in schema.alternatives if key not in keys)
        rivals = rivals if len(rivals) < len(schema.alternatives) else ()
        columns.append(
            Wanted(key, kind, field.is_required(), unit, declared.aliases, declared.likely, rivals)
        )
    return columns


def match_heading(heading: str, columns: Sequence[Wanted]) -> tuple[Wanted, str] | None:
    """Return the column that a heading stands for, and the unit that it gives."""
    matches = [(column, unit) for column in columns if (unit := column.unit_in(heading)) is not None]
    return min(matches, key=lambda match: len(match[1]), default=None)


def _fold(heading: str) -> str:
    return unicodedata.normalize("NFKC", heading).casefold()


def _unwrap(annotation: Any) -> Iterator[Any]:
    """Yield the type inside `Annotated` and `| None`, and then the metadata around it."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _unwrap(arguments[0])
        yield from arguments[1:]
    elif origin in (Union, UnionType):
        yield from _unwrap(next(argument for argument in arguments if argument is not NoneType))
    else:
        yield list if origin is tuple else origin or annotation
