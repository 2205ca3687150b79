"""A user's algorithms as step functions, outside the package, for the benchmarks."""

import gridgossip


class Metropolis(gridgossip.ConsensusProtocol):
    class Message(gridgossip.Fields):
        estimate: float

    @staticmethod
    def step(me, links, params):
        change = 0.0
        for link in links:
            if link.fresh:
                change += link.weight * (link.heard.estimate - me.estimate)
        me.estimate += change

    @staticmethod
    def send(me, link, params):
        link.out.estimate = me.estimate
