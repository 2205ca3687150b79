"""The `[system]` of a consensus: the agents' values."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from gridgossip.errors import InputError
from gridgossip.inputs.case import Case
from gridgossip.inputs.schema import Count, Section
from gridgossip.inputs.tables import read_values
from gridgossip.networks.network import MAX_AGENTS


def _read(source: Any) -> Any:
    values = read_values(source)
    if len(values) > MAX_AGENTS:
        raise InputError(f"it has {len(values):,} agents. Give from 1 to {MAX_AGENTS:,}.")
    return values


class ConsensusSystem(Section):
    alternatives = (("values",), ("agents",), ("case",))

    values: Annotated[dict[str, float | list[float]], BeforeValidator(_read)] | None = None
    """Each agent's number or vector: a list, a table by name, or a file."""
    agents: Annotated[Count, Field(le=MAX_AGENTS)] | None = None
    """This many agents, with seeded values uniform on 0 to 100."""
    case: Case | None = None
    """An agent for each bus of this grid, holding its load in MW."""
