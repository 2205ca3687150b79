"""MATLAB's values and operators, on NumPy arrays of two dimensions that are never changed in place."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gridgossip.errors import InputError

MAX_ELEMENTS = 20_000_000
"""In one array. The largest table of an 82,000-bus case has a tenth as many."""

Array: TypeAlias = NDArray[Any]
"""Floats; booleans for a logical array; objects for a cell array."""
Value: TypeAlias = Array | str | dict[str, "Value"]

_ELEMENTWISE: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
    "min": np.fmin, "max": np.fmax,
}  # fmt: skip


def scalar(number: float) -> Array:
    """Return a number as MATLAB holds it."""
    return np.array([[number]], dtype=np.float64)


def array(value: Value) -> Array:
    """Return a value that must be an array of any kind."""
    if not isinstance(value, np.ndarray):
        raise InputError("found text or a struct where an array belongs.")
    return value


def numbers(value: Value) -> Array:
    """Return a value that must be numeric, as floats."""
    if not isinstance(value, np.ndarray) or value.dtype == object:
        raise InputError("found text, a cell array or a struct where numbers belong.")
    return value.astype(np.float64, copy=False)


def whole(value: Value) -> int:
    """Return a value that must be one whole number."""
    number = numbers(value)
    if number.size != 1 or not number.item().is_integer():
        raise InputError("expected one whole number.")
    return int(number.item())


def is_true(value: Value) -> bool:
    """Return what `if` makes of a value."""
    if np.isnan(condition := numbers(value)).any():
        raise InputError("NaN is neither true nor false.")
    return bool(condition.size and condition.all())


def check_shape(rows: int, columns: int) -> None:
    """Refuse an array that would be too large, before it is made."""
    if max(rows, 1) * max(columns, 1) > MAX_ELEMENTS:
        raise InputError(f"this makes an array of more than {MAX_ELEMENTS:,} numbers, which is the limit.")


def shape_of(value: Array) -> str:
    """Return a shape as MATLAB prints it."""
    return "x".join(map(str, value.shape))


def operate(operator: str, first: Value, second: Value) -> Array:
    """Apply a binary operator. Of linear algebra, a case needs no more than scaling."""
    left, right = numbers(first), numbers(second)
    scales = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
    if operator in scales:
        if not scales[operator]:
            raise InputError(
                f"{operator} on matrices is not supported; .{operator} works element by element."
            )
        operator = f".{operator}"
    try:
        shape = np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        raise InputError(f"the sizes {shape_of(left)} and {shape_of(right)} do not agree.") from None
    check_shape(*shape)
    return _ELEMENTWISE[operator](left, right)


def whole_range(start: Value, step: Value, stop: Value) -> Array:
    """Return `start:step:stop`. Fractions are refused, as MATLAB rounds their ends in its own way."""
    first, stride, last = whole(start), whole(step), whole(stop)
    count = max((last - first) // stride + 1, 0) if stride else 0
    check_shape(1, count)
    return float(first) + float(stride) * np.arange(count)[None, :]


def concatenate(parts: Sequence[Array], axis: int) -> Array:
    """Join arrays downward (axis 0) or across (axis 1). Empty ones drop out."""
    parts = [part for part in parts if part.size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise InputError(f"cannot join arrays of sizes {', '.join(dict.fromkeys(map(shape_of, parts)))}.")
    check_shape(1, sum(part.size for part in parts))
    return np.concatenate(parts, axis) if parts else np.empty((0, 0))
