import networkx as nx
import pandas as pd
import pytest

import gridgossip

RING = [[f"G{k}", f"G{k % 6 + 1}"] for k in range(1, 7)]


def edges(**overrides):
    return {frozenset(edge) for edge in gridgossip.Simulation("ieee30-lossless", **overrides).graph.edges}


@pytest.mark.parametrize(
    ("family", "count", "most"),
    [
        ("ring", 6, 2),
        ("path", 5, 2),
        ("star", 5, 5),
        ("complete", 15, 5),
        ("regular:3", 9, 3),
        ("small-world:2", 6, 4),
    ],
)
def test_families(family, count, most):
    graph = gridgossip.Simulation("ieee30-lossless", graph=family).graph
    assert graph.number_of_edges() == count
    assert max(degree for _, degree in graph.degree) <= most


def test_every_form_of_a_graph_gives_the_same_edges(tmp_path):
    frame = pd.DataFrame(RING, columns=["from", "to"])
    frame.to_csv(tmp_path / "ring.csv", index=False)
    nx.write_graphml(nx.Graph(RING), tmp_path / "ring.graphml")
    forms = [
        RING,
        frame,
        frame.to_numpy(),
        nx.Graph(RING),
        nx.cycle_graph(6),
        tmp_path / "ring.csv",
        str(tmp_path / "ring.graphml"),
    ]
    for form in forms:
        assert edges(graph=form) == edges(graph="ring")


def test_edge_attributes_are_link_settings():
    graph = nx.Graph(RING)
    graph.edges["G1", "G2"].update(delay="50ms", colour="red")
    own = gridgossip.run("ieee30-lossless", graph=graph)
    assert own.rounds == gridgossip.run("ieee30-lossless", links={"G1-G2": {"delay": 0.05}}).rounds
    assert own.rounds > gridgossip.run("ieee30-lossless").rounds
    assert gridgossip.run(own.scenario).rounds == own.rounds


def test_push_sum_is_exact_on_a_directed_graph():
    graph = nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)])
    scenario = {
        "protocol": "consensus",
        "system": {"values": [1, 2, 3, 10]},
        "params": {"method": "push-sum"},
    }
    result = gridgossip.run(scenario, graph=graph, loss=0.3, jitter="30ms")
    assert result.status == "converged"
    assert list(result.solution["estimates"].values()) == pytest.approx([4] * 4)
