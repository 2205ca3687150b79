"""Delivered messages per CPU-second: both engines beside their peers, on one job in one run.

    python -m benchmarks.throughput

The job is Metropolis averaging on a random 4-regular graph of 1,000 agents that loses 10% of its messages.
Where a simulator has a clock, messages take 20 ms and agents tick every 10 ms. Peers that are not installed
are skipped: `pip install tvopt mango-agents` adds them.
"""

import asyncio
import gc
import random
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean, median
from typing import Any

import networkx as nx
import numpy as np
import simpy

import gridgossip
from benchmarks.own_steps import Asking, AskingOnce, Metropolis, MetropolisBehaviour
from gridgossip.networks.clock import seldom_collecting

AGENTS, DEGREE, LOSS, LATENCY_S, PERIOD_S = 1000, 4, 0.1, 0.02, 0.01
WEIGHT = 1 / (1 + DEGREE)
REPEATS = 7
EXAMPLES = Path(__file__).parents[1] / "examples"

GRAPH = nx.random_regular_graph(DEGREE, AGENTS, seed=0)
VALUES = np.random.default_rng(0).uniform(0, 100, AGENTS)


def ours(engine: str, protocol: Any = "consensus", **params: Any) -> float:
    """The whole run as a user gets it, with its trace and every round scored."""
    scenario = {"protocol": protocol, "system": {"values": VALUES}, "params": params}
    result = gridgossip.run(scenario, engine=engine, graph=GRAPH, loss=LOSS, delay=LATENCY_S)
    return result.messages["delivered"] / result.cpu_s


def dispatch(example: str, rounds: int) -> float:
    """One of the examples, on as many random units."""
    rng = np.random.default_rng(0)
    units = [{"a": rng.uniform(0.03, 0.04), "b": rng.uniform(2, 4), "pmin": 10, "pmax": 90} for _ in GRAPH]
    scenario = {"extends": EXAMPLES / example, "system": {"units": units, "demand": 50 * AGENTS}}
    graph = nx.relabel_nodes(GRAPH, lambda k: f"G{k + 1}")
    result = gridgossip.run(scenario, params={"rounds": rounds}, graph=graph, loss=LOSS, delay=LATENCY_S)
    return result.messages["delivered"] / result.cpu_s


def sparse_product(rounds: int = 30_000) -> float:
    """No agents and no latency: mask the weights, and put what was lost back on the diagonal."""
    weights = nx.to_scipy_sparse_array(GRAPH, nodelist=range(AGENTS), dtype=float, format="csr")
    rng, x, ones, delivered = np.random.default_rng(0), VALUES, np.ones(AGENTS), 0
    started = time.process_time()
    for _ in range(rounds):
        arrived = rng.random(weights.nnz) >= LOSS
        weights.data = WEIGHT * arrived
        x = x + weights @ x - (weights @ ones) * x
        delivered += np.count_nonzero(arrived)
    return delivered / (time.process_time() - started)


def bare_simpy(rounds: int = 100) -> float:
    """A process for each agent, and one timeout callback for each message."""
    env, rng = simpy.Environment(), random.Random(0)
    inboxes: list[dict[int, float]] = [{} for _ in range(AGENTS)]
    delivered = 0

    def deliver(event: simpy.Event) -> None:
        nonlocal delivered
        sender, receiver, value = event.value
        inboxes[receiver][sender] = value
        delivered += 1

    def agent(me: int, x: float) -> Any:
        neighbours, inbox = list(GRAPH[me]), inboxes[me]
        while True:
            x += WEIGHT * sum(value - x for value in inbox.values())
            inbox.clear()
            for neighbour in neighbours:
                if rng.random() >= LOSS:
                    env.timeout(LATENCY_S, (me, neighbour, x)).callbacks.append(deliver)
            yield env.timeout(PERIOD_S)

    for me, value in enumerate(VALUES.tolist()):
        env.process(agent(me, value))
    started = time.process_time()
    env.run(until=rounds * PERIOD_S)
    return delivered / (time.process_time() - started)


