"""Every combination of the varied keys' values, and what a table calls each."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from gridgossip.errors import InputError
from gridgossip.inputs.schema import blame
from gridgossip.scenarios.loading import key_path
from gridgossip.scenarios.scenario import Scenario
from gridgossip.studies.study import ENGINE, Setting, Study, checked
from gridgossip.studies.values import check_count, read_values

_LONGEST_LABEL = 200


class Value(NamedTuple):
    key: str
    value: Any
    name: str | None
    """What the user called it, if anything."""
    text: str | bool


class Combination(tuple[Value, ...]):
    """One value of each key."""

    @property
    def changes(self) -> dict[str, Any]:
        return {each.key: each.value for each in self}

    def blamed(self) -> AbstractContextManager[None]:
        place = describe(self.changes, [each.text for each in self])
        return blame(f"at {place}") if self else nullcontext()

    def labels(self, *scenarios: Scenario) -> list[Any]:
        """A number is given as a scenario holds it, so that 20ms and 0.02 are one value, for an axis."""

        def label(each: Value) -> Any:
            numbers = (number_at(scenario, each.key) for scenario in scenarios)
            return next((cell for cell in (each.name, *numbers) if cell is not None), each.text)

        return list(map(label, self))


class Combinations:
    """The last key changes fastest."""

    def __init__(self, vary: Mapping[str, Any] | None) -> None:
        if not isinstance(vary := {} if vary is None else vary, Mapping):
            raise InputError(f'vary: {vary!r:.60} names no keys. Give a dict, such as {{"loss": [0, 0.1]}}.')
        self.keys, self._axes = list(vary), list[list[Value]]()
        for key, given in vary.items():
            with blame(key):
                named = enumerate(read_values(given))
                self._axes.append([Value(key, value, name, text_of(value, k)) for k, (name, value) in named])
        check_count(math.prod(map(len, self._axes)))

    def __len__(self) -> int:
        return math.prod(map(len, self._axes))

    def __iter__(self) -> Iterator[Combination]:
        return map(Combination, product(*self._axes))

    def settings(self, study: Study) -> Iterator[Setting]:
        study.check_size(len(self))
        for combination in self:
            with combination.blamed():
                scenario = study.scenario(changes := combination.changes)
                setting = Setting(combination.labels(scenario), scenario, changes.get(ENGINE, study.engine))
                setting = checked(setting)
            yield setting


def describe(keys: Iterable[str], labels: Sequence[Any]) -> str:
    return ", ".join(f"{key}={label}" for key, label in zip(keys, labels, strict=True))


def text_of(value: Any, place: int) -> str | bool:
    """A value as a table's cell. One that is too large for that goes by its place in the list."""
    if isinstance(value, str | Path | bool):
        return value if isinstance(value, bool) else str(value)
    try:
        text = value.__name__ if callable(value) else json.dumps(value, ensure_ascii=False)
    except (TypeError, ValueError, AttributeError):
        text = ""
    return text if 0 < len(text) <= _LONGEST_LABEL and text != "<lambda>" else f"#{place + 1}"


def number_at(scenario: Scenario, key: str) -> float | None:
    """The finite number that a scenario holds under a key, in its plain unit. None if it is not one."""
    if key == ENGINE:
        return None
    found: Any = scenario
    for part in key_path(key):
        if hasattr(found, "model_dump"):
            found = found.model_dump(by_alias=True)
        if isinstance(found, list | tuple):
            names = {row["name"]: row for row in found if isinstance(row, dict) and "name" in row}
            found = (
                {str(k): row for k, row in enumerate(found, start=1)} | {"last": [None, *found][-1]} | names
            )
        found = (
            {str(k): v for k, v in found.items()}.get(part)
            if isinstance(found, dict)
            else getattr(found, part, None)
        )
    is_number = isinstance(found, int | float) and not isinstance(found, bool) and math.isfinite(found)
    return found if is_number else None
