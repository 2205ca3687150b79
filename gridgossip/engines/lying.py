"""Telling lies: in single messages for the events engine, and in the calendar for the compiled loop."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridgossip import jit
from gridgossip.arrays import Floats, Integers
from gridgossip.engines.packets import Format, Packet
from gridgossip.errors import InputError
from gridgossip.networks import payloads
from gridgossip.networks.clock import to_ns
from gridgossip.networks.fate import Record, Records
from gridgossip.networks.lies import ABSURD, COMPILED_KINDS, EVERY, Lie, distort
from gridgossip.networks.messages import Message, pack
from gridgossip.networks.network import Network

_ALL = -1  # in place of a position
_LIE = np.dtype(
    [(name, "i8") for name in ("kind", "start", "end", "position", "first", "last", "met", "told")]
    + [("size", "f8"), ("key", "u8")],
    align=True,
)


def check_fields(lies: Sequence[Lie], format: Format) -> None:
    """Refuse, before a run whose messages all have this format, a lie that could never be told."""
    for lie in lies:
        places, position = _places(lie, format)
        if len(places) <= max(position, 0) and not lie.function:
            lie.fields_met = list(format.open_to_lies)
            raise lie.missing_number()


def _places(lie: Lie, format: Format) -> tuple[list[tuple[int, int, int]], int]:
    """The words among which a lie picks, and the position of its own among those that are sent."""
    if isinstance(lie.field, str) and lie.field != EVERY:
        return format.open_to_lies.get(lie.field, []), _ALL
    everywhere = [place for places in format.open_to_lies.values() for place in places]
    return everywhere, _ALL if lie.field == EVERY else int(lie.field or 0)


class Teller:
    """Changes messages as they leave."""

    def __init__(self, network: Network) -> None:
        self._network, self._lies = network, defaultdict[int, list[Lie]](list)
        for lie in network.lies:
            for link in lie.links:
                self._lies[link].append(lie)
        self._distort = jit.compiled(distort, 0, 0.0, 0.0, np.uint64(0), 0, 0)
        self._given = defaultdict[tuple[Lie, int, str], deque[tuple[int, dict[Any, Any]]]](deque)
        self._words: dict[tuple[Lie, Format], tuple[list[tuple[int, int, int]], int]] = {}

    def __call__(self, message: Message) -> bool:
        """Tell the lies that cover a message, and return whether its receiver will accept it.

        The message must have its sequence number. In lockstep it is one of those within a frame.
        """
        now, last, sent = (
            self._network.clock.now,
            None,
            message.payload if self._network.lies.checked else None,
        )
        for lie in self._lies.get(message.link, ()):
            if lie.kind == "replay" and (lie.end is None or now < lie.end):
                self._remember(lie, message)
            if lie.covers(now):
                lie.met += 1
                if self._tell(lie, message):
                    lie.told, last = lie.told + 1, lie
                    message.lie = f"{message.lie}, {lie.label}" if message.lie else lie.label
                elif lie.met < 100:
                    lie.fields_met = list(dict.fromkeys([*lie.fields_met, *_field_names(message)]))
        if last and self._network.lies.checked:
            numbers, true = (payloads.chosen(payload, EVERY) for payload in (message.payload, sent))
            if any(not abs(x) < ABSURD and abs(true.get(place, 0)) < ABSURD for place, x in numbers.items()):
                last.discarded += 1
                return False
        return True

    def _tell(self, lie: Lie, message: Message) -> bool:
        numbers = self._chosen(lie, message)
        if lie.function:
            said = lie.function(pack(message.payload, None)[0], self._network.time)
            if not isinstance(said, Real):
                return _replace(lie, message, said)
            numbers = {place: float(said) for place, x in numbers.items() if not math.isnan(x)} or numbers
        elif lie.kind == "replay":
            _, old = self._given[lie, message.link, message.topic][0]
            pairs = zip(numbers.items(), old.values(), strict=False)
            numbers |= {place: y for (place, x), y in pairs if not (math.isnan(x) or math.isnan(y))}
        else:
            kind, key = COMPILED_KINDS.index(lie.kind), self._network.links.state["key"][message.link]
            key ^= np.uint64(lie.key)
            numbers = {
                place: self._distort(kind, lie.size, float(x), key, message.sequence, k)
                for k, (place, x) in enumerate(numbers.items())
            }
        if numbers and isinstance(message, Packet):
            words = np.frombuffer(message.data).copy()
            words[list(numbers)] = list(numbers.values())
            message.data = words.tobytes()
        elif numbers:
            message.payload = payloads.changed(message.payload, numbers)
        return bool(numbers)

    def _chosen(self, lie: Lie, message: Message) -> dict[Any, Any]:
        """The numbers that the lie is about, each by its place in the message."""
        if not isinstance(message, Packet):
            return payloads.chosen(
                message.payload, lie.field, self._network.lies.spared.get(message.topic, 0)
            )
        if (lie, message.format) not in self._words:
            self._words[lie, message.format] = _places(lie, message.format)
        places, position = self._words[lie, message.format]
        data = memoryview(message.data)
        floats, halves = data.cast("d"), data.cast("i")
        sent = [word for word, length_at, index in places if length_at < 0 or index < halves[length_at // 4]]
        return {word: floats[word] for word in (sent if position == _ALL else sent[position : position + 1])}

    def _remember(self, lie: Lie, message: Message) -> None:
        """Keep at the front what the link had last been given `replay` ago, or else its first."""
        now, given = self._network.clock.now, self._given[lie, message.link, message.topic]
        given.append((now, self._chosen(lie, message)))
        while len(given) > 1 and (given[1][0] <= now - to_ns(lie.size) or not given[0][1]):
            given.popleft()


def _field_names(message: Message) -> list[str]:
    if isinstance(message, Packet):
        return list(message.format.open_to_lies)
    return payloads.field_names(message.payload)


def _replace(lie: Lie, message: Message, said: Any) -> bool:
    """Put in the payload that a lie's function returned. Of step functions, only what any lie may change."""
    try:
        if said is None and message.payload is not None:
            raise ValueError
        if not isinstance(message, Packet):
            message.payload = pack(said, None)[0]
            return True
        format, words = message.format, np.frombuffer(message.data).copy()
        reach = [word for places in format.open_to_lies.values() for word, *_ in places]
        reach = [word for word in reach if not math.isnan(words[word])]
        words[reach] = np.frombuffer(format.encode(said))[reach]
        message.data = format.pack(words.tobytes())[0]
    except (TypeError, ValueError):
        raise InputError(
            f"network.lies: the function on {lie.target} returned {said!r:.60}. "
            "Return a number, or a payload of the same form as it was given."
        ) from None
    return True


