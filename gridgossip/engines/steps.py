"""An algorithm as step functions: what it declares, and what the engines supply to it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
from pydantic import BaseModel

from gridgossip import jit
from gridgossip.engines.fields import Fields

Record: TypeAlias = Any
"""An agent's `me`, a link, a message or the parameters. Its attributes are the fields that were declared."""


class Supplied(Fields):
    """On every `me`."""

    round: int
    degree: np.int32
    out_degree: np.int32
    count: np.int32
    done: bool
    _stream: np.uint64


class SuppliedOnLinks(Fields):
    """On every link, besides `heard` and `out`."""

    weight: float
    age: int
    degree: np.int32
    latency: np.int32
    fresh: bool
    known: bool
    silent: bool
    incoming: bool
    outgoing: bool
    absent: bool
    _newest: int


def do_nothing(me: Record, links: Any, params: Record) -> None:
    pass


def say_nothing(me: Record, link: Record, params: Record) -> None:
    link.silent = True


def measure_nothing(agents: Any) -> None:
    pass


@dataclass(frozen=True, kw_only=True)
class Steps:
    """One algorithm, from one agent's point of view."""

    state: type[Fields] = Fields
    link: type[Fields] = Fields
    message: type[Fields] = Fields
    start: Callable[[Record, Any, Record], None] = do_nothing
    step: Callable[[Record, Any, Record], None] = do_nothing
    send: Callable[[Record, Record, Record], None] = say_nothing
    meter: Callable[[Any], None] = measure_nothing
    """The simulator's part: before each tick it reads the agents, and sets what their meters show."""
    lingers: bool = False
    """Whether an agent that is done still steps and sends, as it must to answer laggards."""
    spares_heard: bool = False
    """Whether they never write to `link.heard`, so that only the entries in use need to be copied there."""
    always_compiled: bool = False
    """Whether the events engine compiles them too, once a run has proved long enough to be worth it."""

    @cached_property
    def attributes(self) -> set[str]:
        """The names of all fields and parameters that the agents' functions may use."""
        return jit.attributes_used(self.start, self.step, self.send)

    def parameters(self, params: Any) -> np.ndarray:
        """Those that the functions use, as one record. Others would only make it compile again."""
        record = _record(params, self.attributes)
        return record.reshape(1)


def _record(params: Any, names: set[str]) -> np.ndarray:
    values = {}
    for name in sorted(names & {*vars(params), *_properties(type(params))}):
        value = getattr(params, name)
        value = _record(value, names) if isinstance(value, BaseModel | SimpleNamespace) else _numbers(value)
        if value is not None:
            values[name] = value
    parts: list[Any] = [(name, value.dtype, value.shape) for name, value in values.items()]
    record = np.zeros((), np.dtype(parts or [("_nothing", np.int64)], align=True))
    for name, value in values.items():
        record[name] = value
    return record


def _properties(kind: type) -> set[str]:
    return {name for base in kind.__mro__ for name, each in vars(base).items() if isinstance(each, property)}


def _numbers(value: Any) -> np.ndarray | None:
    """None for what compiled code cannot hold. A function that does use it then runs as plain Python."""
    try:
        array = np.array(value)
    except ValueError:
        return None
    return array if array.size and array.dtype.kind in "bifU" and not isinstance(value, Mapping) else None


def uniform(me: Record) -> float:
    """A draw between 0 and 1 from the agent's private stream, which the seed fixes."""
    # SplitMix64. The masks make Python's integers wrap as compiled ones do.
    me._stream = (me._stream + 0x9E3779B97F4A7C15) & 0xFFFFFFFFFFFFFFFF
    bits = me._stream
    bits = ((bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9) & 0xFFFFFFFFFFFFFFFF
    bits = ((bits ^ (bits >> 27)) * 0x94D049BB133111EB) & 0xFFFFFFFFFFFFFFFF
    return float((((bits ^ (bits >> 31)) >> 12) + 0.5) / 4503599627370496.0)


def normal(me: Record) -> float:
    """A draw of mean 0 and deviation 1 from the agent's private stream."""
    return math.sqrt(-2 * math.log(uniform(me))) * math.cos(2 * math.pi * uniform(me))  # Box-Muller


def laplace(me: Record) -> float:
    """A Laplace draw of mean 0 and scale 1 from the agent's private stream."""
    draw = uniform(me)
    return math.log(2 * draw) if draw < 0.5 else -math.log(2 - 2 * draw)
