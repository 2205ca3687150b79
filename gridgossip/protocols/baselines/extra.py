"""EXTRA on the dual. An agent with the share s, the output P and the price λ keeps an account c_j a link:

    p_j = w_j(λ_j − λ)
    λ   ← λ + Σ_j (p_j + c_j) + ε(s − P)
    c_j ← c_j + p_j/2

Shi, Ling, Wu and Yin, "EXTRA: an exact first-order algorithm for decentralized consensus optimization"
(2015). It is exact while the two accounts of each link cancel, which a lost or late message ends for good.
"""

from typing import Any

from pydantic import PositiveFloat

import gridgossip


class Extra(gridgossip.SingleLoop):
    class Params(gridgossip.SingleLoop.Params):
        step: PositiveFloat | None = None
        """ε, in $/MWh for each MW. By default 0.5/S."""

    class Link(gridgossip.SingleLoop.Link):
        account: float

    def derived_params(self) -> dict[str, float]:
        return {"step": self.params.step or 0.5 / self.figures.slope}

    @staticmethod
    def step(me: Any, links: Any, params: Any) -> None:
        change = params.step * (me.share_mw - me.output)
        for link in links:
            if gridgossip.check_live(link, link.heard.price) and link.known:
                pull = link.weight * (link.heard.price - link.told)
                change += pull + link.account
                link.account += pull / 2
            else:
                link.account = 0.0
        me.price += change
        me.output = gridgossip.output_at(me, me.price)
