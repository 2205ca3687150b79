"""What is private in a dispatch, and what is public."""

import math
from abc import abstractmethod
from typing import Any, TypeVar

from gridgossip.agents.generator import Generator
from gridgossip.grid.costs import Quadratic
from gridgossip.protocols.dispatch.fleet_params import FleetParams
from gridgossip.protocols.dispatch.system import DispatchSystem
from gridgossip.protocols.open import OpenProtocol

FleetParamsT = TypeVar("FleetParamsT", bound=FleetParams)


class DispatchSecrets(OpenProtocol[DispatchSystem, FleetParamsT]):
    generators: list[Generator]

    @abstractmethod
    def public_share(self) -> float:
        """The demand per generator, as each is told it at the start."""

    def secrets(self) -> dict[str, dict[str, float]]:
        secrets = {}
        for unit in (generator.unit for generator in self.generators):
            cost = {"a": unit.cost.a, "b": unit.cost.b} if isinstance(unit.cost, Quadratic) else {}
            limits = {"pmin": unit.pmin, "pmax": unit.pmax}
            secrets[unit.name] = cost | {name: mw for name, mw in limits.items() if math.isfinite(mw)}
        return secrets

    def public(self) -> dict[str, Any]:
        return super().public() | {"share_mw": self.public_share()}
