"""W-MSR, the verdict on the honest agents, and the robustness of graphs."""

from itertools import product

import networkx as nx
import numpy as np
import pytest

import gridgossip
from gridgossip.networks.graphs import family_graph
from gridgossip.networks.robustness import robustness

TWO_FACED = [f"3>{k} stuck={500 if k > 3 else -500}" for k in (0, 1, 2, 4, 5, 6)]


def run(lies, **settings):
    return gridgossip.run("consensus-liar", lies=lies, **settings)


def honest(result, liars=("3",)):
    return [x for name, x in result.solution["estimates"].items() if name not in liars]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["fast", "events"])
@pytest.mark.parametrize(
    ("lies", "value", "rounds"),
    [
        ([], 55, 21),
        ("3 stuck=500", 65.215327, 20),
        ("3 stuck=-500", 53.158611, 19),
        ("3 bias=30", 62.790854, 20),
        ("3 scale=2", 63.951034, 20),
        (["3 bias=0", *TWO_FACED], 59.692105, 32),
    ],
)
def test_the_honest_agree_inside_their_hull(lies, value, rounds, engine):
    result = run(lies, engine=engine)
    assert (result.status, result.rounds, result.convergence["round"]) == ("converged", 200, rounds)
    assert honest(result) == pytest.approx([value] * 9, abs=1e-6)
    details = result.details
    assert (details["hull"], details["inside_hull"], details["robustness"]) == ([10, 100], True, 3)
    assert details["shift"] == pytest.approx(value - (510 / 9 if lies else 55), abs=1e-6)
    assert not result.warnings


@pytest.mark.slow
def test_the_first_rounds():
    trace = gridgossip.run("consensus-liar").trace
    assert list(trace["estimates.0"][1:4]) == pytest.approx([55, 62.4, 63.12])


@pytest.mark.parametrize("params", [{"trim": 0}, {"method": "metropolis", "rounds": 200}])
def test_with_no_trimming_the_liar_decides(params):
    for stuck in (500, -500):
        result = run(f"3 stuck={stuck}", params=params)
        assert (result.status, result.details["inside_hull"]) == ("inaccurate", False)
        assert honest(result) == pytest.approx([stuck] * 9, abs=1e-3)
    for lie in ("3 bias=30", "3 scale=2"):
        result = run(lie, params=params)
        assert result.status in ("inaccurate", "diverged")
        assert min(honest(result)) > 100


def test_the_limits_of_the_defence():
    two = run(["3 stuck=500", "4 stuck=500"])
    assert (two.status, honest(two, "34")) == ("inaccurate", pytest.approx([500] * 8, abs=1e-2))

    ring = run("3 stuck=500", graph="ring")
    assert (ring.status, min(honest(ring)), max(honest(ring))) == ("inaccurate", 20, 90)
    assert "its robustness is 1" in ring.warnings[0]

    cliques = nx.disjoint_union(nx.complete_graph(5), nx.complete_graph(5))
    cliques.add_edges_from((k, k + 5) for k in range(5))
    split = run([], graph=cliques)
    assert (nx.node_connectivity(cliques), split.details["robustness"]) == (5, 1)
    assert honest(split, ()) == pytest.approx([35] * 5 + [75] * 5)


def test_a_large_graph_is_judged_by_its_least_degree():
    result = run([], system={"agents": 21}, graph="ring")
    assert result.details["robustness"] is None
    assert "least degree is 2" in result.warnings[0]


@pytest.mark.parametrize("seed", range(24))
def test_no_lie_takes_the_honest_out_of_their_hull(seed):
    rng = np.random.default_rng(seed)
    trim, count = 1 + seed % 2, int(rng.integers(10, 13))
    graphs = (nx.gnp_random_graph(count, 0.6 + 0.15 * trim, int(rng.integers(2**30))) for _ in range(999))
    graph = next(graph for graph in graphs if robustness(graph) > 2 * trim)
    values, liars = rng.normal(0, 50, count), rng.choice(count, trim, replace=False).tolist()
    kinds = ["bias=40", "scale=-3", "noise=200", "stuck=1e308", "replay=50ms", "stuck=nan", "bias=-inf"]
    lies = [f"{k} {kinds[(seed + k) % 7]}" for k in liars]
    lies += [f"{k}>{other} scale={rng.normal(0, 3)}" for k in liars for other in graph[k] if seed % 3 == 0]
    rough = {"loss": 0.2, "delay": "10ms", "jitter": "30ms"} if seed % 4 else {}
    result = run(lies, system={"values": values}, graph=graph, params={"trim": trim}, seed=seed, **rough)

    inputs = np.delete(values, liars)
    path = result.trace[[f"estimates.{k}" for k in range(count) if k not in liars]].to_numpy()
    assert inputs.min() <= path.min() <= path.max() <= inputs.max()
    assert (result.status, result.details["inside_hull"]) == ("converged", True)


def by_definition(graph):
    heard = graph.pred if graph.is_directed() else graph.adj
    splits = (
        [{k for k in graph if sides[k] == side} for side in (1, 2)]
        for sides in product(range(3), repeat=len(graph))
    )
    return min(
        max(len(set(heard[k]) - part) for part in parts for k in part) for parts in splits if all(parts)
    )


@pytest.mark.parametrize("seed", range(20))
def test_robustness_matches_its_definition(seed):
    graph = nx.gnp_random_graph(2 + seed % 6, 0.5 + seed / 40, seed, directed=seed % 4 == 0)
    assert robustness(graph) == by_definition(graph)


def test_robustness_of_the_families():
    families = {"ring": 1, "star": 1, "complete": 5, "lattice:4": 2, "lattice:6": 3}
    assert {name: robustness(family_graph(name, list("abcdefghij"), 0)) for name in families} == families


def test_an_observer_reads_its_neighbours_first_values():
    assert run([], observer="0").privacy["recovered"] == 6


@pytest.mark.parametrize(
    ("scenario", "settings", "words"),
    [
        ("ieee30-lossless", {"params": {"method": "w-msr"}}, "no average"),
        ("consensus-liar", {"params": {"operation": "max"}}, "no maximum"),
        ("consensus-liar", {"params": {"roll_call": True}}, "no roll call"),
        ("consensus-liar", {"defence": "masks"}, "privacy.defence"),
        ("consensus-liar", {"graph": "lattice:5"}, "even degree"),
    ],
)
def test_refusals(scenario, settings, words):
    with pytest.raises(gridgossip.InputError, match=words):
        gridgossip.run(scenario, **settings)
