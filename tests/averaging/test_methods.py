"""The methods and the stop rule, against closed forms and an independent prototype's figures."""

import math

import networkx as nx
import numpy as np
import pytest

import gridgossip
from tests.random_cases import metropolis_matrix

LATE = {"loss": 0.3, "jitter": "60ms"}
CUT = {"loss": 0.1, "jitter": "30ms", "cut": "0-1@30ms"}


def consensus(values, network=None, seed=0, **params):
    system = {"agents": values} if isinstance(values, int) else {"values": values}
    return gridgossip.run(
        {"protocol": "consensus", "system": system}, network=network or {}, params=params, seed=seed
    )


def estimates(result):
    return np.array(list(result.solution["estimates"].values()))


@pytest.mark.parametrize(
    ("network", "method", "rounds", "exact"),
    [
        ({}, "metropolis", 392, True),
        ({}, "push-sum", 392, True),
        ({}, "admm", 294, True),
        ({"loss": 0.3}, "metropolis", 599, False),
        ({"loss": 0.3}, "push-sum", 543, True),
        ({"loss": 0.3}, "admm", 462, True),
        (LATE, "metropolis", 1228, False),
        (LATE, "push-sum", 1094, True),
        (LATE, "admm", 1029, True),
        (CUT, "metropolis", 2387, False),
        (CUT, "push-sum", 817, False),
        (CUT, "admm", 2184, True),
    ],
)
def test_ring_of_fifteen(network, method, rounds, exact):
    params = {"method": method, "tolerance": 1e-8, "rho": 0.5, "roll_call": method == "admm"}
    results = [consensus(15, network, seed, **params) for seed in range(3)]
    for result in results:
        assert len(set(estimates(result))) == 1
        assert result.status == ("converged" if exact else "inaccurate")
    worst = max(abs(result.table.difference).max() for result in results)
    assert worst < 1e-9 if exact else worst > 0.5
    assert max(result.rounds for result in results) == pytest.approx(rounds, rel=0.3)


@pytest.mark.slow
def test_metropolis_is_a_matrix_power():
    graph = nx.lollipop_graph(4, 4)
    values = np.random.default_rng(1).uniform(0, 100, (8, 3))
    result = consensus(values, {"graph": graph}, method="metropolis", rounds=25)
    assert estimates(result) == pytest.approx(
        np.linalg.matrix_power(metropolis_matrix(graph), 25) @ values, abs=1e-12
    )
    assert (result.rounds, result.sim_time_s) == (25, 0.25)
    assert result.messages["sent"] == result.messages["delivered"] == 25 * 2 * graph.number_of_edges()


def test_metropolis_falls_at_the_second_eigenvalue():
    convergence = consensus(15, method="metropolis").convergence
    assert convergence["predicted_rate"] == pytest.approx((1 + 2 * math.cos(2 * math.pi / 15)) / 3, abs=1e-9)
    assert convergence["rate"] == pytest.approx(convergence["predicted_rate"], abs=1e-5)


@pytest.mark.parametrize(
    ("method", "graph"), [("push-sum", "small-world:4"), ("metropolis", "star"), ("admm", "ring")]
)
def test_the_fitted_rate_meets_the_predicted_one(method, graph):
    convergence = consensus(20, {"graph": graph}, method=method, rho=0.5).convergence
    assert convergence["rate"] == pytest.approx(convergence["predicted_rate"], abs=0.01)


def test_the_round_of_convergence_is_exact():
    values = np.random.default_rng(2).uniform(0, 100, 30)
    weights, x, rounds = metropolis_matrix(nx.cycle_graph(30)), values, 0
    while abs(x - values.mean()).max() > 1e-6 * values.max():
        x, rounds = weights @ x, rounds + 1
    convergence = consensus(values, method="metropolis").convergence
    assert (convergence["round"], convergence["resolution"]) == (rounds, 1)
    assert rounds > 500


def test_rho_comes_from_the_graph_and_saves_rounds():
    connectivity = 2 - 2 * math.cos(2 * math.pi / 15)
    tuned = consensus(15, tolerance=1e-8)
    assert tuned.details["rho"] == pytest.approx(1 / math.sqrt(connectivity * (4 - connectivity)), abs=0.005)
    assert tuned.rounds < 0.5 * consensus(15, tolerance=1e-8, rho=0.5).rounds


@pytest.mark.parametrize("seed", range(10))
def test_a_complete_graph_does_not_stop_early(seed):
    result = consensus(20, {"graph": "complete", "loss": 0.3}, seed, tolerance=1e-6)
    assert abs(result.table.difference).max() <= 1e-6


@pytest.mark.parametrize("scale", [1e-12, 1, 1e15])
def test_the_default_tolerance_suits_any_scale(scale):
    result = consensus(scale * np.arange(9.0), {"loss": 0.2})
    assert estimates(result) == pytest.approx(np.full(9, 4 * scale), rel=1e-8, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["admm", "metropolis", "push-sum", "gossip"])
