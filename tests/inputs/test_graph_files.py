"""Graphs as NetworkX, editors and papers write them."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import gridgossip
from gridgossip import InputError
from gridgossip.inputs.graphs import read_graph
from gridgossip.scenarios.links import Edge

NAMES = ["A", "B", "C", "D"]
KITE = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3)])
EDGES = {"AB", "BC", "AC", "CD"}
WRITERS = {
    "g.graphml": nx.write_graphml,
    "g.gml": nx.write_gml,
    "g.edgelist": nx.write_edgelist,
    "g.csv": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path, index=False),
}
PLAIN_WRITERS = {
    "g.txt": lambda graph, path: nx.write_edgelist(graph, path, data=False),
    "g.adjlist": nx.write_adjlist,
    "named.csv": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path),
}


def simulation(graph, names=NAMES, **more):
    values = dict(zip(names, range(len(names)), strict=True))
    scenario = {"protocol": "consensus", "system": {"values": values}, "params": {"method": "push-sum"}}
    return gridgossip.Simulation(scenario, graph=graph, **more)


def edges(run):
    return {"".join(edge if run.graph.is_directed() else sorted(edge)) for edge in run.graph.edges}


@pytest.mark.parametrize("file", [*WRITERS, *PLAIN_WRITERS])
@pytest.mark.parametrize("nodes", [NAMES, range(4), range(1, 5)], ids=["names", "from 0", "from 1"])
def test_every_format_and_numbering_gives_the_graph(write, file, nodes):
    graph = nx.Graph()
    graph.add_nodes_from(reversed(nodes))  # so that GML's ids are not the agents in order
    graph.add_edges_from((nodes[u], nodes[v]) for u, v in KITE.edges)
    (WRITERS | PLAIN_WRITERS)[file](graph, file)
    run = simulation(file)
    assert (edges(run), run.result().warnings) == (EDGES, [])
    assert edges(gridgossip.Simulation(run.result().scenario)) == EDGES


def test_nodes_from_one_on_agents_from_zero(write):
    run = simulation(write("g.txt", "1 2\n2 3\n3 1\n3 4"), list("0123"))
    assert edges(run) == {"01", "12", "02", "23"}
    assert "node 1 is the agent 0" in run.result().warnings[0]
    with pytest.raises(InputError, match="no agent '4'"):
        simulation("g.txt", list("1235"))


@pytest.mark.parametrize("size", [3, 4, 7])
@pytest.mark.parametrize("weights", [False, True])
def test_matrices(write, size, weights):
    names = list("ABCDEFG"[:size])
    matrix = nx.to_numpy_array(nx.path_graph(size))
    if weights:
        matrix = matrix / 3 + np.diag(1 - matrix.sum(axis=1) / 3)
    np.savetxt("m.txt", matrix)
    np.savetxt("m.csv", matrix, delimiter=",", fmt="%.4g")
    for source in ("m.txt", "m.csv", matrix, matrix.tolist()):
        run = simulation(source, names)
        assert edges(run) == {"".join(pair) for pair in nx.path_graph(names).edges}
        assert ["weights themselves are not used" in text for text in run.result().warnings] == [
            True
        ] * weights


def test_sparse_and_boolean_matrices():
    for source in (nx.adjacency_matrix(KITE), nx.to_numpy_array(KITE) > 0, nx.to_pandas_adjacency(KITE)):
        assert edges(simulation(source)) == EDGES


def test_an_asymmetric_matrix_runs_from_row_to_column(write):
    run = simulation(write("m.csv", "0,1,0\n0,0,1\n1,0,0"), NAMES[:3])
    assert edges(run) == {"AB", "BC", "CA"}
    assert "from row to column" in run.result().warnings[0]


def test_three_weighted_edges_are_no_matrix(write):
    run = simulation(write("g.edgelist", "0 1 2.5\n1 2 1.0\n2 3 4.0"))
    assert edges(run) == {"AB", "BC", "CD"}
    assert "weights" in run.result().warnings[0]


@pytest.mark.parametrize("file", ["g.graphml", "g.gml", None])
def test_labels_that_name_the_agents(write, file):
    def star(labels):
        graph = nx.star_graph(3)
        nx.set_node_attributes(graph, dict(enumerate(labels)), "label")
        if file == "g.gml":
            graph = nx.relabel_nodes(nx.star_graph(3), dict(enumerate(labels)))
        return simulation(WRITERS[file](graph, file) or file if file else graph)

    assert edges(star("CABD")) == {"AC", "BC", "CD"}
    cities = star(["Oslo", "Rome", "Bern", "Riga"])
    assert edges(cities) == {"AB", "AC", "AD"}
    assert "name no agents" in cities.result().warnings[0]
    with pytest.raises(InputError, match="label 'X' is no agent's name"):
        star("CABX")


def test_labels_go_with_their_graph():
    graph = nx.star_graph(3)
    nx.set_node_attributes(graph, dict(enumerate("CABD")), "name")
    assert edges(gridgossip.Simulation(simulation(graph).scenario, graph=nx.star_graph(3))) == {
        "AB",
        "AC",
        "AD",
    }


@pytest.mark.parametrize("file", [*WRITERS, None])
def test_attributes_match_as_headings_do(write, file):
    graph = nx.relabel_nodes(KITE, dict(enumerate(NAMES)))
    graph.edges["A", "B"].update(
        Latency_ms=np.float64(20) if file == "g.edgelist" else 20, LOSS="10%", owner="x"
    )
    graph.edges["A", "C"].update(status=0)
    graph.add_edge("D", "D")
    run = simulation(WRITERS[file](graph, file) or file if file else graph)
    assert [run.scenario.network.graph[0][key] for key in ("delay", "loss")] == [0.02, 0.1]
    assert edges(run) == EDGES - {"AC"}
    unused, loops = run.result().warnings
    assert "'owner' is not used" in unused
    assert "Self-loops" in loops


def test_a_bad_attribute_is_named_by_its_edge():
    with pytest.raises(InputError, match=r"edge A-B, attribute 'Loss': 20.* is above 1"):
        simulation(nx.Graph([("A", "B", {"Loss": 20})]))


@pytest.mark.parametrize("file", ["g.graphml", "g.gml"])
def test_an_explicit_direction_is_obeyed(write, file):
    WRITERS[file](nx.cycle_graph(NAMES, nx.DiGraph), file)
    assert edges(simulation(file)) == {"AB", "BC", "CD", "DA"}
    assert edges(simulation(file, directed=False)) == {"AB", "BC", "CD", "AD"}
    text = Path(file).read_text()
    write(file, text.replace('"directed"', '"undirected"').replace("directed 1", ""))
    assert not simulation(file).graph.is_directed()
    assert edges(simulation(file, directed=True)) == {"AB", "BC", "CD", "DA"}


def test_a_direction_for_a_networkx_graph():
    run = simulation(nx.path_graph(NAMES), directed=True)
    assert edges(run) == {"AB", "BA", "BC", "CB", "CD", "DC"}
    assert "no direction" in run.result().warnings[0]
    loaded = simulation("ring").scenario
    assert gridgossip.Simulation(loaded, graph=nx.cycle_graph(NAMES, nx.DiGraph)).graph.is_directed()


def test_a_backbone_with_coordinates_and_repeated_edges(write, caplog):
    nodes = "".join(f'node [ id {k} label "Town" Latitude {50 + k}.5 Country "X" ] ' for k in range(3))
    file = write("zoo.gml", f'graph [ Network "Z" {nodes} {"edge [ source 1 target 0 ] " * 2}]')
    read = read_graph(file, Edge, node_attributes=["latitude"])
    assert read.edges == [{"source": "1", "target": "0"}] * 2
    assert read.nodes["1"] == {"latitude": 51.5}
    assert all(
        word in caplog.text for word in ("'Network'", "'Country'", "Parallel", "no edge are not used: 2")
    )


def test_an_adjacency_list_may_have_an_indented_comment(tmp_path):
    (file := tmp_path / "g.adjlist").write_text("a b\n  # a note\nb c\n")
    graph = simulation(file, "abc").graph
    assert {frozenset(edge) for edge in graph.edges} == {frozenset("ab"), frozenset("bc")}
