"""Mismatch tracking. Each agent passes on equal portions q of y, its estimate of the shortfall:

    λ   ← the mean of λ and the λ_j, + εy
    c_j ← c_j + q_j − q
    y   = s − P + Σ_j c_j;  q = y/(1 + the live links out)

Yang, Tan and Xu, "Consensus based approach for economic dispatch problem in a smart grid" (2013). The
estimates sum to the true shortfall only while each portion is counted once, which loss ends for good.
"""

from typing import Any

from pydantic import PositiveFloat

import gridgossip


class Tracking(gridgossip.SingleLoop):
    serves_directed_graphs = True

    class Params(gridgossip.SingleLoop.Params):
        step: PositiveFloat | None = None
        """ε, in $/MWh for each MW. By default at most 0.1/S, and less on an uneven or slow graph."""

    class State(gridgossip.Fields):
        shortfall: float  # y
        portion: float  # q

    class Link(gridgossip.SingleLoop.Link):
        account: float

    class Message(gridgossip.Fields):
        price: float
        mismatch: float

    def derived_params(self) -> dict[str, float]:
        graph = self.figures
        return {"step": self.params.step or min(0.1, graph.margin / 4) / (graph.unevenness * graph.slope)}

    @staticmethod
    def start(me: Any, links: Any, params: Any) -> None:
        gridgossip.SingleLoop.start(me, links, params)
        me.shortfall = me.share_mw - me.output
        me.portion = me.shortfall / (1 + me.out_degree)

    @staticmethod
    def step(me: Any, links: Any, params: Any) -> None:
        prices, heard, takers, received = me.price, 1, 1, 0.0
        for link in links:
            if gridgossip.check_live(link, link.heard.price):
                link.account += link.heard.mismatch - link.out.mismatch
                received, takers = received + link.account, takers + link.outgoing
                if link.known:
                    prices, heard = prices + link.heard.price, heard + 1
            else:
                link.account = 0.0
        me.price = prices / heard + params.step * me.shortfall
        me.output = gridgossip.output_at(me, me.price)
        me.shortfall = me.share_mw - me.output + received
        me.portion = me.shortfall / takers

    @staticmethod
    def send(me: Any, link: Any, params: Any) -> None:
        portion = me.portion if link.live else 0.0
        moved = max(params.slope * abs(me.price - link.told), abs(portion - link.out.mismatch))
        if gridgossip.is_due(me, link, params, moved):
            link.out.price, link.out.mismatch = gridgossip.with_notice(link, me.price), portion
