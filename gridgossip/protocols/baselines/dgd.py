"""Distributed gradient descent on the dual. An agent with the share s, the output P and the price λ does:

    λ ← λ + Σ_j w_j(λ_j − λ) + ε(s − P)

Nedić and Ozdaglar, "Distributed subgradient methods for multi-agent optimization" (2009). With a constant
step it balances, but stops short of the optimum by a distance in proportion to ε.
"""

from typing import Any

from pydantic import PositiveFloat

import gridgossip


class Dgd(gridgossip.SingleLoop):
    class Params(gridgossip.SingleLoop.Params):
        step: PositiveFloat | None = None
        """ε, in $/MWh for each MW. By default 0.05/S."""

    def derived_params(self) -> dict[str, float]:
        return {"step": self.params.step or 0.05 / self.figures.slope}

    @staticmethod
    def step(me: Any, links: Any, params: Any) -> None:
        change = params.step * (me.share_mw - me.output)
        for link in links:
            if gridgossip.check_live(link, link.heard.price) and link.known:
                change += link.weight * (link.heard.price - link.told)
        me.price += change
        me.output = gridgossip.output_at(me, me.price)
