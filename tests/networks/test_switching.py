"""A graph that switches, and that the agents know of."""

import networkx as nx
import numpy as np
import pytest

import gridgossip

ODD, EVEN = [[0, 1], [2, 3], [4, 5]], [[1, 2], [3, 4], [5, 0]]
METROPOLIS = {"method": "metropolis", "rounds": 400}
VALUES = [1, 20, 3, 40, 5, 60]


def run(every="10ms", graphs=(ODD, EVEN), order="cyclic", **settings):
    switching = {"every": every, "graphs": list(graphs), "order": order}
    return gridgossip.run("consensus-ring", system={"values": VALUES}, switching=switching, **settings)


@pytest.mark.parametrize("engine", ["fast", "events"])
@pytest.mark.parametrize("every", ["10ms", "50ms"])
def test_two_halves_of_a_ring_in_turn(every, engine):
    result = run(every, params=METROPOLIS, engine=engine)
    assert (result.status, result.messages["sent"], result.messages["lost"]) == ("converged", 6 * 400, 0)
    assert result.trace.filter(like="estimates.").sum(axis=1).tolist() == pytest.approx(
        [129] * len(result.trace)
    )
    assert not result.warnings


def test_the_path_is_the_product_of_the_metropolis_matrices():
    graphs, x = ([[0, 1], [0, 2], [0, 3]], [[3, 4], [4, 5]], []), np.array(VALUES, float)
    for tick in range(30):
        links = np.zeros((6, 6))
        for u, v in graphs[tick // 2 % 3]:
            links[u, v] = links[v, u] = 1
        weights = links / (1 + np.maximum.outer(links.sum(0), links.sum(0)))
        x = x + weights @ x - weights.sum(1) * x
    result = run("20ms", graphs, params=METROPOLIS | {"rounds": 30})
    assert list(result.solution["estimates"].values()) == pytest.approx(x, rel=1e-12)


def test_the_engines_agree_on_a_random_order_under_faults():
    settings = {
        "order": "random",
        "loss": 0.1,
        "jitter": "30ms",
        "crash": "2@100ms..300ms",
        "params": METROPOLIS,
    }
    fast, events = (run("30ms", (ODD, "star", EVEN), engine=name, **settings) for name in ("fast", "events"))
    assert fast.messages == events.messages
    assert fast.solution["estimates"] == pytest.approx(events.solution["estimates"], rel=1e-12)
    assert run("30ms", (ODD, "star", EVEN), seed=1, **settings).messages != fast.messages


@pytest.mark.slow
def test_a_link_does_not_time_out_while_it_is_absent():
    result = run("1s", engine="events", messages=True)
    assert result.status == "converged"
    assert not result.message_log["payload"].str.contains("null").any()  # no notice of a dead link


def test_step_functions_see_the_graph_in_force():
    seen = []

    class Looking(gridgossip.ConsensusProtocol):
        class Message(gridgossip.Fields):
            number: float

        @staticmethod
        def step(me, links, params):
            if me.value == 1:
                seen.append((me.degree, [link.outgoing for link in links], [link.age for link in links]))

        @staticmethod
        def send(me, link, params):
            pass

    result = run("30ms", protocol=Looking, params={"rounds": 6}, engine="events", cut="5>0")
    assert [each[:2] for each in seen] == [(1, [True, False])] * 2 + [(1, [False, True])] * 3 + [
        (1, [True, False])
    ]
    assert seen[-1][2] == [1, 3]
    assert result.messages["bytes"] == 16 * result.messages["sent"]


def test_a_behaviour_sees_its_neighbours_of_the_moment():
    seen = []

    class Looking(gridgossip.ConsensusProtocol):
        @staticmethod
        def behaviour(agent, params):
            for _ in range(4):
                agent.broadcast(1.0)
                if agent.name == "0":
                    seen.append((agent.neighbours, list(agent.news())))
                yield

    result = run("20ms", protocol=Looking)
    assert seen == [(("1",), []), (("1",), ["1"]), (("5",), ["1"]), (("5",), ["5"])]
    assert (result.messages["sent"], result.messages["lost"]) == (24, 0)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"graphs": [ODD]}, "network.switching: no path joins"),
        ({"graphs": [ODD, [[1, 77]]]}, "no agent '77'"),
        ({"graphs": []}, "graphs"),
        ({"every": "1ms"}, "below the period"),
        ({"params": {"method": "push-sum"}}, "push-sum loses"),
        ({"params": {"timing": "lockstep"}}, "lockstep"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(gridgossip.InputError, match=words):
        run(**settings)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["bisection", "leader", "extra", "robust-tracking", "dual-admm"])
def test_a_dispatch_converges_on_a_switching_graph(protocol):
    switching = {"every": "50ms", "graphs": [ODD, "star", EVEN]}
    result = gridgossip.run("ieee30-lossless", protocol=protocol, switching=switching, engine="events")
    assert (result.status, result.messages["lost"]) == ("converged", 0)


def test_a_protocol_that_needs_one_graph_refuses_by_name():
    with pytest.raises(gridgossip.InputError, match="tracking needs a graph that stays"):
        gridgossip.run(
            "ieee30-lossless", protocol="tracking", switching={"every": 1, "graphs": ["ring", "star"]}
        )


@pytest.mark.slow
def test_graphs_keep_their_direction_unless_it_is_overruled():
    one_way, two_way = ([kind(ODD), kind(EVEN)] for kind in (nx.DiGraph, nx.Graph))
    params = {"method": "w-msr", "trim": 0, "rounds": 100}
    assert run(graphs=one_way, params=params).messages["sent"] == 3 * 100
    for graphs, directed in ((one_way, False), (two_way, True)):
        result = run(graphs=graphs, params=params, directed=directed)
        assert result.messages["sent"] == 6 * 100
        assert any("direction" in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", range(5))
def test_a_maximum_outlasts_a_random_order(seed):
    """Each link of a path is a graph of its own, so three turns a hop are seldom enough."""

    class Largest(gridgossip.ConsensusProtocol):
        class Params(gridgossip.ConsensusProtocol.Params, gridgossip.AveragingParams):
            pass

        @staticmethod
        def behaviour(agent, params):
            agent.estimate = yield from agent.maximum(agent.value)

    switching = {"every": "10ms", "graphs": [[[0, 1]], [[1, 2]], [[2, 3]]], "order": "random"}
    params = {"operation": "max", "method": "metropolis", "rounds": 1000}
    scenario = {"protocol": Largest, "system": {"values": [4, 3, 2, 1]}, "params": params}
    result = gridgossip.run(scenario, switching=switching, seed=seed, engine="events")
    assert list(result.solution["estimates"].values()) == [4] * 4


def test_a_direction_that_spreads_to_other_graphs_is_pointed_out():
    switching = {"every": "10ms", "graphs": [nx.DiGraph(ODD), EVEN]}
    assert "one way too" in gridgossip.load_scenario("consensus-ring", switching=switching).warnings[0]
    assert not gridgossip.load_scenario("consensus-ring", switching=switching, directed=True).warnings
