"""The settings of a link in a scenario."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from gridgossip.errors import InputError
from gridgossip.inputs.durations import Seconds, Share
from gridgossip.inputs.schema import Count, Number, Positive, Section
from gridgossip.inputs.tables import Column, InService
from gridgossip.inputs.traces import LONGEST_S, read_trace

_BITS_IN = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9}


def _bit_rate(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if match := re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(?:([kKMG]?)(?:bit/s|bps|b/s))?\s*", value):
        return float(match[1]) * _BITS_IN[(match[2] or "").replace("K", "k")]
    raise InputError(f"{value!r} is not a bandwidth. Write it as 9600 (bits a second), 64kbit/s or 1Mbit/s.")


Time = Annotated[Seconds, Field(le=LONGEST_S)]
Period = Annotated[Time, Field(ge=1e-6)]
Bandwidth = Annotated[Number, Field(ge=1), BeforeValidator(_bit_rate), Column("bit/s")]


class LinkSettings(Section):
    """How a link treats messages. In `[network]` these hold for every link."""

    delay: Annotated[Time, Column("s", ("latency",))] = 0.0
    """The latency that every message has."""
    jitter: Time = 0.0
    """The scale of a random extra latency: its upper end, mean or median."""
    distribution: Literal["uniform", "exponential", "lognormal"] = "uniform"
    """The distribution of that extra latency."""
    sigma: Annotated[Positive, Field(le=3)] = 0.5
    """The deviation of the logarithm, for `lognormal`."""
    loss: Annotated[Share, Column(aliases=("packet_loss", "loss_rate", "loss_probability"))] = 0.0
    """The chance that a message is lost, outside a burst."""
    burst_start: Share = 0.0
    """The chance, at each message, that a burst of loss begins."""
    burst_length: Annotated[Number, Field(ge=1)] = 10.0
    """The mean length of a burst, in messages."""
    burst_loss: Share = 1.0
    """The chance that a message is lost within a burst."""
    duplicate: Share = 0.0
    """The chance that a message arrives twice."""
    reorder: Share = 0.0
    """The chance that a message is held back, so that later ones pass it."""
    reorder_delay: Time | None = None
    """How long it is held back. By default, three periods."""
    bandwidth: Bandwidth | None = None
    """Bits a second in each direction. Messages queue for it."""
    queue: Count = 100
    """The messages that may wait for the bandwidth. More are lost."""
    quantum: Positive | None = None
    """Round the values in a message to multiples of this."""
    mean_uptime: Period | None = None
    """The mean time until the link fails at random."""
    mean_downtime: Period = 1.0
    """The mean time that a repair takes."""


class Edge(LinkSettings):
    source: str
    target: str
    in_service: InService = True


class TracedLinkSettings(LinkSettings):
    """With the keys that only a scenario can give, and no table of edges."""

    trace: Annotated[Any, BeforeValidator(lambda source: None if source is None else read_trace(source))] = (
        None
    )
    """Measured delays and losses, in place of those above: a table, `ping`'s output or a message log."""
    trace_offset: Time | None = None
    """Where a link starts in the trace: a count of rows, or a duration if it has times. By default seeded."""
