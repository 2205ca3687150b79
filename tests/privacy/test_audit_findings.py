"""The audit against figures that are known exactly, and on protocols that leak only the answer.

Variances are those of the linear analysis, which is tested against rational arithmetic. They are sampled
with 1,000 runs. Where only exact recovery is asserted, fewer do.
"""

from pathlib import Path

import pytest

from tests.privacy.audited import Auctioneer, Tracking, audit, consensus, mean_load

pytestmark = pytest.mark.slow

INNOVATIONS = Path(__file__).parents[2] / "examples" / "innovations.toml"
SHORT = {"engine": "events"}  # a few dozen messages take less time than setting up the compiled loop


def exact(found):
    return [row["agent"] for row in found.secrets if row["recovered"] and row["variance_ratio"] < 1e-8]


def recovered(found):
    return {f"{row['agent']}.{row['secret']}" for row in found.secrets if row["recovered"]}


def column(found, name, agents):
    return [row[name] for row in found.secrets if row["agent"] in agents]


def assert_variances(found, agents, expected):
    tolerance = 0.09 if expected >= 0.2 else 0.25 * expected
    assert column(found, "variance_ratio", agents) == pytest.approx([expected] * len(agents), abs=tolerance)


def assert_no_wrong_claim(found):
    assert all(row["recovered"] == (row["method"] is not None) for row in found.secrets)


def test_a_path_gives_away_what_is_within_reach_and_so_tells_of_the_rest():
    found = audit(consensus(5, "path", 2), observer="0", **SHORT)
    assert (exact(found), found.recovered, found.truncated) == (["1", "2"], 2, False)
    assert_variances(found, "34", 1)
    assert column(found, "excess_bits", "34") == pytest.approx([0.292] * 2, abs=0.15)
    assert column(found, "baseline_bits", "34") == pytest.approx([0.2075] * 2, abs=0.06)
    assert found.by_round["rounds"] == [0, 1, 2]
    assert [round(ratio) for ratio in found.by_round["variance_ratio"][1]] == [1, 1, 0]
    assert [each[-1] for each in found.by_round["variance_ratio"]] == [
        s["variance_ratio"] for s in found.secrets
    ]


def test_the_leaves_of_a_star_hide_behind_each_other():
    found = audit(consensus(5, "star", 4), observer="1", **SHORT)
    assert (exact(found), found.recovered, found.excess) == (["0"], 1, 4)
    assert_variances(found, "234", 2 / 3)
    assert column(found, "excess_bits", "234") == pytest.approx([0.085] * 3, abs=0.06)


def test_a_tap_one_way_on_a_ring():
    found = audit(consensus(6, "ring", 8), tap="1>0", **SHORT)
    assert (exact(found), found.recovered) == (["1", "4"], 2)
    assert_variances(found, "0235", 1 / 2)


def test_what_the_answer_gives_away_is_no_excess():
    found = audit(consensus(2, "path", 3), observer="0", runs=200, **SHORT)
    assert (exact(found), found.excess) == (["1"], 0)


def test_masks_leak_only_the_answer():
    found = audit(consensus(5, "complete", 3, defence="masks", deviation=10), observer="0", **SHORT)
    assert (found.recovered, found.excess, found.opaque_keys) == (0, 0, False)
    assert_variances(found, "1234", 300 / 401)


def test_a_tap_sees_through_masks_if_it_overhears_their_keys():
    taps = [f"{k}-{(k + 1) % 5}" for k in range(5)]
    overheard = audit(consensus(5, "ring", 2, defence="masks", deviation=10), tap=taps, runs=100, **SHORT)
    assert exact(overheard) == list("01234")
    found = audit(
        consensus(5, "ring", 2, defence="masks", deviation=10, masks_overheard=False), tap=taps, **SHORT
    )
    assert (found.recovered, found.excess) == (0, 0)
    assert_variances(found, "01234", 40200 / 50501)


def test_decaying_noise_on_a_ring():
    found = audit(consensus(5, "ring", 20, defence="decaying", deviation=1, decay=0.5), observer="0")
    assert_variances(found, "14", 0.137879)
    assert_variances(found, "23", 0.501515)


