import networkx as nx
import numpy as np
import pytest

from gridgossip.averaging import spectrum
from gridgossip.protocols.single_loop.figures import Figures
from tests.random_cases import metropolis_matrix

GRAPHS = [
    nx.path_graph(2),
    nx.path_graph(300),
    nx.star_graph(20),
    nx.complete_graph(12),
    nx.barbell_graph(10, 5),
    nx.random_regular_graph(4, 400, seed=1),
    nx.convert_node_labels_to_integers(nx.grid_2d_graph(9, 14)),
]


def adjacency(graph):
    return nx.to_scipy_sparse_array(graph, nodelist=sorted(graph), dtype=float, format="csr")


@pytest.mark.parametrize("graph", GRAPHS)
def test_the_predicted_rate_is_the_dense_eigenvalue(graph):
    expected = np.sort(abs(np.linalg.eigvalsh(metropolis_matrix(graph))))[-2]
    assert 1 - spectrum.predicted_rate(adjacency(graph), "metropolis", 0) == pytest.approx(
        1 - expected, rel=1e-3
    )


@pytest.mark.parametrize("graph", [*GRAPHS, nx.cycle_graph(9, nx.DiGraph)])
def test_the_diameter_bound_is_a_close_bound(graph):
    assert nx.diameter(graph) <= spectrum.diameter_bound(adjacency(graph)) <= 2 * nx.diameter(graph)


@pytest.mark.parametrize("n", [6, 100])
def test_a_one_way_ring_is_half_as_connected(n):
    figures = Figures([None] * n, True, adjacency(nx.cycle_graph(n, nx.DiGraph)), None)
    assert figures.connectivity == pytest.approx(1 - np.cos(2 * np.pi / n))
