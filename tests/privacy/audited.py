"""Protocols as a user would write them, each with a leak that is known."""

import numpy as np

import gridgossip
from gridgossip.studies.audit import audit as run_audit

UNIT_PRIOR = {"mean": 0, "deviation": 1}


def audit(scenario, *arguments, **options):
    return run_audit(scenario, *arguments, **{"workers": 1, "progress": False} | options)


def values(count):
    return np.random.default_rng(count).normal(size=count).tolist()


def consensus(count, graph, rounds, protocol="consensus", **privacy):
    return {
        "protocol": protocol,
        "system": {"values": values(count)},
        "network": {"graph": graph},
        "params": {"rounds": rounds} | ({"method": "metropolis"} if protocol == "consensus" else {}),
        "privacy": {"prior": UNIT_PRIOR, **privacy},
    }


class Home(gridgossip.Agent):
    def __init__(self, network, name, load, params):
        super().__init__(network, name)
        self.load, self.estimate, self.params = load, load, params

    def behaviour(self):
        params = self.params
        if params.noise:
            self.estimate += self.rng.laplace(scale=params.noise)
        if params.masks:
            yield from self.swap_masks()
        for k in range(params.rounds):
            self.broadcast(
                (self.estimate, self.estimate - self.load) if k == params.slip else (self.estimate,)
            )
            yield
            self.estimate += params.weight * sum(heard[0] - self.estimate for heard in self.news().values())

    def swap_masks(self):
        for name in self.neighbours:
            key = int(self.rng.integers(2**62))
            self.estimate += self.mask_of(key)
            self.send(name, key if self.params.keys else self.mask_of(key), "mask")
        yield
        masks = self.news("mask").values()
        self.estimate -= sum(map(self.mask_of, masks) if self.params.keys else masks)

    def mask_of(self, key):
        return self.params.masks * (key / 2**62 - 0.5) * 12**0.5


class MeanLoad(gridgossip.Protocol):
    """It declares its secrets, and nothing else for the audit."""

    class System(gridgossip.Section):
        loads: dict[str, float]

    class Params(gridgossip.Params):
        rounds: int = 20
        weight: float = 0.25
        noise: float = 0.0
        slip: int = -1
        masks: float = 0.0
        keys: bool = False

    def create_agents(self):
        self.homes = [Home(self.network, *each, self.params) for each in self.system.loads.items()]

    def solve(self):
        return {"mean": dict.fromkeys(self.system.loads, np.mean(list(self.system.loads.values())))}

    def solution(self):
        return {"mean": {home.name: home.estimate for home in self.homes}}

    def secrets(self):
        return {home.name: {"load": home.load} for home in self.homes}


def mean_load(graph="ring", **params):
    return {
        "protocol": MeanLoad,
        "system": {"loads": dict(zip("ABCDE", values(5), strict=True))},
        "network": {"graph": graph},
        "params": params,
        "privacy": {"observer": "A", "prior": UNIT_PRIOR},
    }


class Auctioneer(gridgossip.DispatchProtocol):
    """A leaf of a star learns the price, in three forms, and nothing else."""

    @staticmethod
    def behaviour(agent, params):
        units = {agent.name: (agent.unit.cost.a, agent.unit.cost.b, agent.unit.pmin, agent.unit.pmax)}
        hub = len(agent.neighbours) > 1
        for _ in range(6):
            if not hub:
                agent.broadcast(units[agent.name])
            yield
            units |= agent.news()
        if hub:
            a, b, low, high = np.array(list(units.values())).T
            corners = np.sort(np.concatenate([b + 2 * a * low, b + 2 * a * high]))
            supply = ((corners[:, None] - b) / (2 * a)).clip(low, high).sum(axis=1)
            agent.price = float(np.interp(agent.share_mw * agent.count, supply, corners))
        for _ in range(4):
            if hub:
                agent.broadcast((agent.price, np.exp(agent.price), agent.price > 6.6))
            yield
            for heard in () if hub else agent.news().values():
                agent.price = heard[0]
        agent.output = agent.unit.output_at(agent.price or 0.0)


class Tracking(gridgossip.DispatchProtocol):
    class Params(gridgossip.DispatchProtocol.Params):
        rounds: int = 600
        weight: float = 0.3
        gain: float = 0.01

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
            if link.fresh:
                price += params.weight * (link.heard.price - me.price)
                shortfall += params.weight * (link.heard.shortfall - me.shortfall)
        output = gridgossip.output_at(me, price)
        me.price, me.shortfall, me.output = price, shortfall - (output - me.output), output

    @staticmethod
    def send(me, link, params):
        link.out.price, link.out.shortfall = me.price, me.shortfall