def test_loss_breaks_the_symmetry_of_a_star():
    found = audit(consensus(5, "star", 8), observer="1", loss=0.2, runs=100, **SHORT)
    assert exact(found) == list("0234")
    assert any("delivery schedule" in note for note in found.notes)


def test_reading_error_sets_how_far_a_path_is_read():
    found = audit(
        consensus(20, "path", 60, delta=1e-6), observer="0", runs=400, rounds=60, inversion_runs=900
    )
    reached = [int(row["agent"]) for row in found.secrets if row["recovered"]]
    assert reached in (list(range(1, last + 1)) for last in (6, 7, 8))


def test_sound_laplace_noise_is_not_refuted():
    found = audit(mean_load(noise=1.0), sensitivity=1, epsilon=1)
    assert_variances(found, "BCDE", 2 / 3)
    assert 0.4 <= found.epsilon["low"] <= 1
    assert (found.recovered, found.epsilon["refuted"], found.failed) == (0, False, False)


def test_half_the_noise_is_refuted():
    found = audit(mean_load(noise=0.5), sensitivity=1, epsilon=1)
    assert_variances(found, "BCDE", 1 / 3)
    assert 1.15 <= found.epsilon["low"] <= 2
    assert (found.epsilon["refuted"], found.failed) == (True, True)


def test_one_late_slip_gives_all_away_but_a_short_audit_misses_it():
    found = audit(mean_load(noise=1.0, slip=17), sensitivity=1, epsilon=1, runs=200)
    assert (exact(found), found.truncated, found.epsilon["refuted"]) == (["B", "E"], False, True)
    chance = 0.025 ** (1 / 100)  # Clopper and Pearson's limit for 100 hits of 100. For 500 it gives 4.9
    assert 2.718281828 ** found.epsilon["low"] == pytest.approx(chance / (1 - chance))
    short = audit(mean_load(noise=1.0, slip=17), rounds=10, runs=200)
    assert (short.recovered, short.truncated) == (0, True)
    assert "cut short" in short.notes[0]


@pytest.mark.parametrize(("loss", "runs"), [(0, 1000), (0.2, 400)])
def test_functions_of_the_price_are_no_excess(loss, runs):
    found = audit("ieee30-lossless", protocol=Auctioneer, graph="star", observer="G2", loss=loss, runs=runs)
    assert (found.features, found.recovered, found.excess) == (3, 0, 0)
    assert max(row["excess_bits"] for row in found.secrets) < 0.02
    assert_no_wrong_claim(found)


def test_masks_sent_as_numbers_leak_only_the_answer():
    found = audit(mean_load("complete", masks=100, weight=0.2, rounds=2))
    assert (found.recovered, found.excess, found.opaque_keys) == (0, 0, False)
    assert_variances(found, "BCDE", 3 / 4)


def test_consensus_and_innovations():
    found = audit(INNOVATIONS, observer="G2")
    near = {f"{unit}.{name}" for unit in ("G1", "G3", "G4") for name in ("a", "b", "pmin")}
    assert recovered(found) == near | {"G5.a", "G6.a"}
    assert found.excess >= 8
    assert_no_wrong_claim(found)


@pytest.mark.parametrize("faults", [{}, {"loss": 0.2}, {"params.timing": "lockstep"}], ids=str)
def test_tracking_gives_away_every_cost_and_no_limit(faults):
    found = audit("ieee30-lossless", protocol=Tracking, observer="G2", runs=100, **faults)
    costs = [row for row in found.secrets if row["secret"] in "ab"]
    assert [row["estimate"] for row in costs] == pytest.approx([row["truth"] for row in costs], rel=1e-5)
    assert found.recovered == len(costs) == 10
    assert_no_wrong_claim(found)


def test_no_claim_is_made_of_leaves_that_could_change_places():
    star = {"graph": "star", "params.weight": 0.15, "rounds": 16}
    found = audit("ieee30-lossless", protocol=Tracking, observer="G2", runs=100, **star)
    assert recovered(found) == {"G1.a", "G1.b"}
    assert_no_wrong_claim(found)
