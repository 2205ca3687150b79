"""Records as Python objects, so that step functions run as plain Python on the compiled loop's own memory.

A ctypes structure reads and writes a field about twenty times as fast as a NumPy record does. Like compiled
code, it takes no field that was not declared.
"""

import ctypes
from functools import cache
from operator import attrgetter
from typing import Any

import numpy as np

NAMES = ("me", "link", "message")
"""What the three kinds of view are called, in Python's own errors too."""


def view(records: np.ndarray, index: int, name: str) -> Any:
    """One of the records, with its fields as attributes. Its arrays are NumPy's."""
    return _view(records.view(np.uint8), index * records.itemsize, records.dtype, name)


def _view(memory: np.ndarray, start: int, dtype: np.dtype[Any], name: str) -> Any:
    kind, parts = _view_class(dtype, name)
    record = kind.from_buffer(memory, start)
    for slot, part, offset in parts:
        if part.names:
            setattr(record, slot, _view(memory, start + offset, part, "message"))
        else:
            setattr(record, slot, np.ndarray(part.shape, part.base, memory, start + offset))
    return record


@cache
def _view_class(dtype: np.dtype[Any], name: str) -> tuple[Any, list[tuple[str, np.dtype[Any], int]]]:
    assert dtype.fields
    numbers: list[tuple[str, Any]] = []
    members: dict[str, Any] = {}
    parts, end = [], 0
    for key, (part, offset, *_) in dtype.fields.items():
        if part.shape or part.names:
            parts.append((f"_view_{key}", part, offset))
            members[key] = _copied_into(f"_view_{key}")
        else:
            numbers += [(f"_before_{key}", ctypes.c_byte * (offset - end))] * (offset > end)
            numbers.append((key, np.ctypeslib.as_ctypes_type(part)))
            end = offset + part.itemsize
    numbers.append(("_rest", ctypes.c_byte * (dtype.itemsize - end)))

    def show(record: Any) -> str:
        shown = (f"{key}={getattr(record, key)!r}" for key in dtype.names or () if not key.startswith("_"))
        return f"{name}({', '.join(shown)})"

    members |= {"_fields_": numbers, "__slots__": [slot for slot, *_ in parts], "__repr__": show}
    # A field may also be named by a string, as in compiled code.
    members |= {
        "__getitem__": lambda record, key: getattr(record, key),
        "__setitem__": ctypes.Structure.__setattr__,
    }
    return type(name, (ctypes.Structure,), members), parts


def _copied_into(slot: str) -> property:
    """Assigning to an array or a message copies into it, as in compiled code."""
    read = attrgetter(slot)

    def write(record: Any, value: Any) -> None:
        if isinstance(part := read(record), np.ndarray):
            part[...] = value
        else:
            memoryview(part).cast("B")[:] = bytes(value)

    return property(read, write)
