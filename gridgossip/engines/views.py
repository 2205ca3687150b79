"""Records as Python objects, so that step functions run as plain Python on the compiled loop's own memory.

A ctypes structure reads and writes a field about twenty times as fast as a NumPy record does. Like compiled
code, it takes no field that was not declared.
"""

import ctypes
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from struct import Struct
from typing import Any

import numpy as np

from gridgossip.engines.link_bytes import LinkBytes
from gridgossip.engines.packets import Header

NAMES = ("me", "link", "message")
"""What the three kinds of view are called, in Python's own errors too."""


@dataclass(slots=True)
class Row:
    """One agent. On a large graph the time goes into fetching objects from memory, so they are few."""

    me: Any
    links: tuple[Any, ...]
    links_out: tuple[Any, ...]
    headers: tuple[Header | None, ...]
    """For each link, or None if it only leads in."""
    link_bytes: LinkBytes
    first: int
    end: int
    """The rows of its links."""
    out_and_silent: Struct
    last_round: int | None
    """After which it ends, if it counts its own."""
    end_tick: float
    """From when it sends nothing, if the clock ends the run."""


def views(records: np.ndarray, rows: slice, name: str) -> tuple[Any, ...]:
    """Some of the records, with their fields as attributes. Their arrays are NumPy's."""
    address, starts = records.ctypes.data, range(0, records.nbytes, records.itemsize)[rows]
    kind = _view_class(records.dtype, name)
    return tuple(_view(records, address, start, kind) for start in starts)


def _view(memory: np.ndarray, address: int, start: int, kind: Any) -> Any:
    record = kind.from_address(address + start)
    record._view__memory = memory  # so that it lives as long
    for slot, part, offset in kind._view__parts:
        if isinstance(part, np.dtype):
            setattr(record, slot, np.ndarray(part.shape, part.base, memory, start + offset))
        else:
            setattr(record, slot, _view(memory, address, start + offset, part))
    return record


@cache
def _view_class(dtype: np.dtype[Any], name: str) -> Any:
    assert dtype.fields
    numbers: list[tuple[str, Any]] = []
    members: dict[str, Any] = {}
    parts, end = [], 0
    for key, (part, offset, *_) in dtype.fields.items():
        if part.shape or part.names:
            parts.append((f"_view_{key}", _view_class(part, "message") if part.names else part, offset))
            members[key] = _copied_into(f"_view_{key}")
        else:
            numbers += [(f"_before_{key}", ctypes.c_byte * (offset - end))] * (offset > end)
            numbers.append((key, np.ctypeslib.as_ctypes_type(part)))
            end = offset + part.itemsize
    numbers.append(("_rest", ctypes.c_byte * (dtype.itemsize - end)))

    def show(record: Any) -> str:
        shown = (f"{key}={getattr(record, key)!r}" for key in dtype.names or () if not key.startswith("_"))
        return f"{name}({', '.join(shown)})"

    members |= {
        "_fields_": numbers,
        "__slots__": ["_view__memory", *(slot for slot, *_ in parts)],
        "_view__parts": parts,
        "__repr__": show,
    }
    # A field may also be named by a string, as in compiled code.
    members |= {
        "__getitem__": lambda record, key: getattr(record, key),
        "__setitem__": ctypes.Structure.__setattr__,
    }
    return type(name, (ctypes.Structure,), members)


def _copied_into(slot: str) -> property:
    """Assigning to an array or a message copies into it, as in compiled code."""
    read = attrgetter(slot)

    def write(record: Any, value: Any) -> None:
        if isinstance(part := read(record), np.ndarray):
            part[...] = value
        else:
            memoryview(part).cast("B")[:] = bytes(value)

    return property(read, write)
