"""Where the compiled loop keeps messages on their way, and how it puts them there.

The calendar has a slot for each coming tick, and in it a row for each link. An agent reads only the newest
message of a link, so a later one may overwrite an earlier one that is due at the same tick. A row is a stamp
and then the message's words. The stamp holds the sequence number, and how many messages are due.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridgossip.arrays import Floats, Integers
from gridgossip.engines.lying import LieTable, tell
from gridgossip.engines.overhearing import Overheard, write_down
from gridgossip.engines.packets import BAD_LENGTH, Format
from gridgossip.errors import InputError
from gridgossip.networks.fate import ARRIVES, DRAWS, NO_COPY, Records, fate, ticks_until_used
from gridgossip.networks.messages import NUMBER_BYTES
from gridgossip.networks.randomness import draw_pair

COUNTS = ("sent", "delivered", "lost", "duplicated", "bytes")
SENT, DELIVERED, LOST, DUPLICATED, BYTES = range(5)

UNSENT = 2**32 - 1  # in place of a row

WIDE = 128  # words. Below that, a message is copied fastest as a whole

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


def draw_plain_fates(mail: Mail, plain: PlainLinks, slot: int) -> None:
    """Find the calendar's row for each message. This is `fate` with no branch, so that it vectorises."""
    count, sent, lost = len(mail.written), 0, 0
    for k in range(count):
        speaks = mail.written[k] & mail.alive[k]
        plain.sent[k] += speaks
        chance, draw = draw_pair(plain.keys[k], plain.sent[k] * DRAWS)
        latency = plain.delay[k] + np.floor(plain.jitter[k] * draw)
        due = slot + max(1, math.ceil(latency / mail.period))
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
        for copy in range(1 + (copy_latency != NO_COPY)):
            latency = copy_latency if copy else latency
            due = (tick + ticks_until_used(latency, mail.period)) % mail.slots
            row = due * count + mail.opposite[k] if outcome == ARRIVES else mail.slots * count
            size = post(mail.calendar, row, link.sent, mail.words, k, layout, trimming)
            first = row * (1 + layout.width) + 1
            counts[BYTES] += size
            counts[SENT] += 1
            counts[DUPLICATED] += copy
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


def post(
    calendar: Integers,
    row: int,
    sequence: int,
    words: Integers,
    link: int,
    layout: Layout,
    trimming: Trimming,
) -> int:
    """Copy what was written on a link into a row of the calendar, and return its size in bytes."""
    # Unsigned, since compiled code tests any other index for being negative.
    out, place = np.uint64(link * layout.link + layout.width), np.uint64(row * (1 + layout.width))
    calendar[place] = (sequence << COUNT_BITS) | ((calendar[place] + 1) & COUNT_MASK)
    if layout.head == layout.width:
        for k in range(layout.width):
            calendar[place + np.uint64(1 + k)] = words[out + np.uint64(k)]
        return layout.least_size

    if layout.width > WIDE:
        return copy_used(calendar, place + np.uint64(1), words, out, layout, trimming)

    changed = 0
    for k in range(layout.head):
        changed |= (words[out + np.uint64(k)] ^ trimming.lengths[k]) & trimming.length_bits[k]
    if changed:
        _trim(words[out:], layout, trimming)
    for k in range(layout.width):
        calendar[place + np.uint64(1 + k)] = words[out + np.uint64(k)] & trimming.mask[k]
    return int(trimming.size[0])


def copy_used(
    target: Integers, place: Any, source: Integers, start: Any, layout: Layout, trimming: Trimming
) -> int:
    """Copy what is in use of a wide message, clear what the last one left, and return its size."""
    size, old, new = layout.least_size, target[place:], source[start:]
    for array in trimming.arrays:
        first, length = array[0], _length(new, array)
        size += NUMBER_BYTES * length
        for k in range(length):
            old[np.uint64(first + k)] = new[np.uint64(first + k)]
        for k in range(length, _length(old, array)):
            old[np.uint64(first + k)] = 0
    for k in range(layout.head):
        old[k] = new[k]
    return size


def _length(message: Integers, array: Integers) -> int:
    byte, capacity = np.uint64(array[1]), array[2]
    length = (message[byte >> 3] >> (8 * (array[1] & 7))) & 0xFFFFFFFF  # it takes half a word
    if length > capacity:
        raise InputError(BAD_LENGTH)
    return int(length)


def _trim(message: Integers, layout: Layout, trimming: Trimming) -> None:
    trimming.size[0] = layout.least_size
    for k in range(layout.head):
        trimming.lengths[k] = message[k]
    for array in trimming.arrays:
        first, length, capacity = array[0], _length(message, array), array[2]
        trimming.size[0] += NUMBER_BYTES * length
        for k in range(capacity):
            trimming.mask[first + k] = -1 if k < length else 0


def trimming_of(format: Format) -> Trimming:
    """It starts as for arrays that are full."""
    bits = np.zeros(2 * format.width, np.int32)
    bits[format.arrays[:, 1] // 4] = -1
    lengths = np.frombuffer(format.blank.tobytes(), np.int64).copy()
    size = format.least_size + NUMBER_BYTES * format.arrays[:, 2].sum()
    return Trimming(format.arrays, bits.view(np.int64), lengths, np.full(format.width, -1), np.array([size]))
