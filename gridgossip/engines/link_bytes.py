"""The links' records as plain memory, through which the events engine hands over messages.

On a large graph most of that engine's time goes into fetching objects, and this needs none for a link.
"""

from collections.abc import Callable
from functools import cache
from struct import Struct
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gridgossip import jit
from gridgossip.arrays import Integers
from gridgossip.engines.fields import offset_of

ARRIVED = -(2**62)
"""In place of a link's age, from when a message is put in `heard` until `grow_older`."""


class LinkBytes(NamedTuple):
    memory: memoryview
    size: int
    """Of a record, in bytes."""
    write_heard: Callable[[memoryview, int, bytes], None]
    """Into the record that starts at this byte."""
    out_and_silent: Callable[[int], Struct]
    """What reads those two fields from so many records in a row."""
    age: memoryview
    newest: memoryview
    grow_older: jit.Partial
    """Given an agent's row, it sets `age`, `fresh` and `known` on its links."""

    @classmethod
    def of(cls, links: np.ndarray, first: Integers) -> Self:
        size = links.itemsize
        width, silent = (offset_of(links.dtype, name) for name in ("out", "silent"))
        places = tuple(offset_of(links.dtype, name) for name in ("age", "fresh", "known"))
        arrays = links.view(np.int64), links.view(np.bool_), size, places, first
        # A record starts with `heard`, and `out` comes next.
        out_and_silent = f"{width}x{width}s{silent - 2 * width}x?{size - silent - 1}x"
        return cls(
            links.view(np.uint8).data,
            size,
            Struct(f"{width}s").pack_into,
            cache(lambda count: Struct(count * out_and_silent)),
            links["age"].data,
            links["_newest"].data,
            jit.Partial(_grow_older, arrays, 0),
        )


def _grow_older(
    words: Integers, flags: NDArray[np.bool_], size: int, places: tuple[int, ...], first: Integers, row: int
) -> None:
    """It goes by the places of the fields, so that it is compiled once for all step functions."""
    age, fresh, known = places
    for start in range(first[row] * size, first[row + 1] * size, size):
        word = (start + age) // 8
        arrived = words[word] == ARRIVED
        words[word] = 0 if arrived else words[word] + 1
        flags[start + fresh] = arrived
        flags[start + known] |= arrived
