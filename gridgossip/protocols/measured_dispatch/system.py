"""The `[system]` of the measured-dispatch protocol."""

from typing import Annotated

from pydantic import Field

from gridgossip.inputs.durations import Seconds
from gridgossip.inputs.schema import Positive, Section
from gridgossip.protocols.real_time.system import MarketSystem

Duration = Annotated[Seconds, Field(le=1e8)]


class Outage(Section):
    line: str
    """The line that goes out for good, with all its circuits. "42-49#2" is one circuit."""
    at: Duration = 0.0
    """When."""


class MeasuredSystem(MarketSystem):
    outages: list[Outage] = []
    """Lines that go out without the ISO being told."""
    model_errors: dict[str, Annotated[Positive, Field(ge=1e-6, le=1e6)]] = {}
    """By line, the impedance in the ISO's model as a multiple of the true one."""