class LieTable(NamedTuple):
    """The lies of the compiled kinds, as the loop holds them."""

    lies: Records
    covered: NDArray[np.bool_]
    """By link and lie."""
    places: Integers


def table_of(lies: Sequence[Lie], format: Format, wires: Integers) -> LieTable:
    records, covered = np.zeros(len(lies), _LIE), np.zeros((len(wires), len(lies)), bool)
    everywhere: list[tuple[int, int, int]] = []
    for k, lie in enumerate(lies):
        places, position = _places(lie, format)
        lie.fields_met = list(format.open_to_lies)
        span = min(lie.start, 2**62), min(lie.end or 2**62, 2**62)
        rows = len(everywhere), len(everywhere) + len(places)
        records[k] = (
            COMPILED_KINDS.index(lie.kind),
            *span,
            position,
            *rows,
            lie.met,
            lie.told,
            lie.size,
            lie.key,
        )
        covered[:, k] = np.isin(wires, lie.links)
        everywhere += places
    return LieTable(records, covered, np.array(everywhere, np.int64).reshape(-1, 3))


def count_told(table: LieTable, lies: Sequence[Lie]) -> None:
    for lie, (met, told) in zip(lies, table.lies[["met", "told"]].tolist(), strict=True):
        lie.met, lie.told = met, told


def tell(table: LieTable, k: int, link: Record, now: int, words: Integers, floats: Floats) -> None:
    """In compiled code, change the message that `words` and `floats` both start with."""
    for number in range(len(table.lies)):
        lie = table.lies[number]
        if not (table.covered[k, number] and lie.start <= now < lie.end):
            continue
        sent = changed = 0
        for row in range(lie.first, lie.last):
            word, length_at, index = table.places[row, 0], table.places[row, 1], table.places[row, 2]
            if length_at >= 0 and index >= (words[length_at // 8] >> (8 * (length_at % 8))) & 0xFFFFFFFF:
                continue
            if lie.position == _ALL or lie.position == sent:
                floats[word] = distort(
                    lie.kind, lie.size, floats[word], link.key ^ lie.key, link.sent, changed
                )
                changed += 1
            sent += 1
        lie.met += 1
        lie.told += changed > 0
