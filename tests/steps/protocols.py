"""Users' protocols. Each is compiled once, so the tests share them."""

import math

import numpy as np

import gridgossip


def blend(own, heard, weight=0.5):
    return own + weight * math.tanh(heard - own)


class Everything(gridgossip.ConsensusProtocol):
    """No average, but every field of the interface moves its estimate."""

    class Params(gridgossip.ConsensusProtocol.Params):
        rounds: int = 60
        gains: list[float] = [0.1, 0.2, 0.3]

    class State(gridgossip.Fields):
        last_round: int
        recent: np.ndarray = gridgossip.array("window")

    class Link(gridgossip.Fields):
        messages: int = 1

    class Message(gridgossip.Fields):
        estimate: float
        marker: float = gridgossip.exact()
        odd: bool
        recent: np.ndarray = gridgossip.array(3)

    def derived_params(self):
        return {"window": 3, "pull": 1 / len(self.network.by_name)}

    def starting_data(self, name):
        return {"last_round": 45 if name == "1" else 1000}

    @staticmethod
    def start(me, links, params):
        me.estimate += gridgossip.laplace(me)

    @staticmethod
    def step(me, links, params):
        for link in links:
            if link.fresh:
                link.messages += 1
                me.estimate = blend(me.estimate, link.heard.estimate, link.weight)
                me.estimate += 0.01 * (link.heard.recent.sum() + link.heard.odd + link.heard.marker)
            elif link.known:
                me.estimate -= params.pull * link.age / (link.degree + link.messages)
        me.estimate += params.gains[me.round % 3] * gridgossip.normal(me) / (me.count + me.degree)
        me.recent[me.round % params.window] = math.sin(me.estimate)
        me.done = me.round == me.last_round

    @staticmethod
    def send(me, link, params):
        link.out.estimate, link.out.marker, link.out.odd = me.estimate, 1 / 3, me.round % 2 == 1
        link.out.recent, link.out.recent_length = me.recent, me.round % 4
        link.silent = gridgossip.uniform(me) < 0.2 and link.incoming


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


class Asking(gridgossip.ConsensusProtocol):
    """The built-in consensus, as a user would write it."""

    class Params(gridgossip.ConsensusProtocol.Params, gridgossip.AveragingParams):
        pass

    @staticmethod
    def behaviour(agent, params):
        agent.estimate = yield from agent.average(agent.value, identical=False)


class AskingOnce(Asking):
    averages_once = True


class Bisecting(gridgossip.DispatchProtocol):
    """A behaviour that waits on nothing but averages and maxima."""

    @staticmethod
    def behaviour(agent, params):
        low, high = (
            0.0,
            (yield from agent.maximum(agent.unit.cost.b + 2 * agent.unit.cost.a * agent.unit.pmax)),
        )
        for _ in range(30):
            agent.price = (low + high) / 2
            agent.output = agent.unit.output_at(agent.price)
            surplus = yield from agent.average(agent.output - agent.share_mw)
            low, high = (agent.price, high) if surplus < 0 else (low, agent.price)
