"""A scenario, checked and complete."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field

from gridgossip.errors import InputError
from gridgossip.inputs.schema import Section, blame, parse
from gridgossip.privacy.settings import PrivacySettings
from gridgossip.protocols.base import Params, Protocol
from gridgossip.protocols.registry import find_protocol, protocol_name
from gridgossip.scenarios.network import NetworkSettings

FORMAT = 1


class TopLevel(Section):
    format: int = FORMAT
    """The version of the file's layout."""
    description: str = ""
    """One line on what the scenario is."""
    protocol: Any
    """The algorithm to run: a built-in or installed one by name, or `"my_file.py:MyProtocol"`."""
    extends: str | None = None
    """A built-in scenario or a file to start from."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Fixes every random draw of the run."""
    system: dict[str, Any] = {}
    network: dict[str, Any] = {}
    params: dict[str, Any] = {}
    privacy: dict[str, Any] = {}


@dataclass(frozen=True)
class Scenario:
    name: str
    """The built-in's name or the file's path, for messages."""
    description: str
    protocol: str
    protocol_class: type[Protocol[Any, Any]]
    """Kept, and not looked up again, so that it travels with the scenario to another machine."""
    seed: int
    system: Section
    network: NetworkSettings
    params: Params
    privacy: PrivacySettings
    warnings: tuple[str, ...] = field(default=(), compare=False)
    """What reading it gave rise to."""

    @classmethod
    def from_dict(cls, data: dict[str, Any], name: str) -> "Scenario":
        top = parse(TopLevel, data)
        with blame("protocol"):
            protocol = find_protocol(top.protocol)
        network = parse(NetworkSettings, top.network, "network")
        return cls(
            name,
            top.description,
            protocol_name(top.protocol),
            protocol,
            top.seed,
            parse(protocol.System, top.system, "system"),
            network.model_copy(update={"period": network.period or protocol.period_s}),
            parse(protocol.Params, top.params, "params"),
            parse(PrivacySettings, top.privacy, "privacy"),
        )

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data that loads as this scenario again, with no other file."""
        head = {
            "format": FORMAT,
            "description": self.description,
            "protocol": self.protocol,
            "seed": self.seed,
        }
        tables = {"system": self.system, "network": self.network, "params": self.params}
        if self.privacy != PrivacySettings():
            tables["privacy"] = self.privacy
        return head | {
            key: _strict(table.model_dump(by_alias=True, exclude_none=True)) for key, table in tables.items()
        }


def check_format(data: dict[str, Any]) -> None:
    number = data.get("format", FORMAT)
    if number != FORMAT or isinstance(number, bool):
        raise InputError(
            f"format: this gridgossip reads format {FORMAT}, not {number!r}. Upgrade gridgossip."
        )


def _strict(data: Any) -> Any:
    if isinstance(data, dict):
        return {str(key): _strict(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_strict(value) for value in data]
    return str(data) if isinstance(data, float) and not math.isfinite(data) else data
