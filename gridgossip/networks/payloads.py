"""The numbers inside a payload, for a lie to change."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from dataclasses import fields, is_dataclass
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from gridgossip.networks.lies import EVERY

Path: TypeAlias = tuple[Any, ...]
"""The fields, keys and indices that lead to a number."""


def chosen(payload: Any, field: str | int | None, spared: int = 0) -> dict[Path, Any]:
    """The numbers that a lie's `field` picks. By default that is the first float, or else the first integer.

    >>> chosen((7, 0.5, [1.5, 2.5]), None), chosen({"p": 1.0, "q": [2.0, 3.0]}, "q")
    ({(1,): 0.5}, {('q', 0): 2.0, ('q', 1): 3.0})
    """

    def numbers() -> Iterator[tuple[Path, Any]]:
        return islice(_numbers(payload, (), False), spared, None)

    if isinstance(field, int):
        return dict(islice(numbers(), field, field + 1))
    if field not in (None, EVERY):
        return {path: x for path, x in numbers() if field in path}
    most, floats = (
        None if field else 1,
        (each for each in numbers() if isinstance(each[1], float | np.floating)),
    )
    return dict(islice(floats, most)) or dict(islice(numbers(), most))


def field_names(payload: Any) -> list[str]:
    """Those that hold a number."""
    paths = (path for path, _ in islice(_numbers(payload, (), False), 1000))
    return list(dict.fromkeys(part for path in paths for part in path if isinstance(part, str)))


def changed(payload: Any, numbers: Mapping[Path, Any]) -> Any:
    """A copy of the payload, with other numbers at these places."""
    if () in numbers:
        return numbers[()]
    below: defaultdict[Any, dict[Path, Any]] = defaultdict(dict)
    for path, number in numbers.items():
        below[path[0]][path[1:]] = number
    if isinstance(payload, np.ndarray):
        array = payload.astype(payload.dtype if payload.dtype.kind == "f" else float)
        array.flat[list(below)] = [inner[()] for inner in below.values()]
        return array
    parts = {key: changed(part, below[key]) if key in below else part for key, part in _parts(payload)}
    if isinstance(payload, dict):
        return parts
    if isinstance(payload, tuple | list):
        return getattr(payload, "_make", type(payload))(parts.values())
    twin = copy(payload)  # not made anew, since a lie passes none of its sender's checks
    for name in below:
        object.__setattr__(twin, name, parts[name])
    return twin


def _numbers(payload: Any, path: Path, declared: bool) -> Iterator[tuple[Path, Any]]:
    """An integer in a declared field is a count or an index, and is left out."""
    if isinstance(payload, float | np.floating):
        yield path, payload
    elif isinstance(payload, int | np.integer):
        if not (declared or isinstance(payload, bool)):
            yield path, payload
    else:
        declared = declared or hasattr(payload, "_fields") or is_dataclass(payload)
        for key, part in _parts(payload):
            yield from _numbers(part, (*path, key), declared)


def _parts(payload: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(payload, np.ndarray):
        return enumerate(payload.flat)
    if isinstance(payload, dict):
        return payload.items()
    if isinstance(payload, tuple | list):
        return zip(getattr(payload, "_fields", range(len(payload))), payload, strict=True)
    return (
        ((field.name, getattr(payload, field.name)) for field in fields(payload))
        if is_dataclass(payload)
        else ()
    )
