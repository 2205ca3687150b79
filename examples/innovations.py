"""Consensus + innovations dispatch, after Kar and Hug (2012).

Each generator moves its price towards its neighbours' (consensus) and against its own surplus
(innovation). The second step fades faster than the first, so the prices meet at the one that balances.
"""

import gridgossip


class Innovations(gridgossip.DispatchProtocol):
    class Params(gridgossip.DispatchProtocol.Params):
        rounds: int = 5000
        consensus_step: float = 0.3  # keep it below 1 / (the largest number of neighbours)
        innovation_step: float = 0.08
        accuracy: float = 0.1  # MW: the error falls only as 1 / rounds

    @staticmethod
    def behaviour(agent, params):
        agent.price = 0.0
        heard = {}  # each neighbour's newest price, kept through a loss
        for k in range(1, params.rounds + 1):
            agent.broadcast(agent.price)
            yield  # until the next tick
            heard |= agent.news()

            disagreement = sum(agent.price - price for price in heard.values())
            surplus = agent.output - agent.share_mw
            agent.price -= params.consensus_step * disagreement + params.innovation_step / k * surplus
            agent.output = agent.unit.output_at(agent.price)
