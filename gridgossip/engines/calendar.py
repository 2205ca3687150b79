"""Where the compiled loop keeps messages on their way, and how it puts them there.

The calendar has a slot for each coming tick, and in it a row for each link. An agent reads only the newest
message of a link, so a later one may overwrite an earlier one that is due at the same tick. A row is a stamp
and then the message's words. The stamp holds the sequence number, and how many messages are due.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridgossip.arrays import Floats, Integers
from gridgossip.engines.lying import LieTable, tell
from gridgossip.engines.overhearing import Overheard, write_down
from gridgossip.engines.packets import BAD_LENGTH, Format
from gridgossip.errors import InputError
from gridgossip.jit.intrinsics import LANES, copy, copy_masked
from gridgossip.networks.fate import ARRIVES, DRAWS, NO_COPY, Records, fate, ticks_until_used
from gridgossip.networks.messages import NUMBER_BYTES
from gridgossip.networks.randomness import draw_pair

COUNTS = ("sent", "delivered", "lost", "duplicated", "bytes")
SENT, DELIVERED, LOST, DUPLICATED, BYTES = range(5)

UNSENT = 2**32 - 1  # in place of a row

_WIDE = 128  # words. Up to there, masking a whole message is faster than copying the entries in use

COUNT_BITS = 16
COUNT_MASK = 2**COUNT_BITS - 1


class Mail(NamedTuple):
    """The tables are flat, as compiled code is faster with rows of a constant width."""

    calendar: Integers
    """It ends in a spare row, which takes the messages that are lost."""
    words: Integers
    """The links' records, which start with `heard` and `out`."""
    written: NDArray[np.bool_]
    """For each link, whether `out` is to be sent in this tick."""
    alive: NDArray[np.bool_]
    """Whether its sender is."""
    opposite: NDArray[np.uint32]
    counts: Integers
    slots: int
    period: int


class Layout(NamedTuple):
    """Of a link's record and its messages, in words. `Format` explains the rest."""

    link: int
    width: int
    head: int
    least_size: int
    lengths_from: int
    """The first word that holds the length of an array."""
    packing: int
    """Which of `PACKERS` copies it."""


class Trimming(NamedTuple):
    """Which bits of a message are sent. Lengths seldom change, so the answer for the last ones is kept."""

    arrays: Integers
    length_bits: Integers
    lengths: Integers
    mask: Integers
    size: Integers


class PlainLinks(NamedTuple):
    """Links with only delay, uniform jitter and independent loss, laid out to draw many fates at a time."""

    keys: NDArray[np.uint64]
    sent: Integers
    loss: Floats
    """Above 1 while a link is down."""
    ticks: NDArray[np.uint32]
    """That a message takes, if no link has jitter. The next two are then empty."""
    delay: Floats
    jitter: Floats
    due: NDArray[np.uint32]


class AnyLinks(NamedTuple):
    floats: Floats
    """The calendar once more."""
    wires: Integers
    links: Records
    channels: Records
    traces: Integers
    quanta: Floats
    """By channel."""
    inexact: Integers
    layout: Layout
    lies: LieTable
    overheard: Overheard


def draw_plain_fates(mail: Mail, plain: PlainLinks, tick: int) -> None:
    """Find the calendar's row for each message. This is `fate` in a form that vectorises."""
    count, slot, sent, lost = len(mail.written), tick % mail.slots, 0, 0
    for k in range(count):
        speaks = mail.written[k] & mail.alive[k]
        plain.sent[k] += speaks
        chance, draw = draw_pair(plain.keys[k], plain.sent[k] * DRAWS)
        if len(plain.jitter):
            latency = plain.delay[k] + np.floor(plain.jitter[k] * draw)
            due = slot + (math.ceil(latency / mail.period) or 1)
        else:
            due = slot + plain.ticks[k]
        due -= mail.slots * (due >= mail.slots)
        arrives = speaks & (chance >= plain.loss[k])
        plain.due[k] = due * count + mail.opposite[k] if arrives else mail.slots * count if speaks else UNSENT
        sent += speaks
        lost += speaks & ~arrives
    mail.counts[SENT] += sent
    mail.counts[LOST] += lost


