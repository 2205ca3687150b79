"""Relaxed ADMM on the dual. An agent with the share s sends 2ρλ − z_j to each neighbour j, and then:

    z_j ← z_j + α(m_j − z_j)                        on a new message m_j
    P   minimises cost(P) + (P − t)²/(2r)           with t = s + Σ_j z_j and r = ρ·(the live links)
    λ   = (t − P)/r

Bastianello, Carli, Schenato and Todescato, "Asynchronous distributed optimization over lossy networks via
relaxed ADMM" (2021). It stays exact under loss, delay and cuts, and serves linear costs.
"""

import math
from typing import Annotated, Any

from pydantic import Field, PositiveFloat

import gridgossip


class DualAdmm(gridgossip.SingleLoop):
    serves_linear_costs = True

    class Params(gridgossip.SingleLoop.Params):
        rho: PositiveFloat | None = None
        """ρ, in MW for each $/MWh. By default M/√(λ₂(2·mean(d) − λ₂))."""
        relaxation: Annotated[float, Field(gt=0, le=1)] = 0.9
        """α. Lower it towards 0.5 if many costs are linear."""

    class Link(gridgossip.SingleLoop.Link):
        z: float  # kept while the link is dead: clearing one end alone would shift the balance

    class Message(gridgossip.Fields):
        value: float

    def derived_params(self) -> dict[str, float]:
        if self.params.rho:
            return {"rho": self.params.rho}
        if not (slope := self.figures.mean_slope):
            raise gridgossip.InputError(
                "params.rho: its default needs finite limits, and costs that are not all 0. "
                "Give it: about a unit's range in MW, over the price."
            )
        gap, degree = self.figures.connectivity, self.figures.degrees.mean()
        return {"rho": slope / math.sqrt(gap * (2 * degree - gap))}

    @staticmethod
    def start(me: Any, links: Any, params: Any) -> None:
        gridgossip.SingleLoop.start(me, links, params)
        for link in links:
            link.z = params.rho * me.price

    @staticmethod
    def step(me: Any, links: Any, params: Any) -> None:
        target, give = me.share_mw, 0.0
        for link in links:
            gridgossip.check_live(link, link.heard.value)
            if link.fresh:
                link.z += params.relaxation * (link.heard.value - link.z)
            if link.live:
                target, give = target + link.z, give + params.rho
        if give:
            me.output = gridgossip.output_at(me, 0.0, 1 / give, target)
            me.price = (target - me.output) / give
        else:
            me.output = min(max(target, me.pmin), me.pmax)

    @staticmethod
    def send(me: Any, link: Any, params: Any) -> None:
        value = 2 * params.rho * me.price - link.z
        if gridgossip.is_due(me, link, params, abs(value - link.told)):
            link.out.value = gridgossip.with_notice(link, value)