def tvopt(rounds: int = 50) -> float:
    from tvopt import networks

    network = networks.LossyNetwork(nx.to_numpy_array(GRAPH, nodelist=range(AGENTS)), LOSS)
    x = VALUES
    started = time.process_time()
    for _ in range(rounds):
        x = network.consensus(x)
    # It keeps no count, so take the expected one.
    return rounds * AGENTS * DEGREE * (1 - LOSS) / (time.process_time() - started)


def mango_agents(rounds: int = 10) -> float:
    """One container, whose agents pass messages in memory. It opens a port, on loopback."""
    import mango

    rng = random.Random(0)

    class Peer(mango.Agent):
        def __init__(self, x: float) -> None:
            super().__init__()
            self.x, self.change, self.delivered = x, 0.0, 0

        def handle_message(self, content: float, meta: Any) -> None:
            self.change += WEIGHT * (content - self.x)
            self.delivered += 1

    async def main() -> float:
        container = mango.create_tcp_container(addr=("127.0.0.1", 0), auto_port=True)
        peers = [container.register(Peer(value)) for value in VALUES.tolist()]
        async with mango.activate(container):
            started, sent = time.process_time(), 0
            for _ in range(rounds):
                for me, peer in enumerate(peers):
                    for other in GRAPH[me]:
                        if rng.random() >= LOSS:
                            await peer.send_message(peer.x, peers[other].addr)
                            sent += 1
                while sum(peer.delivered for peer in peers) < sent:
                    await asyncio.sleep(0)
                for peer in peers:
                    peer.x, peer.change = peer.x + peer.change, 0.0
            return sent / (time.process_time() - started)

    return asyncio.run(main())


SPARSE, SIMPY = "SciPy sparse product", "bare SimPy"
JOBS: dict[str, Callable[[], float]] = {
    SPARSE: sparse_product,
    "fast: a user's Metropolis": partial(ours, "fast", Metropolis, rounds=30_000),
    "fast: our metropolis": partial(ours, "fast", method="metropolis", rounds=30_000),
    "fast: admm with its stop rule": partial(ours, "fast"),
    "fast: a user's agent.average": partial(ours, "fast", Asking),
    "fast: the same with averages_once": partial(ours, "fast", AskingOnce),
    "fast: examples/tracking.py": partial(dispatch, "tracking.toml", 400),
    "events: a user's behaviour": partial(ours, "events", MetropolisBehaviour, rounds=100),
    "events: a user's Metropolis": partial(ours, "events", Metropolis, rounds=100),
    "events: our metropolis": partial(ours, "events", method="metropolis", rounds=100),
    "events: examples/innovations.py": partial(dispatch, "innovations.toml", 100),
    SIMPY: bare_simpy,
    "bare SimPy, no collector": seldom_collecting()(bare_simpy),  # the trick that our engines use
    "tvopt": tvopt,
    "mango-agents": mango_agents,
}


def rate(name: str) -> float:
    gc.collect()
    gc.freeze()  # or the peers would pay for the collector's walks over all that we import
    return JOBS[name]()


def main() -> None:
    """A shared machine's speed drifts within seconds, so each run is set against one before and one after."""
    print(f"{'':34}{'messages/CPU-s':>15}{'ratio':>8}{'least':>7}{'most':>7}")
    compiled = [name for name in JOBS if name.startswith("fast")]
    groups = {SPARSE: compiled, SIMPY: [name for name in JOBS if name not in (*compiled, SPARSE, SIMPY)]}
    for yardstick, names in groups.items():
        around = [rate(yardstick)]
        for name in names:
            try:
                rates, ratios = [], []
                for _ in range(REPEATS):
                    rates.append(rate(name))
                    around.append(rate(yardstick))
                    ratios.append(rates[-1] / fmean(around[-2:]))
            except ModuleNotFoundError:
                print(f"{name:34}{'not installed':>15}")
                continue
            print(f"{name:34}{median(rates):15,.0f}{median(ratios):8.2f}{min(ratios):7.2f}{max(ratios):7.2f}")
        print(f"{yardstick:34}{median(around):15,.0f}{1:8.2f}\n")


if __name__ == "__main__":
    main()
