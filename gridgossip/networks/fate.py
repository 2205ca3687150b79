"""What becomes of a message: a function of the seed, the link and the sequence number.

Both engines draw it so, and therefore lose and delay the same messages.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridgossip.arrays import Integers
from gridgossip.networks.randomness import draw_pair

Record = Any  # one row of a NumPy record array, which compiled code takes by reference
Records = NDArray[Any]

DISTRIBUTIONS = ("uniform", "exponential", "lognormal")
UNIFORM, EXPONENTIAL, LOGNORMAL = range(3)

ARRIVES, DROPPED, CUT = range(3)
NO_COPY = -1  # in place of a latency
TIME, DELAY, COPY_DELAY = range(3)  # the columns of a trace

LINK = np.dtype(
    [("key", "u8"), ("sent", "i8"), ("offset", "i8"), ("channel", "u4"), ("in_burst", "?"), ("down", "?")],
    align=True,
)
CHANNEL = np.dtype(
    [
        ("delay", "i8"),
        ("jitter", "f8"),
        ("sigma", "f8"),
        ("distribution", "i8"),
        ("loss", "f8"),
        ("burst_start", "f8"),
        ("burst_end", "f8"),
        ("burst_loss", "f8"),
        ("duplicate", "f8"),
        ("reorder", "f8"),
        ("reorder_delay", "i8"),
        ("trace_start", "i8"),
        ("trace_rows", "i8"),
        ("trace_span", "i8"),
    ],
    align=True,
)

DRAWS = 8  # pairs of random numbers set aside for each message


def are_plain(channels: Records) -> bool:
    """Whether the channels have only delay, uniform jitter and independent loss."""
    return not any(
        channels[name].any() for name in ("distribution", "burst_start", "reorder", "duplicate", "trace_rows")
    )


def latency(channel: Record, draw: float, angle: float) -> int:
    """The delay plus the jitter, in nanoseconds. Only the log-normal needs the second draw."""
    if not channel.jitter:
        return int(channel.delay)
    if channel.distribution == UNIFORM:
        extra = draw
    elif channel.distribution == EXPONENTIAL:
        extra = -math.log(1 - draw)
    else:
        normal = math.sqrt(-2 * math.log(1 - draw)) * math.cos(2 * math.pi * angle)  # Box-Muller
        extra = math.exp(channel.sigma * normal)
    return int(channel.delay + int(channel.jitter * extra))


def trace_row(link: Record, channel: Record, traces: Integers, now: int) -> int:
    """The row in force at this time or, if the trace has no times, the one for the link's latest message."""
    low, high = channel.trace_start, channel.trace_start + channel.trace_rows
    if not channel.trace_span:
        return int(low + (link.offset + link.sent - 1) % channel.trace_rows)
    time = (link.offset + now) % channel.trace_span
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if traces[middle, TIME] <= time else (low, middle)
    return int(low)


def fate(link: Record, channel: Record, traces: Integers, now: int) -> tuple[int, int, int]:
    """Number the link's next message. Return its outcome, and the latencies of it and of any duplicate."""
    link.sent += 1
    first = link.sent * DRAWS
    chance, draw = draw_pair(link.key, first)
    loss = channel.loss
    if channel.burst_start > 0:
        # Gilbert-Elliott. The first message finds the chain in its stationary state.
        switch, _ = draw_pair(link.key, first + 1)
        if link.sent == 1:
            link.in_burst = switch < channel.burst_start / (channel.burst_start + channel.burst_end)
        elif switch < (channel.burst_end if link.in_burst else channel.burst_start):
            link.in_burst = not link.in_burst
        if link.in_burst:
            loss = channel.burst_loss
    outcome = max(CUT * link.down, DROPPED * (chance < loss))

    angle, copy_angle = draw_pair(link.key, first + 2) if channel.distribution == LOGNORMAL else (0.0, 0.0)
    original = latency(channel, draw, angle)
    measured = 0
    if channel.trace_rows:
        row = trace_row(link, channel, traces, now)
        if traces[row, DELAY] == NO_COPY:
            return max(outcome, DROPPED), original, NO_COPY
        measured = traces[row, DELAY]
        if traces[row, COPY_DELAY] != NO_COPY and outcome == ARRIVES:
            return outcome, original + measured, original + traces[row, COPY_DELAY]
        original += measured
    if channel.reorder > 0 and draw_pair(link.key, first + 3)[0] < channel.reorder:
        original += channel.reorder_delay
    if channel.duplicate > 0 and outcome == ARRIVES:
        chance, draw = draw_pair(link.key, first + 4)
        if chance < channel.duplicate:
            return outcome, original, latency(channel, draw, copy_angle) + measured
    return outcome, original, NO_COPY


def ticks_until_used(latency: int, period: int) -> int:
    """A message is first used at the first tick after it was sent that is not before its arrival."""
    return 1 if latency <= period else int(np.int64(np.uint64(latency + period - 1) // np.uint64(period)))


def fates(
    links: Records, channels: Records, traces: Integers, now: int, used: Integers, out: Integers
) -> None:
    """Fill a column of `out` with the sequence number and the fate of a message on each `used` link."""
    for k in range(len(used)):
        link = links[used[k]]
        out[1, k], out[2, k], out[3, k] = fate(link, channels[link.channel], traces, now)
        out[0, k] = link.sent
