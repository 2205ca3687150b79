"""The links' records as plain memory, through which the events engine hands over messages.

On a large graph most of that engine's time goes into fetching objects, and this needs none for a link.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gridgossip import jit
from gridgossip.arrays import Integers

ARRIVED = -(2**62)
"""In place of a link's age, from when a message is put in `heard` until `grow_older`."""


class LinkBytes(NamedTuple):
    memory: memoryview
    size: int
    """Of a record, in bytes."""
    width: int
    """Of `heard`, with which a record starts, and of `out`, which comes next."""
    age: memoryview
    newest: memoryview
    grow_older: jit.Partial
    """Given an agent's row, it sets `age`, `fresh` and `known` on its links."""

    @classmethod
    def of(cls, links: np.ndarray, first: Integers) -> Self:
        places = tuple(place_of(links, name) for name in ("age", "fresh", "known"))
        arrays = links.view(np.int64), links.view(np.bool_), links.itemsize, places, first
        return cls(
            links.view(np.uint8).data,
            links.itemsize,
            place_of(links, "out"),
            links["age"].data,
            links["_newest"].data,
            jit.Partial(_grow_older, arrays, 0),
        )


def place_of(links: np.ndarray, name: str) -> int:
    """The byte at which a field starts in a record."""
    assert links.dtype.fields
    return int(links.dtype.fields[name][1])


def _grow_older(
    words: Integers, flags: NDArray[np.bool_], size: int, places: tuple[int, ...], first: Integers, row: int
) -> None:
    age, fresh, known = places
    for start in range(first[row] * size, first[row + 1] * size, size):
        word = (start + age) // 8
        arrived = words[word] == ARRIVED
        words[word] = 0 if arrived else words[word] + 1
        flags[start + fresh] = arrived
        flags[start + known] |= arrived
