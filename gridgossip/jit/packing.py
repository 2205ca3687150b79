"""Handing compiled code many arguments through one address."""

from collections.abc import Iterator
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.extending import intrinsic

from gridgossip.arrays import Integers

_function: Any = None
_unpack: Any = None


def packed(arguments: tuple[Any, ...]) -> Integers:
    """Arrays, integers and tuples of them, as Numba holds them. The arrays must outlive the result."""
    return np.array(list(_words(arguments)), np.int64)


def unpacking(function: Any, arguments: tuple[Any, ...]) -> FunctionType:
    """Calls `function` with `arguments`, given the address of their packed form, and then a tuple of more."""
    kind = numba.typeof(arguments)

    def unpack(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, __: Any, values: Any) -> Any:
            pointer = builder.inttoptr(values[0], context.get_data_type(kind).as_pointer())
            return context.unpack_value(builder, kind, pointer)

        return kind(types.int64), emit

    # As globals, since Numba's cache would try to store the contents of a closure.
    names = {"__name__": __name__, "_function": function, "_unpack": intrinsic(unpack)}
    outer = FunctionType(_call.__code__, names)
    outer.__qualname__ = function.py_func.__qualname__
    return outer


def _call(address: int, more: tuple[Any, ...]) -> Any:
    return _function(*(_unpack(address) + more))


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for item in value:
            yield from _words(item)
    elif isinstance(value, np.ndarray):  # Numba's `arystruct_t`, with no owner whose references it counts
        address = value.ctypes.data
        yield from (0, 0, value.size, value.itemsize, address, *value.shape, *value.strides)
    else:
        assert type(value) in (int, np.int64)
        yield value
