"""The base of every table in a scenario, and the wording of its errors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from gridgossip.errors import InputError, suggest


class Section(BaseModel):
    """A frozen, typed table of settings that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        coerce_numbers_to_str=True,
        defer_build=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    raise InputError(f"unknown key {key!r}. {suggest(str(key), known)}")
        return data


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
    return folder / Path(path).expanduser()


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
