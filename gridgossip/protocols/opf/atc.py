"""Textbook analytical target cascading, with the defaults of PowerModelsADA."""

from collections.abc import Iterator
from typing import Any

from gridgossip.agents.area import Area
from gridgossip.protocols.opf.admm import Admm, average_and_price

_LARGEST_BETA = 1e6


class Atc(Admm):
    """ADMM whose penalty 2β² grows from round to round. That forces agreement, but not on the optimum."""

    def defaults(self) -> dict[str, Any]:
        return super().defaults() | {"alpha": 1.05}

    @staticmethod
    def iterate(area: Area, params: Any) -> Iterator[None]:
        return average_and_price(area, _growing_penalties(params.alpha))


def _growing_penalties(growth: float) -> Iterator[float]:
    beta = 1.0
    while True:
        yield 2 * beta**2
        if beta <= _LARGEST_BETA:
            beta *= growth
