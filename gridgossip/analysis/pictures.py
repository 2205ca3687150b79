"""What a result keeps only so that it can be drawn, and the file that holds it."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, is_dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from gridgossip.analysis.folders import FORMATS
from gridgossip.analysis.json_data import plain
from gridgossip.analysis.replay import Replay
from gridgossip.charts import Chart, Numbers
from gridgossip.errors import InputError
from gridgossip.inputs.text import read_text


@dataclass(frozen=True)
class Pictures:
    __pydantic_config__: ClassVar = ConfigDict(coerce_numbers_to_str=True)

    charts: list[Chart]
    """The protocol's own."""
    error_label: str
    stepped: bool
    """Whether the solution stands still between two rows of the trace."""
    replay: Replay
    swings: Mapping[str, tuple[Numbers, Numbers]] = field(default_factory=dict)
    """The extremes up to each row of the trace, for the columns that swing between its rows."""

    def write(self, file: Path) -> None:
        text = json.dumps(self, default=_simpler)
        file.write_text(json.dumps(plain(json.loads(text)), allow_nan=False) + "\n", encoding="utf-8")

    @classmethod
    def read(cls, file: Path) -> "Pictures":
        try:
            return TypeAdapter(cls).validate_json(read_text(file))
        except ValidationError as error:
            raise ValueError(f"{file.name}: {error.errors()[0]['msg']}") from None


def _simpler(value: Any) -> Any:
    """A chart may hold any sequence of numbers: a range, an array, a pandas column."""
    return vars(value) if is_dataclass(value) else value.item() if isinstance(value, np.generic) else [*value]


def read_formats(figures: str | Iterable[str] | None) -> list[str]:
    """The file formats that a user asked for, or else all.

    >>> read_formats("PDF, png"), read_formats("none")
    (['png', 'pdf'], [])
    """
    if figures is None:
        return list(FORMATS)
    given: Any = figures.split(",") if isinstance(figures, str) else figures
    words = {str(word).strip().lower() for word in (given if isinstance(given, Iterable) else [given])}
    if words != {"none"} and (unknown := sorted(words - {*FORMATS})):
        raise InputError(f"figures: {unknown[0]!r:.60} is no format. Give some of png,svg,pdf, or none.")
    return [kind for kind in FORMATS if kind in words]
