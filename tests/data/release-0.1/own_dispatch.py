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


for faults in ({}, {"loss": "30%", "delay": "30ms"}, {"cut": "G1-G2@1s..2s", "crash": "G3@2s..3s"}):
    result = gridgossip.run("ieee30-lossless", protocol=Innovations, params={"rounds": 1500}, **faults)
    print(result.status, result.rounds, result.messages, f"{result.error:.6f} {result.solution['price']:.8f}")
