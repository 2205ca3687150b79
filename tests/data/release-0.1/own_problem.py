import gridgossip


class Relay(gridgossip.Agent):
    def __init__(self, network, name, price, rounds):
        super().__init__(network, name)
        self.lowest, self.rounds = price, rounds

    def behaviour(self):
        for _ in range(self.rounds):
            self.broadcast(self.lowest)
            yield
            self.lowest = min([self.lowest, *self.news().values()])


class CheapestOffer(gridgossip.Protocol):
    class System(gridgossip.Section):
        prices: dict[str, float]

    class Params(gridgossip.Params):
        rounds: int = 10

    def create_agents(self):
        prices = self.system.prices
        self.relays = [Relay(self.network, name, prices[name], self.params.rounds) for name in prices]

    def solve(self):
        return {"lowest": dict.fromkeys(self.system.prices, min(self.system.prices.values()))}

    def solution(self):
        return {"lowest": {relay.name: relay.lowest for relay in self.relays}}


scenario = {"protocol": CheapestOffer, "system": {"prices": {"A": 31, "B": 28, "C": 35, "D": 30}}}
for faults in ({"loss": 0.2}, {"partition": "C,D"}):
    result = gridgossip.run(scenario, messages=True, **faults)
    print(result.status, result.rounds, result.solution, result.messages, list(result.message_log.columns))
runs = gridgossip.sweep(scenario, {"loss": [0, 0.9]}, seeds=3, workers=1, progress=False)
print(runs[["loss", "seed", "status", "rounds", "messages"]].to_numpy().tolist())
print(gridgossip.summarize(runs)["share"].round(3).tolist())
