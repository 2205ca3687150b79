"""A view as numbers, each in a slot that means the same in every re-run.

A slot is a hash of the message (its link, topic and time) and of the place in its payload. An absent slot
counts as 0. The time of a message of the built-in averaging is its question and its step in that, because
the round in which a question begins depends on the secrets.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property, lru_cache
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from gridgossip.arrays import Floats, Integers, Mask
from gridgossip.averaging.setup import TOPIC
from gridgossip.engines.packets import Packet
from gridgossip.engines.rewinding import Carried
from gridgossip.networks.messages import Message
from gridgossip.networks.randomness import derive_key
from gridgossip.privacy.observer import Observer
from gridgossip.privacy.view import Heard

Slots = NDArray[np.uint64]

KEY_SIZE = 2**48
"""A larger integer is taken for a random key. Its slot is odd, and all others are even."""

_BITS = 2**64 - 1
_MIX = 0x9E3779B97F4A7C15
_SPACING = 8  # between slots, which leaves room to mark keys, infinities and NaN


class Numbers(NamedTuple):
    """Those of one run that are not 0."""

    slots: Slots
    rounds: Integers
    """How many rounds the observer must have seen to hold each."""
    values: Floats


class Reading(Observer):
    """An observer that keeps its view as numbers."""

    has_text = False
    """Whether a payload held text, which is not read."""

    def numbers(self, public: Any) -> Numbers:
        """Of the messages so far, and of what everyone was told."""
        loose, packets = _Loose(), defaultdict[np.dtype[Any], list[tuple[int, int, bytes]]](list)
        loose.add(public, _label("public"), 0)
        loose.has_text = False
        repeats = Counter[int]()
        for message in (*self._heard.values(), *self._sent.values()):
            place = _place(message)
            repeats[place] += 1
            place = _within(place, repeats[place])
            round = message.round or message.sent_round + 1
            loose.add(float(round - message.sent_round), place, round)  # that it came, and how late
            if type(payload := message.payload) is Packet:
                packets[payload.format.dtype].append((_within(place, 0), round, payload.data))
            else:
                loose.add(payload, _within(place, 0), round)
        self.has_text = loose.has_text
        parts = [loose.numbers()]
        for dtype, rows in packets.items():
            places, rounds, data = zip(*rows, strict=True)
            records = np.frombuffer(b"".join(data), dtype)
            parts.append(_unpacked(np.array(places, np.uint64), np.array(rounds), records))
        return _joined(parts)

    def numbers_in(self, carried: Carried, public: Any) -> Numbers:
        """The same as `numbers`, for the messages of plain step functions all at once."""
        loose = _Loose()
        loose.add(public, _label("public"), 0)
        heard_on, sent_on = self._labels[:, carried.links]
        heard, sent = np.flatnonzero((heard_on > 0) & (carried.read > 0)), np.flatnonzero(sent_on)
        both, rounds = np.append(heard, sent), np.append(carried.read[heard], carried.sent[sent] + 1)
        ticks = carried.sent[both]
        places = _within(_within(np.append(heard_on[heard], sent_on[sent]), ticks.astype(np.uint64)), 1)
        came = Numbers(places * np.uint64(_SPACING), rounds, (rounds - ticks).astype(float))
        return _joined([loose.numbers(), came, _unpacked(_within(places, 0), rounds, carried.records[both])])

    @cached_property
    def _labels(self) -> Slots:
        """Of what it hears and of what it sends on each link, or 0."""
        ends = list(map(self._network.links.ends, range(len(self._network.links))))
        heard = [_label(False, *link, "") * (link in self.seen) for link in ends]
        return np.array(
            [heard, [_label(True, *link, "") * (link[0] in self.members) for link in ends]], np.uint64
        )

    def _unwrap(self, message: Message) -> Iterator[tuple[tuple[int, int], Heard]]:
        """Packets stay packed, to be read all at once."""
        if type(message) is not Packet:
            yield from super()._unwrap(message)
            return
        sent, read = message.sent_ns // self._network.period_ns, self._network.tick
        heard = Heard(
            message.sender, message.receiver, message.topic, message, sent, read, None, message.step
        )
        yield (message.link, message.sequence), heard


def are_equal(one: Numbers, other: Numbers) -> bool:
    mine, theirs = np.argsort(one.slots), np.argsort(other.slots)
    return all(np.array_equal(a[mine], b[theirs]) for a, b in zip(one, other, strict=True))


def numbers_of(data: Any) -> Numbers:
    """Those in nested dicts, lists, arrays and dataclasses."""
    loose = _Loose()
    loose.add(data, 0, 0)
    return _joined([loose.numbers()])


class _Loose:
    """Collects numbers one at a time."""

    def __init__(self) -> None:
        self._rows: list[tuple[int, int, float]] = []
        self.has_text = False

    def add(self, data: Any, place: int, round: int) -> None:
        if isinstance(data, float):
            self._rows.append((place * _SPACING & _BITS, round, data))
        elif isinstance(data, tuple | list):
            for k, part in enumerate(data):
                self.add(part, _within(place, k), round)
        elif isinstance(data, np.ndarray | np.generic):
            self.add(data.tolist(), place, round)
        elif isinstance(data, Integral) and abs(whole := int(data)) > KEY_SIZE:
            self._rows.append((place * _SPACING + 1 & _BITS, round, 1.0 + whole % KEY_SIZE))
        elif isinstance(data, Real):
            self.add(float(data), place, round)
        elif isinstance(data, str):
            self.has_text = True
        else:
            for key, part in _named_parts(data):
                self.add(part, _within(place, _label(key)), round)

    def numbers(self) -> Numbers:
        slots, rounds, values = zip(*self._rows, strict=True) if self._rows else ((), (), ())
        return Numbers(np.array(slots, np.uint64), np.array(rounds, np.int64), np.array(values, float))


def _named_parts(data: Any) -> Any:
    if isinstance(data, Mapping):
        return data.items()
    if is_dataclass(data):
        return ((field.name, getattr(data, field.name)) for field in fields(data))
    if isinstance(data, BaseModel):
        return data
    return data.to_dict().items() if hasattr(data, "to_dict") else ()


def _place(message: Heard) -> int:
    place = _label(message.round is None, message.sender, message.receiver, message.topic)
    if message.topic != TOPIC or message.step is None:
        return int(_within(place, message.sent_round))
    return int(_within(_within(place, _question(message.payload)), message.step))


def _question(payload: Any) -> int:
    """A run of one average does not number it."""
    if type(payload) is not Packet:
        return int(getattr(payload, "number", 1))
    layout: Any = payload.format.dtype.fields
    field = layout.get("number")
    return int.from_bytes(payload.data[field[1] : field[1] + field[0].itemsize], "little") if field else 1


def _unpacked(places: Slots, rounds: Integers, records: np.ndarray) -> Numbers:
    columns, whole = _columns(records.dtype)
    values = np.column_stack([records[name] for name in records.dtype.names or ()]).astype(float)
    slots = (places[:, None] + columns) * np.uint64(_SPACING)
    slots += whole & (abs(values) > KEY_SIZE)
    return Numbers(slots.ravel(), np.repeat(rounds, len(columns)), values.ravel())


@lru_cache(64)
def _columns(dtype: np.dtype[Any]) -> tuple[Slots, Mask]:
    """A label for each number of a record, and whether that is an integer."""
    columns = [
        (_label(name, k), dtype[name].base.kind in "iu")
        for name in dtype.names or ()
        for k in range(int(np.prod(dtype[name].shape)))
    ]
    labels, whole = zip(*columns, strict=True)
    return np.array(labels, np.uint64), np.array(whole)


def _joined(parts: list[Numbers]) -> Numbers:
    slots, rounds, values = map(np.concatenate, zip(*parts, strict=True))
    if (strange := ~np.isfinite(values)).any():
        kinds = np.select([values[strange] > 0, values[strange] < 0], [2, 4], 6)
        slots[strange] += kinds.astype(np.uint64)
        values[strange] = 1.0
    there = values != 0
    return Numbers(slots[there], rounds[there], values[there])


def _within(place: Any, part: Any) -> Any:
    """Of integers, or of arrays of them."""
    place = (place + part + 2) * _MIX & _BITS
    return place ^ place >> 29


@lru_cache(2**16)
def _label(*names: object) -> int:
    return derive_key(0, *names)
