"""The textbook auxiliary problem principle, with the defaults of PowerModelsADA."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any

from gridgossip.agents.area import Area
from gridgossip.protocols.opf.admm import Admm, average_and_price


class App(Admm):
    """An area pays β‖s − s₀‖²/2 + γ·sᵀ(s₀ − s₀′) + λᵀs, where s₀ and s₀′ are the two last copies.

    Then λ grows by α(s − s′). At the usual β = 2α and γ = α, that is ADMM with twice the penalty.
    """

    @staticmethod
    def iterate(area: Area, params: Any) -> Iterator[None]:
        return average_and_price(area, repeat(2 * params.alpha))
