"""Mismatch tracking with running totals. An agent sends T_j, the sum of all its portions q for that link:

    λ ← the mean of λ and the λ_j, + εy
    y = s − P + Σ_j (the newest total from j − T_j);  q = y/(1 + the live links out)

This is the tracking of Yang, Tan and Xu (2013), with the running sums of Hadjicostis, Vaidya and
Domínguez-García, "Robust distributed average consensus via exchange of running sums" (2016). Each total
makes up for all that were lost before it.
"""

from typing import Any

from pydantic import PositiveFloat

import gridgossip


class RobustTracking(gridgossip.SingleLoop):
    serves_directed_graphs = True

    class Params(gridgossip.SingleLoop.Params):
        step: PositiveFloat | None = None
        """ε, in $/MWh for each MW. By default at most 0.1/S, and less on an uneven or slow graph."""

    class State(gridgossip.Fields):
        shortfall: float  # y
        portion: float  # q

    class Link(gridgossip.SingleLoop.Link):
        total: float  # kept while the link is dead: clearing one end alone would shift the balance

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
                received, takers = received + link.heard.mismatch - link.total, takers + link.outgoing
                if link.known:
                    prices, heard = prices + link.heard.price, heard + 1
        me.price = prices / heard + params.step * me.shortfall
        me.output = gridgossip.output_at(me, me.price)
        me.shortfall = me.share_mw - me.output + received
        me.portion = me.shortfall / takers

    @staticmethod
    def send(me: Any, link: Any, params: Any) -> None:
        if link.live:
            link.total += me.portion
        moved = max(params.slope * abs(me.price - link.told), abs(link.total - link.out.mismatch))
        if gridgossip.is_due(me, link, params, moved):
            link.out.price, link.out.mismatch = gridgossip.with_notice(link, me.price), link.total
