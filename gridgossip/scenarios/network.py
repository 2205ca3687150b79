"""The `[network]` table of a scenario: the graph, its links and their faults."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, PlainValidator, model_validator

from gridgossip.errors import InputError
from gridgossip.inputs.durations import parse_seconds, parse_share
from gridgossip.inputs.graphs import is_family, read_graph
from gridgossip.inputs.schema import Section, blame, one_or_more, parse
from gridgossip.scenarios.backbone import GivenBackbone
from gridgossip.scenarios.lies import LieList
from gridgossip.scenarios.links import Edge, Period, Time, TracedLinkSettings
from gridgossip.scenarios.switching import SwitchingSettings, with_direction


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
    BeforeValidator(one_or_more),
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
    return parse(TracedLinkSettings, value).model_dump(exclude_unset=True)


class NetworkSettings(TracedLinkSettings):
    graph: str | list[Any] | None = None
    """A family, a list of edges, a matrix, or a file of either. By default the protocol chooses."""
    directed: bool = False
    """Whether each edge carries messages one way only. Unless it is set, a graph's own file decides."""
    labels: dict[str, str] | None = None
    """The label of each node of `graph`, as its file gives them. Labels that name the agents are used."""
    switching: SwitchingSettings | None = None
    """Graphs that take turns, in place of `graph`. The agents know which is in force."""
    backbone: GivenBackbone = None
    """The routers and cables that carry the messages, in any form that `graph` takes."""
    sites: dict[str, str] = {}
    """The router at which each agent sits. By default, that of its own name."""
    reroute: Time = 1.0
    """How long routes take to change after a cable or a router goes down or comes back."""
    backbone_delay: Time | None = None
    """The latency of each cable that has neither a delay nor coordinates."""
    period: Period | None = None
    """The time between an agent's ticks. By default the protocol's own, usually 10 ms."""
    drift: Annotated[float | dict[str, float], PlainValidator(_drift)] = 0.0
    """How much faster or slower clocks run: a bound for seeded rates, or a rate by agent."""
    cut: Spans = []
    """Links or cables that go down: `"G1-G2@1s..5s"`, or `"G1>G2"` for one way."""
    crash: Spans = []
    """Agents or routers that go down: `"G3@2s"`."""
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
        if not isinstance(data, Mapping):
            return data
        stated = parse(_Direction, {"directed": data.get("directed")}).directed
        data = with_direction(data, stated)
        if (graph := data.get("graph")) is None or is_family(graph):
            return data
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