def test_max_consensus_on_vectors(method):
    result = consensus(
        [[1, -7], [5, -9], [2, -3], [0, -4]], LATE | {"graph": "path"}, method=method, operation="max"
    )
    assert estimates(result).tolist() == [[5, -3]] * 4


def test_gossip_keeps_the_mean_under_delay_but_not_when_replies_are_lost():
    late = consensus(6, {"jitter": "40ms", "duplicate": 0.2}, method="gossip")
    assert late.status == "converged"
    assert consensus(6, {"loss": 0.2}, method="gossip").status == "inaccurate"


def test_one_agent_is_its_own_mean():
    assert consensus([7.0]).solution == {"estimates": {"0": 7.0}}


def test_admm_is_exact_when_a_link_works_one_way_only():
    for link in ("0>1", "4>5", "5>4"):
        assert consensus(9, {"cut": link}).status == "converged"


def test_a_partition_that_heals_only_delays_the_answer():
    result = consensus(10, {"partition": "0,1,2@50ms..30s"})
    assert result.status == "converged"
    assert 30 < result.sim_time_s < 32


@pytest.mark.parametrize("tick", range(0, 70, 3))
def test_agents_get_the_same_bits_whenever_a_partition_strikes(tick):
    result = consensus(8, {"partition": f"2,3,4@{tick * 10}ms..2s", "loss": 0.1})
    assert result.status == "converged"
    assert len(set(estimates(result))) == 1


@pytest.mark.parametrize(
    ("network", "named"),
    [
        ({"cut": ["0-1@50ms", "3-4"]}, "a partition separates 1, 2, 3 from 0, 4, 5"),
        ({"crash": "3@50ms"}, "3 crashed for good"),
        ({"loss": 1}, "partition"),
    ],
)
def test_a_lasting_split_stalls_and_is_named(network, named):
    result = consensus(10, network)
    assert result.status == "stalled"
    assert named in result.reason
    assert result.rounds < 10_000


def test_the_budget_ends_a_run_and_names_what_is_down():
    result = consensus(10, {"partition": "0,1@0..1h"}, max_rounds=700)
    assert (result.status, result.rounds) == ("stalled", 700)
    assert "700 rounds ran out while a partition separated 0, 1 from" in result.reason
    assert consensus(10, max_time="200ms").sim_time_s == 0.2


def test_without_the_roll_call_survivors_agree_among_themselves():
    result = consensus([1, 2, 100, 3, 6], {"crash": "2@30ms"}, roll_call=False)
    assert result.status == "converged"
    assert result.reference["estimates"] == pytest.approx(dict.fromkeys("0134", 3))


def test_without_the_roll_call_the_sides_finish_apart():
    result = consensus([1, 3, 10, 20], {"partition": "0,1"}, roll_call=False)
    assert result.status == "inaccurate"
    assert estimates(result) == pytest.approx([2, 2, 15, 15])


def test_metropolis_cannot_pass_the_roll_call_once_shifted():
    assert (
        consensus(6, {"loss": 0.2}, method="metropolis", roll_call=True, max_rounds=3000).status == "stalled"
    )


def test_too_small_a_diameter_is_caught_by_the_verdict():
    result = consensus(list(range(30)), {"graph": "path"}, operation="max", diameter=3, roll_call=False)
    assert result.status == "inaccurate"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "params", "ending"),
    [
        ({"loss": 1}, {}, "waits for both sides."),
        ({"partition": "0,1"}, {"method": "metropolis"}, "from 2, 3, 4, 5, 6, 7, 8, 9."),
        ({"loss": 0.1, "cut": "0-1"}, {"method": "metropolis"}, "admm keeps it."),
        ({"drift": 0.05}, {"method": "metropolis"}, "admm and push-sum keep it."),
        ({"cut": "0-1@30ms"}, {"method": "push-sum"}, "missing from the average."),
        ({"loss": 0.1}, {"method": "metropolis", "operation": "max", "rounds": 2}, "beyond 1e-06."),
        ({"bandwidth": 9600}, {"max_rounds": 600}, "raise network.bandwidth or network.period."),
        ({"crash": "3@0.1..1"}, {"rounds": 300}, "what they brought: raise params.patience."),
    ],
)
def test_the_reason_blames_the_true_cause(network, params, ending):
    reason = consensus(10, network, **params).reason
    assert reason.removesuffix(" The error is relative to the largest input.").endswith(ending)


@pytest.mark.slow
def test_the_advice_in_a_reason_works():
    assert consensus(10, {"bandwidth": 9600, "period": "100ms"}, max_rounds=600).status == "converged"
    assert consensus(10, {"crash": "3@0.1..1"}, rounds=300, patience=100).status == "converged"
