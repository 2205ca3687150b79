"""Subscripts: `a(rows, columns)` and `a(k)`, to read, assign and delete. None stands for `:`."""

from collections.abc import Sequence

import numpy as np

from gridgossip.errors import InputError
from gridgossip.inputs.matlab.values import MAX_ELEMENTS, Array, Value, check_shape, numbers, shape_of

Subscripts = Sequence[Value | None]


def select(source: Array, subscripts: Subscripts) -> Array:
    """Return `source(subscripts)`."""
    if len(subscripts) != 1:
        rows, columns = _rows_and_columns(source, subscripts, within=True)
        return np.asarray(source[np.ix_(rows, columns)])
    (subscript,) = subscripts
    picked = source.ravel(order="F")[_positions(subscript, source.size, within=True)]
    if not isinstance(subscript, np.ndarray):
        return picked[:, None]
    if subscript.dtype != bool and 1 not in subscript.shape:
        return picked.reshape(subscript.shape, order="F")
    # A vector indexed by a vector keeps its own direction. Otherwise the subscript's holds.
    model = source if 1 in source.shape and source.size > 1 and 1 in subscript.shape else subscript
    return picked[None, :] if len(model) == 1 else picked[:, None]


def assign(target: Array, subscripts: Subscripts, value: Array) -> Array:
    """Return `target` as it is after `target(subscripts) = value`. It grows by zeros if it must."""
    dtype = np.result_type(target, value)
    if len(subscripts) == 1:
        positions = _positions(subscripts[0], target.size, within=True)
        if value.size not in (1, len(positions)):
            raise InputError(f"cannot put {value.size} values in {len(positions)} places.")
        flat = target.ravel(order="F").astype(dtype)
        flat[positions] = value.ravel(order="F")
        return flat.reshape(target.shape, order="F")
    rows, columns = _rows_and_columns(target, subscripts, within=False)
    places = (len(rows), len(columns))
    if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in places if n != 1]:
        raise InputError(f"cannot put {shape_of(value)} values in {places[0]}x{places[1]} places.")
    if not target.size and any(subscript is None for subscript in subscripts):
        raise InputError("there is no table yet for : to span.")
    height, width = np.maximum(target.shape, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1))
    check_shape(height, width)
    grown = np.zeros((height, width), dtype)
    grown[: target.shape[0], : target.shape[1]] = target
    grown[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(places)
    return grown


def delete(target: Array, subscripts: Subscripts) -> Array:
    """Return `target` as it is after `target(subscripts) = []`."""
    given = [axis for axis, subscript in enumerate(subscripts) if subscript is not None]
    if len(subscripts) == 2 and len(given) == 1:
        axis = given[0]
        return np.delete(target, _positions(subscripts[axis], target.shape[axis], within=True), axis)
    if len(subscripts) == len(given) == 1 and 1 in target.shape:
        return np.delete(target, _positions(subscripts[0], target.size, within=True), int(len(target) == 1))
    raise InputError("only whole rows or whole columns can be deleted.")


def _rows_and_columns(source: Array, subscripts: Subscripts, within: bool) -> tuple[Array, Array]:
    rows, columns = (_positions(subscripts[axis], source.shape[axis], within) for axis in (0, 1))
    check_shape(len(rows), len(columns))
    return rows, columns


def _positions(subscript: Value | None, extent: int, within: bool) -> Array:
    """Return the positions, from 0, that a subscript picks along an axis."""
    if subscript is None:
        return np.arange(extent)
    picks = numbers(subscript).ravel(order="F")
    if isinstance(subscript, np.ndarray) and subscript.dtype == bool:
        picks = np.flatnonzero(picks) + 1.0
    limit = extent if within else MAX_ELEMENTS
    if (wrong := picks[~((picks >= 1) & (picks <= limit) & (picks == np.floor(picks)))]).size:
        raise InputError(f"the subscript {wrong[0]:g} is not a whole number from 1 to {limit}.")
    return picks.astype(np.intp) - 1
