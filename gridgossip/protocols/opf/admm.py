"""The textbook alternating direction method of multipliers, with the defaults of PowerModelsADA."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np

from gridgossip.agents.area import Area
from gridgossip.protocols.opf.params import MethodParams
from gridgossip.protocols.opf.protocol import OpfProtocol


class Admm(OpfProtocol[MethodParams]):
    Params = MethodParams

    def defaults(self) -> dict[str, Any]:
        return super().defaults() | {"alpha": 1000.0}

    @staticmethod
    def iterate(area: Area, params: Any) -> Iterator[None]:
        return average_and_price(area, repeat(params.alpha))

    def why_inaccurate(self) -> str:
        if self.disturbed():
            return (
                "Once a message is lost or late, the multipliers at the two ends of a tie no longer cancel. "
                'The method "scaled" is exact under such faults, and so is params.timing = "lockstep".'
            )
        return "The areas agreed before the prices had settled: lower params.alpha or params.tolerance."

    def why_unsettled(self) -> str:
        if self.disturbed():
            return 'This method counts on every message in its round. Use "scaled", or lockstep timing.'
        return 'This method needs a params.alpha that suits the case; "scaled" needs none.'


def average_and_price(area: Area, penalties: Iterator[float]) -> Iterator[None]:
    """Pull each shared value to the mean of its two copies, and charge for what they differ by."""
    edges = area.edges
    multipliers = [np.zeros_like(edge.values) for edge in edges]
    others = [edge.values.copy() for edge in edges]
    for penalty in penalties:
        pulls = [
            penalty * (edge.values + other) / 2 - multiplier
            for edge, other, multiplier in zip(edges, others, multipliers, strict=True)
        ]
        area.solve([penalty] * len(edges), pulls)
        for edge in edges:
            edge.out = edge.values
        yield
        for k, edge in enumerate(edges):
            others[k] = edge.heard if edge.fresh else others[k]
            multipliers[k] += penalty * (edge.values - others[k]) / 2
