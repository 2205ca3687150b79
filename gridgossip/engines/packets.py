"""The messages of step functions: a record's bytes on the way, and a named tuple for whoever looks."""

from collections import namedtuple
from collections.abc import Callable, Collection, Mapping
from copy import copy
from dataclasses import astuple, dataclass
from functools import cache, cached_property, lru_cache
from operator import attrgetter
from typing import Any, Self

import numpy as np

from gridgossip.engines.fields import Field, blank, offset_of
from gridgossip.errors import InputError
from gridgossip.networks.messages import HEADER_BYTES, NUMBER_BYTES, Message

BAD_LENGTH = "the length of an array in a message is below 0 or above its capacity. Declare more room."


class Format:
    """How a message lies in memory, in words of 8 bytes: its single numbers, and then its arrays."""

    def __init__(self, fields: Mapping[str, Field], params: Any, used: Collection[str]) -> None:
        """`used` are the attributes that the steps name. If no length is among them, arrays go whole."""
        stored, fields = fields, {name: field for name, field in fields.items() if not name.startswith("_")}
        self.fields, self._params = fields, params
        """Without those that only the engine uses."""
        arrays = {name: field for name, field in fields.items() if field.shape}
        for name, field in arrays.items():
            if len(field.shape) > 1 or np.dtype(field.kind).itemsize != 8:
                raise InputError(f"Message.{name}: an array in a message is one row of floats or integers.")
        singles = len(fields) - len(arrays)
        whole = sum(int(field.shape[0]) for field in arrays.values())
        if not any(f"{name}_length" in used for name in arrays):
            arrays = {}
        lengths = {f"{name}_length": Field(np.int32, field.shape[0]) for name, field in arrays.items()}
        self.blank = blank({**stored, **lengths})
        self.dtype, self.width = self.blank.dtype, self.blank.itemsize // 8
        self.arrays = np.array(
            [(self.word(name), self._length_at(name), *field.shape) for name, field in arrays.items()],
            np.int64,
        ).reshape(-1, 3)
        """For each, its first word, the byte at which its length lies, and its capacity."""
        self.head = int(self.arrays[:, 0].min(initial=self.width))
        """The words before the first array."""
        self.least_size = HEADER_BYTES + NUMBER_BYTES * (singles + (0 if arrays else whole))
        """The bytes of a message whose lengths are all 0."""
        self.inexact = np.array([word for name in fields for word in self._inexact(name, params)], np.int64)
        """The words that a link may change, in the order of their declaration."""
        places = self.arrays[:, 1].tolist() or [0]
        self._lengths = slice(min(places), max(places) + 4 * bool(arrays))
        self._trimming: Callable[[bytes], tuple[int, int]] = lru_cache(256)(self._trim)
        self._payload = _payload_type(tuple(fields))

    @cached_property
    def open_to_lies(self) -> dict[str, list[tuple[int, int, int]]]:
        """By field, each number's word; and in an array, the byte of its length and its index."""
        found = {}
        for name, field in sorted(self.fields.items(), key=lambda each: not each[1].subject):
            first, words = self.word(name), self._inexact(name, self._params)
            if field.subject and field.exact is True:
                words = range(first, first + int(field.shape[0]))
            length_at = self._length_at(name) if field.shape and len(self.arrays) else -1
            if words:
                found[name] = [(word, length_at, word - first) for word in words]
        return found

    def word(self, name: str) -> int:
        return offset_of(self.dtype, name) // 8

    def pack(self, data: bytes) -> tuple[bytes, int]:
        """A record's bytes with the entries that are not sent set to 0, and its size on the wire."""
        size, mask = self._trimming(data[self._lengths])
        return (int.from_bytes(data) & mask).to_bytes(len(data)) if mask else data, size

    def quantised(self, data: bytes, quantum: float) -> bytes:
        words = np.frombuffer(data).copy()
        words[self.inexact] = np.rint(words[self.inexact] / quantum) * quantum
        return words.tobytes()

    def decode(self, data: bytes) -> Any:
        """The named tuple of a message's fields. Each array has only the entries that were sent."""
        record = np.frombuffer(data, self.dtype)[0]
        return self._payload._make(
            record[name][: record[f"{name}_length"] if len(self.arrays) else None].copy()
            if field.shape
            else record[name].item()
            for name, field in self.fields.items()
        )

    def encode(self, payload: Any) -> bytes:
        record = np.zeros((), self.dtype)
        for (name, field), value in zip(self.fields.items(), payload, strict=True):
            if field.shape and len(self.arrays):
                record[name][: len(value)], record[f"{name}_length"] = value, len(value)
            else:
                record[name] = value
        return record.tobytes()

    def _length_at(self, name: str) -> int:
        return offset_of(self.dtype, f"{name}_length")

    def _inexact(self, name: str, params: Any) -> range:
        field, first = self.fields[name], self.word(name)
        if field.kind is not np.float64 or field.exact is True:
            return range(0)
        exact = getattr(params, field.exact) if field.exact else 0
        return range(first + exact, first + int(field.shape[0] if field.shape else 1))

    def _trim(self, lengths: bytes) -> tuple[int, int]:
        """The size of a message with these lengths, and the bits of it to keep, or 0 for all."""
        size, kept = self.least_size, bytearray(b"\xff" * 8 * self.width)
        for first, place, capacity in self.arrays.tolist():
            length = int(np.frombuffer(lengths, np.int32, 1, place - self._lengths.start)[0])
            if not 0 <= length <= capacity:
                raise InputError(BAD_LENGTH)
            size += NUMBER_BYTES * length
            kept[8 * (first + length) : 8 * (first + capacity)] = bytes(8 * (capacity - length))
        return size, int.from_bytes(kept) if 0 in kept else 0


