"""No false `converged` for a consensus, and defaults that outlast every fault that heals."""

import numpy as np
import pytest

import gridgossip
from benchmarks.hunt.tally import UNSETTLED, hunt

BURSTS = {"burst_start": 0.002, "burst_length": 40}
FLAPPING = {"mean_uptime": "30s", "mean_downtime": "1s"}


def consensus(values, seed=0, params=None, **network):
    system = {"agents": values} if isinstance(values, int) else {"values": values}
    scenario = {"protocol": "consensus", "system": system, "network": network}
    return gridgossip.run(scenario, params=params or {}, seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["admm", "push-sum"])
@pytest.mark.parametrize("seed", range(3))
def test_defaults_outlast_bursts_flapping_links_and_a_long_partition(method, seed):
    params = {"method": method}
    assert consensus(30, seed, params, **BURSTS).status == "converged"
    assert gridgossip.run("consensus-ieee118", seed=seed, params=params, **FLAPPING).status == "converged"
    assert consensus(8, seed, params, partition="0,1,2@50ms..30s", loss=0.1).status == "converged"


def test_a_lasting_cut_is_still_noticed_after_the_timeouts_have_grown():
    assert consensus(30, cut="3-4@2s", **BURSTS).status == "converged"
    shifted = consensus(30, params={"method": "push-sum"}, cut="3-4@0.5s", **BURSTS)
    assert (shifted.status, len(set(shifted.solution["estimates"].values()))) == ("inaccurate", 1)


def test_agents_may_expect_less_delay_than_they_get():
    told, surprised = (consensus(8, params={"expected_delay": e}, delay="1s") for e in (None, "10ms"))
    assert [result.assumptions["link_timeout_ticks"] for result in (told, surprised)] == [125, 26]
    assert (told.status, surprised.status) == ("converged", "converged")


def test_an_offset_does_not_hide_a_split():
    values = 1e9 + np.array([0, 10, 20, 30, 400, 900])
    split = consensus(values, params={"method": "metropolis"}, partition="0,1,2")
    assert (split.status, split.tolerance * values.max()) == ("inaccurate", pytest.approx(0.09))
    stated = consensus(values, params={"method": "metropolis", "accuracy": 1e-6}, partition="0,1,2")
    assert [gridgossip.run(each.scenario).status for each in (split, stated)] == ["inaccurate", "converged"]


def test_a_large_entry_does_not_hide_a_small_one():
    values = [[1e9, 0.0], [1e9, 1.0], [1e9, 5.0], [1e9, 6.0]]
    assert consensus(values, params={"method": "metropolis"}, partition="0,1").status == "inaccurate"
    assert consensus(values, loss=0.2).status == "converged"


@pytest.mark.parametrize("seed", range(8))
def test_neither_units_nor_an_offset_change_a_clear_verdict(seed):
    rng = np.random.default_rng(seed)
    values, method = rng.normal(size=rng.integers(3, 12)), ["admm", "push-sum"][seed % 2]
    for scale, offset in ((1, 0), (1e-4, 0), (1e3, 0), (1, 1e8), (1e-4, -1e3)):
        moved = scale * values + offset
        assert consensus(moved, seed, {"method": method}, loss=0.3).status == "converged"
        assert consensus(moved, seed, {"method": "metropolis"}, loss=0.3).status == "inaccurate"


@pytest.mark.parametrize("method", ["admm", "metropolis", "push-sum", "gossip"])
@pytest.mark.parametrize("params", [{}, {"rounds": 50}, {"roll_call": False}, {"operation": "max"}])
def test_with_no_message_only_a_run_that_starts_at_the_answer_converges(method, params):
    params = params | {"method": method, "max_rounds": 1000}
    values = np.random.default_rng(len(method)).normal(1e6, 1, 4)
    assert consensus(values, params=params, loss=1).status in ("inaccurate", "stalled")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "network", "cause"),
    [
        ("ieee30-lossless", {"quantum": 0.01}, "Quantised values limit"),
        ("consensus-ring", {"quantum": 1}, "Quantised values limit"),
        ("ieee30-lossless", {"bandwidth": 9600}, "raise network.bandwidth"),
    ],
)
def test_a_hopeless_average_ends_early_with_its_cause(scenario, network, cause):
    result = gridgossip.run(scenario, **network)
    assert (result.status, cause in result.reason) == ("stalled", True)
    assert result.rounds < 10_000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["consensus", "dispatch"])
def test_a_short_hunt(name):
    tally = hunt(name, range(100), 0)
    assert (tally.failures(), tally.count(UNSETTLED)) == ([], 0)
