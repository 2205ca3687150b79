"""Dispatch by mismatch tracking, after Yang, Tan and Xu (2013).

Each generator averages its price with its neighbours', and raises it by its estimate of the shortfall.
It averages that estimate too, and corrects it by each change in its own output.
"""

import gridgossip


class Tracking(gridgossip.DispatchProtocol):
    class Params(gridgossip.DispatchProtocol.Params):
        rounds: int = 400
        gain: float = 0.005  # $/MWh for each MW of shortfall

    class State(gridgossip.Fields):
        shortfall: float

    class Message(gridgossip.Fields):
        price: float
        shortfall: float

    @staticmethod
    def start(me, links, params):
        me.price = 6.0
        me.output = gridgossip.output_at(me, me.price)
        me.shortfall = me.share_mw - me.output

    @staticmethod
    def step(me, links, params):
        price, shortfall = me.price + params.gain * me.shortfall, me.shortfall
        for link in links:
            if link.fresh:  # a message came in this round
                price += link.weight * (link.heard.price - me.price)
                shortfall += link.weight * (link.heard.shortfall - me.shortfall)
        output = gridgossip.output_at(me, price)
        me.price, me.shortfall, me.output = price, shortfall - (output - me.output), output

    @staticmethod
    def send(me, link, params):
        link.out.price, link.out.shortfall = me.price, me.shortfall
