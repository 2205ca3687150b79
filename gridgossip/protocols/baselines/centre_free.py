"""The centre-free algorithm. Neighbours trade output until their marginal costs λ agree:

    c_j ← c_j + (λ_j − λ)/max(u, u_j),  with u = 2a(1 + d)
    x   = s + Σ_j c_j;  λ = the marginal cost at x;  P = x within the limits

Xiao and Boyd, "Optimal scaling of a gradient method for distributed resource allocation" (2006). On perfect
links it balances in every round. It knows no limits, so it is wrong wherever one binds.
"""

from typing import Any

import gridgossip


class CentreFree(gridgossip.SingleLoop):
    class Link(gridgossip.SingleLoop.Link):
        account: float

    class Message(gridgossip.Fields):
        price: float
        stiffness: float

    @staticmethod
    def step(me: Any, links: Any, params: Any) -> None:
        wanted = me.share_mw
        for link in links:
            stiffness = max(link.out.stiffness, link.heard.stiffness)
            if gridgossip.check_live(link, link.heard.price) and link.known and stiffness > 0:
                link.account += (link.heard.price - link.told) / stiffness
            else:
                link.account = 0.0
            wanted += link.account
        me.price = gridgossip.marginal_cost(me, wanted)
        me.output = min(max(wanted, me.pmin), me.pmax)

    @staticmethod
    def send(me: Any, link: Any, params: Any) -> None:
        # The curvature over 1 MW, which is 2a for a quadratic.
        bend = gridgossip.marginal_cost(me, me.output + 0.5) - gridgossip.marginal_cost(me, me.output - 0.5)
        stiffness = bend * (1 + me.degree)
        moved = max(params.slope * abs(me.price - link.told), abs(stiffness - link.out.stiffness))
        if gridgossip.is_due(me, link, params, moved):
            link.out.price, link.out.stiffness = gridgossip.with_notice(link, me.price), stiffness
