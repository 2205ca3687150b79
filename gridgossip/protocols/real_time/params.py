"""The part of `[params]` that every real-time market has."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from gridgossip.errors import InputError
from gridgossip.protocols.base import Params

MAX_INTERVALS = 100_000


def _clocked(value: Any) -> Any:
    if value == "lockstep":
        raise InputError('a market runs by the clock, as the grid waits for no message. Use "clocked".')
    return value


class MarketParams(Params):
    timing: Annotated[Literal["clocked"], BeforeValidator(_clocked)] = "clocked"
    """A market always runs by the clock."""
