"""The `[network]` table of a scenario: the graph, its links and their faults."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from gridgossip.errors import InputError
from gridgossip.inputs.durations import Seconds, Share, parse_seconds, parse_share
from gridgossip.inputs.graphs import read_graph
from gridgossip.inputs.schema import Count, Number, Positive, Section, blame, parse
from gridgossip.inputs.tables import Column, InService
from gridgossip.scenarios.lies import LieList

_BITS_IN = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9}
_LONGEST_S = 1e8  # three years, which keeps every time within 64 bits of nanoseconds


def _bit_rate(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if match := re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(?:([kKMG]?)(?:bit/s|bps|b/s))?\s*", value):
        return float(match[1]) * _BITS_IN[(match[2] or "").replace("K", "k")]
    raise InputError(f"{value!r} is not a bandwidth. Write it as 9600 (bits a second), 64kbit/s or 1Mbit/s.")


Time = Annotated[Seconds, Field(le=_LONGEST_S)]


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
    bandwidth: Annotated[Number, Field(ge=1), BeforeValidator(_bit_rate), Column("bit/s")] | None = None
    """Bits a second in each direction. Messages queue for it."""
    queue: Count = 100
    """The messages that may wait for the bandwidth. More are lost."""
    quantum: Positive | None = None
    """Round the values in a message to multiples of this."""
    mean_uptime: Annotated[Time, Field(ge=1e-6)] | None = None
    """The mean time until the link fails at random."""
    mean_downtime: Annotated[Time, Field(ge=1e-6)] = 1.0
    """The mean time that a repair takes."""


class Edge(LinkSettings):
    source: str
    target: str
    in_service: InService = True


class Span(NamedTuple):
    """A fault as users write it: `G1-G2@1s..5s`."""

    target: str
    start: float
    end: float | None

    @classmethod
    def parse(cls, text: str) -> "Span":
        target, at, times = text.rpartition("@")
        if not at:
            return cls(text.strip(), 0.0, None)
        start, _, end = (part.strip() for part in times.partition(".."))
        with blame(f"in {text!r}"):
            if not (start or end):
                raise InputError("no time follows the @. Write it as @1s..5s, or @2s for good.")
            span = cls(target.strip(), parse_seconds(start or 0), parse_seconds(end) if end else None)
            if span.end is not None and span.end <= span.start:
                raise InputError("the fault ends before it starts. Write the earlier time first.")
        return span


def _checked_span(text: str) -> str:
    # Other text after an @ may be part of a name, which only the agents can tell.
    if re.search(r"@(?:\s*|[^@]*\.\.[^@]*)$", text):
        Span.parse(text)
    return text


Spans = Annotated[
    list[Annotated[str, AfterValidator(_checked_span)]],
    BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value),
]


def _drift(value: Any) -> float | dict[str, float]:
    def rate(value: Any) -> float:
        negative = str(value).strip().startswith("-")
        size = parse_share(str(value).strip().removeprefix("-"))
        if size > 0.5:
            raise InputError(f"{value} is too much drift. The limit is 50%.")
        return -size if negative else size

    if isinstance(value, Mapping):
        return {str(name): rate(share) for name, share in value.items()}
    return abs(rate(value))


def _own_settings(value: Any) -> dict[str, Any]:
    """Only the keys given, so that the others follow the network's."""
    return parse(LinkSettings, value).model_dump(exclude_unset=True)


class NetworkSettings(LinkSettings):
    graph: str | list[Any] | None = None
    """A family, a list of edges, a matrix, or a file of either. By default the protocol chooses."""
    directed: bool = False
    """Whether each edge carries messages one way only. Unless it is set, a graph's own file decides."""
    labels: dict[str, str] | None = None
    """The label of each node of `graph`, as its file gives them. Labels that name the agents are used."""
    period: Annotated[Time, Field(ge=1e-6)] | None = None
    """The time between an agent's ticks. By default the protocol's own, usually 10 ms."""
    drift: Annotated[float | dict[str, float], PlainValidator(_drift)] = 0.0
    """How much faster or slower clocks run: a bound for seeded rates, or a rate by agent."""
    cut: Spans = []
    """Links that go down: `"G1-G2@1s..5s"`, or `"G1>G2"` for one way."""
    crash: Spans = []
    """Agents that go down: `"G3@2s"`."""
    partition: Spans = []
    """Agents that lose every link to the rest: `"G1,G2@1s..5s"`."""
    lies: LieList = []
    """False numbers in messages, applied in this order."""
    links: dict[str, Annotated[dict[str, Any], BeforeValidator(_own_settings)]] = {}
    """Settings for single links, by `"G1-G2"` or `"G1>G2"`."""

    @model_validator(mode="before")
    @classmethod
    def _read_graph(cls, data: Any) -> Any:
        """Turn a file, a table or a NetworkX graph into a list of edges, which any result can hold."""
        if not isinstance(data, Mapping) or (graph := data.get("graph")) is None:
            return data
        if isinstance(graph, str) and not re.search(r"[/\\]|\.[A-Za-z]", graph):
            return data
        stated = parse(_Direction, {"directed": data.get("directed")}).directed
        with blame("graph"):
            read = read_graph(graph, Edge, stated)
        edges = [edge for edge in read.edges if edge.pop("in_service", True)]
        labelled = any(label != node for node, label in read.labels.items())
        return {
            **data,
            # Pairs of names, or tables for the edges that have settings of their own.
            "graph": [edge if len(edge) > 2 else [edge["source"], edge["target"]] for edge in edges],
            **({"directed": True} if read.directed else {}),
            **({"labels": read.labels} if labelled else {}),
        }


class _Direction(Section):
    directed: bool | None
