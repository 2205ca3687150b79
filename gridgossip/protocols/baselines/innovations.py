"""Consensus + innovations. An agent with the share s, the output P and the price λ does, in round k:

    λ ← λ + Σ_j w_j(λ_j − λ)/k^mix_decay + ε(s − P)/k^decay

Kar and Hug, "Distributed robust economic dispatch in power systems: a consensus + innovations approach"
(2012). The step fades, so the error falls only as 1/k, and a late change of the load is hardly followed.
"""

from typing import Any

from pydantic import NonNegativeFloat, PositiveFloat

import gridgossip


class Innovations(gridgossip.SingleLoop):
    class Params(gridgossip.SingleLoop.Params):
        step: PositiveFloat | None = None
        """ε, in $/MWh for each MW. By default 2/S."""
        decay: NonNegativeFloat = 1.0
        """The power of the round by which the innovation fades."""
        mix_decay: NonNegativeFloat = 0.0
        """The same for the consensus. Keep it below `decay`."""

    def derived_params(self) -> dict[str, float]:
        return {"step": self.params.step or 2 / self.figures.slope}

    @staticmethod
    def step(me: Any, links: Any, params: Any) -> None:
        consensus, k = 0.0, float(me.round)
        for link in links:
            if gridgossip.check_live(link, link.heard.price) and link.known:
                consensus += link.weight * (link.heard.price - link.told)
        innovation = params.step * (me.share_mw - me.output)
        me.price += consensus * k**-params.mix_decay + innovation * k**-params.decay
        me.output = gridgossip.output_at(me, me.price)
