"""The agent's own API, on a bare network."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest

from gridgossip import GridgossipError
from gridgossip.engines.events import EventsEngine, clocked
from gridgossip.engines.lockstep import Lockstep
from gridgossip.networks.agent import Agent
from gridgossip.networks.clock import to_ns
from gridgossip.networks.links import LinkModel
from gridgossip.networks.messages import pack
from gridgossip.networks.network import Network


def play(*behaviours, seconds=5, lockstep=False, **link):
    """Run agents A, B, ... on a path."""
    network = Network()
    agents = [type("Actor", (Agent,), {"behaviour": b})(network, "ABC"[k]) for k, b in enumerate(behaviours)]
    network.connect(nx.path_graph([agent.name for agent in agents]), LinkModel(**link))
    EventsEngine(network, [Lockstep(agent.links, 5) if lockstep else clocked for agent in agents])
    network.clock.run(to_ns(seconds))
    return agents


def count(agent):
    for number in range(100):
        agent.broadcast(number)
        yield


def test_sending_to_a_stranger_is_an_error():
    def shout(agent):
        agent.send("C", 1.0)
        yield

    with pytest.raises(GridgossipError, match="A has no link to C"):
        play(shout, count, count)


def test_a_payload_is_a_copy():
    def write(agent):
        numbers = np.zeros(2)
        agent.send("B", {"numbers": numbers})
        numbers += 1
        yield

    def read(agent):
        yield agent.listen()
        agent.got = agent.inbox[0].payload

    assert play(write, read)[1].got["numbers"].tolist() == [0, 0]


def test_news_drops_stale_and_repeated_messages():
    def read(agent):
        agent.all, agent.fresh = [], []
        while True:
            yield agent.listen()
            agent.all += [message.payload for message in agent.inbox]
            agent.fresh += agent.news().values()

    reader = play(count, read, jitter=0.05, duplicate=0.3)[1]
    assert reader.all != sorted(reader.all)
    assert reader.fresh == sorted(set(reader.fresh))
    assert reader.fresh[-1] == 99


@pytest.mark.parametrize("network", [{}, {"lockstep": True, "loss": 0.3, "jitter": 0.03, "seconds": 60}])
def test_sleep_and_listen_wake_on_time(network):
    def late(agent):
        yield agent.sleep(1.0)
        agent.send("B", "first")
        yield
        agent.send("B", "second")

    def wait(agent):
        agent.seen = []
        for pause in (agent.listen(0.5), agent.listen(), agent.sleep(1.0)):
            yield pause
            agent.seen.append((agent.time, [message.payload for message in agent.inbox]))

    assert play(late, wait, **network)[1].seen == [(0.5, []), (1.01, ["first"]), (2.01, ["second"])]


def test_pack_rounds_floats_alone_and_counts_bytes():
    @dataclass(frozen=True)
    class Bid:
        price: float
        round: int
        owner: str

    assert pack([Bid(1.26, 3, "é")], quantum=0.5) == ([Bid(1.5, 3, "é")], 8 + 8 + 2)
    with pytest.raises(TypeError, match="cannot be sent"):
        pack(object(), None)