@cache
def _payload_type(names: tuple[str, ...]) -> Any:
    def reduce(payload: Any) -> Any:
        return _payload, (names, tuple(payload))  # pickle could not find the class by its name

    return type("Message", (namedtuple("Message", names),), {"__reduce__": reduce, "__slots__": ()})


def _payload(names: tuple[str, ...], values: tuple[Any, ...]) -> Any:
    return _payload_type(names)._make(values)


@dataclass(slots=True)
class Header:
    """What all packets on one link share, which keeps each of them quick to make and to free."""

    sender: str
    receiver: str
    link: int
    topic: str
    format: Format
    row: int
    """Of `States.links`, in which the receiver hears them."""
    quantum: float | None


def _shared(name: str) -> Any:
    return property(attrgetter(f"header.{name}"))


class Packet(Message):
    """A message between step functions. Its payload is only unpacked for whoever asks for it."""

    __slots__ = ("data", "header", "step")

    sender, receiver, format = map(_shared, ("sender", "receiver", "format"))

    def __init__(self, header: Header, data: bytes, size: int, step: int) -> None:
        self.header = header
        self.link = header.link
        self.topic = header.topic
        self.size = size
        self.sequence = self.sent_ns = 0
        self.arrival_ns = -1
        self.lie = ""
        self.data = data
        self.step = step
        """The sender's `me.round`."""

    @property
    def payload(self) -> Any:
        return self.format.decode(self.data)

    @payload.setter
    def payload(self, payload: Any) -> None:
        self.data = self.format.encode(payload)

    def __copy__(self) -> Self:
        twin = type(self)(self.header, self.data, self.size, self.step)
        twin.sequence, twin.sent_ns, twin.arrival_ns = self.sequence, self.sent_ns, self.arrival_ns
        twin.lie = self.lie
        return twin

    def __deepcopy__(self, _: Any) -> Self:
        return copy(self)

    def __reduce__(self) -> Any:
        """It is pickled as a plain message, as its format belongs to the run."""
        return Message, astuple(self)
