"""The base of every table in a scenario, and the wording of its errors."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from gridgossip.errors import InputError, suggest


class Section(BaseModel):
    """The base of a table of settings, such as a protocol's `System`.

    It is a frozen pydantic model that refuses unknown keys, NaN and infinity.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        coerce_numbers_to_str=True,
        defer_build=True,
        use_attribute_docstrings=True,
    )

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Sets of keys that exclude each other. Setting one drops the others from an extended scenario."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    raise InputError(f"unknown key {key!r}. {suggest(str(key), known)}")
            given = [key for keys in cls.alternatives for key in keys if data.get(key) is not None]
            if cls.alternatives and not any(set(given) == set(keys) for keys in cls.alternatives):
                choices = ", or ".join(" and ".join(keys) for keys in cls.alternatives)
                raise InputError(f"give {choices}" + (f"; not {' with '.join(given)}." if given[1:] else "."))
        return data


@dataclass(frozen=True)
class WrittenAs:
    """Marks a field that is made from a table of this schema, so that an override can reach into it."""

    schema: type[Section]


class FileText(str):
    """A string from a scenario file. It remembers the file's folder, in case it is a path."""

    folder: Path

    def __new__(cls, text: str, folder: Path = Path()) -> Self:
        self = super().__new__(cls, text)
        self.folder = folder
        return self


def locate(path: str | Path) -> Path:
    """Resolve a path against the scenario file that held it, or else the working folder."""
    folder = path.folder if isinstance(path, FileText) else Path()
    file = folder / Path(path).expanduser()
    if "\\" in str(path) and not os.path.lexists(file):  # written on Windows
        return folder / Path(str(path).replace("\\", "/")).expanduser()
    return file


@contextmanager
def blame(where: str) -> Iterator[None]:
    """Put a file's name or a key before any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"{str(value).lower()} is not a number. Give one.")
    return value


def _refuse_nan(value: float) -> float:
    if math.isnan(value):
        raise InputError("NaN is not a limit. Give a number, or inf for none.")
    return value


def one_or_more(value: Any) -> Any:
    """Let a lone name stand for a list of one."""
    return [value] if isinstance(value, str | int) else value


Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_refuse_boolean)]
AnyNumber = Annotated[float, Field(allow_inf_nan=True), BeforeValidator(_refuse_boolean)]
Limit = Annotated[AnyNumber, AfterValidator(_refuse_nan)]
"""A number, or infinity for no limit."""
Count = Annotated[int, Field(ge=1, le=10**12), BeforeValidator(_refuse_boolean)]
BusNumber = Annotated[int, Field(ge=0, le=10**15), BeforeValidator(_refuse_boolean)]

SectionT = TypeVar("SectionT", bound=Section)


def parse(schema: type[SectionT], data: Any, where: str = "") -> SectionT:
    """Check `data` against `schema`, or raise one `InputError` that names the key under `where`."""
    try:
        return schema.model_validate(data)
    except ValidationError as failure:
        error = failure.errors(include_url=False)[0]
    key = where
    for part in error["loc"]:
        # Rows count from 1, as people count them. Brackets mark pydantic's own union labels.
        if isinstance(part, int):
            key += f"[{part + 1}]"
        elif "[" not in part:
            key += f".{part}" if key else part
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        cause = "is missing. Add it."
    else:
        cause = f"{error['msg'].removeprefix('Input ')}, but is {error['input']!r:.60}."
    raise InputError(f"{key}: {cause}" if key else cause)