def post_on_any_links(mail: Mail, trimming: Trimming, any_links: AnyLinks, tick: int) -> None:
    """Draw each message's fate and put it in the calendar. It is compiled once, for all step functions."""
    count, layout, counts = len(mail.written), any_links.layout, mail.counts
    for k in range(count):
        if not (mail.written[k] and mail.alive[k]):
            continue
        wire = any_links.wires[k]
        link = any_links.links[wire]
        outcome, latency, copy_latency = fate(
            link, any_links.channels[link.channel], any_links.traces, tick * mail.period
        )
        counts[LOST] += outcome != ARRIVES
        for repeat in range(1 + (copy_latency != NO_COPY)):
            latency = copy_latency if repeat else latency
            due = (tick + ticks_until_used(latency, mail.period)) % mail.slots
            row = due * count + mail.opposite[k] if outcome == ARRIVES else mail.slots * count
            first = stamp(mail.calendar, row, link.sent, layout.width)
            size = _pack(mail.calendar, first, mail.words, k * layout.link + layout.width, layout, trimming)
            counts[BYTES] += size
            counts[SENT] += 1
            counts[DUPLICATED] += repeat
            quantum = any_links.quanta[link.channel]
            if quantum:
                numbers = any_links.floats[first:]
                for word in any_links.inexact:
                    numbers[word] = np.rint(numbers[word] / quantum) * quantum
            if len(any_links.lies.lies):
                tell(
                    any_links.lies,
                    k,
                    link,
                    tick * mail.period,
                    mail.calendar[first:],
                    any_links.floats[first:],
                )
            if any_links.overheard.round_at[k] >= 0:
                facts = wire, tick, link.sent, outcome, latency, size
                write_down(any_links.overheard, k, facts, mail.calendar[first:])


def stamp(calendar: Integers, row: int, sequence: int, width: int) -> int:
    """Count one more message in a row, and return where its words go."""
    place = row * (1 + width)
    at = np.uint64(place)  # compiled code tests a signed index for being negative
    calendar[at] = (sequence << COUNT_BITS) | ((calendar[at] + 1) & COUNT_MASK)
    return place + 1


def copy_whole(
    target: Integers, place: int, source: Integers, start: int, layout: Layout, _: Trimming
) -> int:
    """Copy a message and return its size in bytes, as the next two do for one whose arrays have lengths."""
    copy(target, place, source, start, layout.width)
    return layout.least_size


def _copy_masked(
    target: Integers, place: int, source: Integers, start: int, layout: Layout, trimming: Trimming
) -> int:
    changed = 0
    for k in range(layout.lengths_from, layout.head):
        word = np.uint64(k)
        changed |= (source[np.uint64(start + k)] ^ trimming.lengths[word]) & trimming.length_bits[word]
    if changed:
        _trim(source[start:], layout, trimming)
    for k in range(0, layout.width - LANES, LANES):
        copy_masked(target, place + k, source, start + k, trimming.mask, k)
    last = layout.width - LANES  # these may overlap the ones before
    copy_masked(target, place + last, source, start + last, trimming.mask, last)
    return trimming.size[0]  # type: ignore[no-any-return]


def copy_used(
    target: Integers, place: int, source: Integers, start: int, layout: Layout, trimming: Trimming
) -> int:
    """It copies only what is in use, and clears what the last message left."""
    size, old, new = layout.least_size, target[place:], source[start:]
    for array in trimming.arrays:
        first, length = array[0], _length(new, array)
        size += NUMBER_BYTES * length
        for k in range(length, _length(old, array)):
            old[np.uint64(first + k)] = 0
        copy(old, first, new, first, length)
    copy(old, 0, new, 0, layout.head)
    return size


PACKERS: tuple[Callable[..., int], ...] = copy_whole, _copy_masked, copy_used
_WHOLE, _MASKED, _USED = range(3)


def _pack(
    target: Integers, place: int, source: Integers, start: int, layout: Layout, trimming: Trimming
) -> int:
    if layout.packing == _WHOLE:
        return copy_whole(target, place, source, start, layout, trimming)
    if layout.packing == _MASKED:
        return _copy_masked(target, place, source, start, layout, trimming)
    return copy_used(target, place, source, start, layout, trimming)


def _length(message: Integers, array: Integers) -> int:
    byte, capacity = np.uint64(array[1]), array[2]
    length = (message[byte >> 3] >> (8 * (array[1] & 7))) & 0xFFFFFFFF  # it takes half a word
    if length > capacity:
        raise InputError(BAD_LENGTH)
    return length  # type: ignore[no-any-return]


def _trim(message: Integers, layout: Layout, trimming: Trimming) -> None:
    trimming.size[0] = layout.least_size
    copy(trimming.lengths, 0, message, 0, layout.head)
    for array in trimming.arrays:
        first, length, capacity = array[0], _length(message, array), array[2]
        trimming.size[0] += NUMBER_BYTES * length
        for k in range(capacity):
            trimming.mask[first + k] = -1 if k < length else 0


def layout_of(format: Format, link_bytes: int) -> Layout:
    packing = _WHOLE if not len(format.arrays) else _MASKED if LANES <= format.width <= _WIDE else _USED
    lengths_from = int(format.arrays[:, 1].min(initial=8 * format.head)) // 8
    return Layout(link_bytes // 8, format.width, format.head, format.least_size, lengths_from, packing)


def trimming_of(format: Format) -> Trimming:
    """It starts as for arrays that are full."""
    bits = np.zeros(2 * format.width, np.int32)
    bits[format.arrays[:, 1] // 4] = -1
    lengths = np.frombuffer(format.blank.tobytes(), np.int64).copy()
    size = format.least_size + NUMBER_BYTES * format.arrays[:, 2].sum()
    return Trimming(format.arrays, bits.view(np.int64), lengths, np.full(format.width, -1), np.array([size]))
