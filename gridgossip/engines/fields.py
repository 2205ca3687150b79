"""The fields that step functions declare for an agent, a link and a message, and their NumPy records."""

import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache
from numbers import Integral
from typing import Any, NamedTuple, get_origin

import numpy as np

from gridgossip.errors import InputError

MAX_ENTRIES = 1_000_000

_KINDS: dict[Any, Any] = {float: np.float64, int: np.int64, bool: np.bool_}
_KINDS |= {kind: kind for kind in (np.float64, np.int64, np.int32, np.int8, np.uint64, np.bool_)}
_KINDS |= {name: kind for known, kind in _KINDS.items() for name in (known.__name__, f"np.{known.__name__}")}


class Fields:
    """Subclass this to declare what an agent, a link or a message holds.

    A field is a `float`, an `int`, a `bool` or an `array`. It starts at 0, or at the default given.

    >>> class State(Fields):
    ...     shortfall: float
    ...     gain: float = 0.5
    ...     recent: np.ndarray = array(10)
    """


class Field(NamedTuple):
    kind: Any = None
    default: Any = 0
    shape: tuple[int | str, ...] = ()
    exact: bool | str = False
    subject: bool = False
    """Whether it is what a message is about. A lie reaches such a field first, even if it is exact."""


def array(capacity: int | str, *, kind: type = float, default: float = 0, exact: bool | str = False) -> Any:
    """Declare a field that is an array. `capacity` is its length, or the name of a parameter that gives it.

    In a message, an array `x` comes with a field `x_length`, which starts at the capacity. Only that many
    entries are sent and counted. `exact=True` protects the entries as the function `exact` does. `exact` may
    also name a parameter that says how many entries are protected.
    """
    return Field(kind, default, (capacity,), exact)


def exact(default: float = 0) -> Any:
    """Declare a field of a message that rounding, noise and lies leave alone: `low: float = exact()`."""
    return Field(None, default, (), True)


def joined(*parts: type[Fields]) -> type[Fields]:
    """A class with the fields of all of these, in this order."""
    return type(parts[0].__name__, parts[::-1], {})


def _declared(fields: Any) -> dict[str, Field]:
    """The fields of a class and of its bases, in the order of their declaration."""
    if not (isinstance(fields, type) and issubclass(fields, Fields)):
        raise InputError(f"{getattr(fields, '__name__', fields)} must be a subclass of gridgossip.Fields.")
    found = {}
    for base in reversed(fields.__mro__):
        notes = inspect.get_annotations(base)
        values = {k: v for k, v in vars(base).items() if not k.startswith("_") and not callable(v)}
        for name in notes | values:
            found[name] = _field(f"{fields.__name__}.{name}", notes.get(name), vars(base).get(name, 0))
    return found


declared: Callable[[Any], dict[str, Field]] = lru_cache(256)(_declared)


def _field(label: str, note: Any, value: Any) -> Field:
    if isinstance(value, np.ndarray | list) or (isinstance(value, tuple) and not isinstance(value, Field)):
        entries = np.array(value)
        # A list of whole numbers is more often meant as floats than not.
        whole = entries.dtype.kind == "i" and (isinstance(value, np.ndarray) or "int" in str(note))
        kind = {"b": bool, "f": float, "i": int if whole else float}.get(entries.dtype.kind, str)
        value = Field(kind, entries, entries.shape)
    field = value if isinstance(value, Field) else Field(default=value)
    kind = field.kind or note or type(field.default)
    if kind not in _KINDS:
        wants_array = (get_origin(kind) or kind) in (np.ndarray, list, tuple) or "ndarray" in str(kind)
        fix = "Give its capacity, as in `= gridgossip.array(4)`." if wants_array else "Use one of those."
        raise InputError(f"{label} is not a float, an int, a bool or an array of them. {fix}")
    try:
        fits = np.array_equal(np.array(field.default, _KINDS[kind]), field.default, equal_nan=True)
    except (TypeError, ValueError, OverflowError):
        fits = False
    if not fits:
        raise InputError(f"{label} cannot start at {field.default!r:.40}. Give a default of its own type.")
    return field._replace(kind=_KINDS[kind])


def sized(fields: Mapping[str, Field], params: Any) -> dict[str, Field]:
    """The same fields, with each capacity that names a parameter looked up."""

    def capacity(name: str, given: int | str) -> int:
        count = getattr(params, given, None) if isinstance(given, str) else given
        if not isinstance(count, Integral) or not 0 < int(count) <= MAX_ENTRIES:
            raise InputError(
                f"the capacity of the array {name} is {given!r}. Give a whole number from 1 to "
                f"{MAX_ENTRIES:,}, or the name of a parameter that is one."
            )
        return int(count)

    return {
        name: field._replace(shape=tuple(capacity(name, each) for each in field.shape))
        for name, field in fields.items()
    }


def blank(fields: Mapping[str, Field], **nested: np.ndarray) -> np.ndarray:
    """One record with every field at its default. It is whole 8-byte words long.

    The `nested` records come first, then the single numbers, and then the arrays.
    """
    order = sorted(fields, key=lambda k: (bool(fields[k].shape), -np.dtype(fields[k].kind).itemsize))
    parts: list[Any] = [(name, record.dtype) for name, record in nested.items()]
    parts += [(name, fields[name].kind, fields[name].shape) for name in order]
    packed = np.dtype(parts or [("_nothing", np.int64)], align=True)
    assert packed.fields
    formats, offsets = zip(*packed.fields.values(), strict=True)
    layout = {"names": packed.names, "formats": formats, "offsets": offsets}
    record: Any = np.zeros((), np.dtype(layout | {"itemsize": -(-packed.itemsize // 8) * 8}, align=True))  # type: ignore[call-overload]
    for name, value in (nested | {name: field.default for name, field in fields.items()}).items():
        record[name] = value
    return np.asarray(record)


def copy_fields(old: np.ndarray, new: np.ndarray) -> None:
    """Copy records into others that have the same fields, but whose arrays may have more room."""
    for name in old.dtype.names or ():
        if old[name].dtype.names:
            copy_fields(old[name], new[name])
        else:
            new[name][tuple(map(slice, old[name].shape))] = old[name]


def offset_of(record: np.dtype[Any], name: str) -> int:
    """The byte at which a field starts."""
    assert record.fields
    return int(record.fields[name][1])
