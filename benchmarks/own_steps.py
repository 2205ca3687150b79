"""A user's algorithms outside the package, for the benchmarks."""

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


class MetropolisBehaviour(gridgossip.ConsensusProtocol):
    class Params(gridgossip.ConsensusProtocol.Params):
        rounds: int

    @staticmethod
    def behaviour(agent, params):
        weight, estimate = 1 / (1 + len(agent.neighbours)), agent.value  # the graph is regular
        for _ in range(params.rounds):
            agent.broadcast(estimate)
            yield
            heard = agent.news()
            agent.estimate = estimate = estimate + weight * (sum(heard.values()) - len(heard) * estimate)


class Asking(gridgossip.ConsensusProtocol):
    @staticmethod
    def behaviour(agent, params):
        agent.estimate = yield from agent.average(agent.value)


class AskingOnce(Asking):
    averages_once = True
