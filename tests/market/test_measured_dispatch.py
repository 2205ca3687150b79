"""Measured dispatch as a whole run: the two built-ins, faults, and bad input."""

import json
import logging

import pytest

import gridgossip
from gridgossip.errors import InputError

OUTAGE_LMP = {"1": 32.289, "2": 30.970, "3": 5.951, "5": 33.120, "7": 31.609, "9": 32.679}
INTACT_LMP = {"1": 38.588, "2": 22.125, "3": 11.378, "5": 45.773, "7": 17.812, "9": 33.657}
UNPRICED = dict.fromkeys("468")


def brief(name="pmu9-outage", outage="4s", system=None, network=None, **params):
    """Eight intervals of 2 s on DC physics, where a clean window gives the true prices exactly."""
    params = {"physics": "dc", "interval": 2, "duration": 16, "window": 31} | params
    outages = {"outages": [{"line": "6-7", "at": outage}] if outage else []}
    return gridgossip.run(name, system=outages | (system or {}), network=network or {}, params=params)


@pytest.mark.slow
def test_the_model_misses_an_outage():
    result = gridgossip.run("pmu9-outage", params={"mode": "model"})
    assert result.status == "inaccurate"
    assert result.solution["lmp"]["7"] == pytest.approx(17.6060, abs=1e-3)
    assert result.solution["overload"] == pytest.approx(20.72, abs=5e-3)
    assert "misses an outage" in result.reason


@pytest.mark.parametrize("loss", [pytest.param(0, marks=pytest.mark.slow), 0.1])
def test_measurements_track_an_outage(loss):
    result = gridgossip.run("pmu9-outage", loss=loss)
    assert (result.status, result.rounds) == ("converged", 12)
    assert result.solution["lmp"] == pytest.approx(OUTAGE_LMP | UNPRICED, abs=0.03)
    assert list(result.solution["dispatch"].values()) == pytest.approx([124.039, 175.118, 20.208], abs=0.2)
    assert result.solution["unpriced"].keys() == UNPRICED.keys()
    assert "Nothing is injected" in result.solution["unpriced"]["4"]

    at_7 = [{kind: prices["7"] for kind, prices in row["lmp"].items()} for row in result.details["intervals"]]
    assert [row["true"] for row in at_7] == pytest.approx([17.812] * 2 + [31.609] * 10, abs=1e-3)
    assert at_7[-1] == pytest.approx({"model": 17.606, "measured": 31.609, "true": 31.609}, abs=0.03)
    parts = result.details["intervals"][-1]["lmp_parts"]["measured"]
    assert parts["energy"] + parts["congestion"]["3"] + parts["loss"]["3"] == pytest.approx(5.951, abs=0.03)
    assert result.trace["lmp_true.7"].iloc[-1] == at_7[-1]["true"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 11))
def test_ten_percent_loss_is_survived_whatever_the_seed(seed):
    assert gridgossip.run("pmu9-outage", loss=0.1, seed=seed).status == "converged"


def test_measurements_ignore_bad_data():
    result = gridgossip.run("pmu9-bad-data", params={"duration": 50})
    assert result.status == "converged"
    assert result.solution["lmp"] == pytest.approx(INTACT_LMP | UNPRICED, abs=0.03)
    model = result.details["intervals"][-1]["lmp"]["model"]
    assert (model["3"], model["7"]) == pytest.approx((10.8719, 17.1544), abs=1e-3)


def test_a_right_model_of_a_dc_grid_is_right():
    assert brief(outage=None, mode="model").error < 1e-6


@pytest.mark.parametrize(
    "network",
    [
        {"delay": "100ms", "jitter": "300ms", "duplicate": 0.1},
        {"links": {"PMU3>ISO": {"delay": "67ms"}}},
        {"cut": ["PMU5-ISO@3s..9s"]},
        {"crash": ["PMU7@1s..7s", "ISO@5s..9s", "G2@2s..6s"]},
        {"drift": 0.02},
    ],
    ids=["jitter", "one late PMU", "cut", "crashes", "drift"],
)
def test_faults_that_pass_leave_the_prices_exact(network):
    result = brief(network=network)
    assert result.status == "converged"
    assert result.error < 1e-6


def test_forgetting_tracks_an_outage():
    assert brief(window=None, forget=0.9).error < 1e-6


def test_a_rank_deficient_window_keeps_the_last_estimate_and_says_so(caplog):
    with caplog.at_level(logging.WARNING, "gridgossip"):
        result = brief(outage=None, network={"crash": ["PMU3@3s"]})
    assert result.status == "converged"
    assert "kept its estimate from 2.3667 s, as no frames came from PMU3" in caplog.text

    result = brief(network={"crash": ["PMU3@3s"]})
    assert result.status == "inaccurate"
    assert result.solution["lmp"]["7"] == pytest.approx(17.6060, abs=1e-3)
    assert "kept its estimate" in result.reason


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"network": {"crash": ["PMU3"]}}, "no frames came from PMU3"),
        ({"fluctuation": 0}, "vary in 0 independent ways"),
        ({"fluctuation": 0, "noise": 0.1}, "beyond the noise"),
        ({"window": 5}, "6 complete time stamps are needed"),
    ],
)
def test_without_an_estimate_there_is_no_price(settings, cause):
    result = brief(duration=6, **settings)
    assert (result.status, result.error) == ("stalled", None)
    assert set(result.solution["lmp"].values()) == {None}
    assert cause in result.solution["unpriced"]["7"]
    assert result.solution["dispatch"]["G3"] == pytest.approx(41.4115, abs=1e-3)  # the model's


def test_an_infeasible_interval_keeps_the_set_points():
    # Bus 5's 90 MW cannot all come over 5-6 once 4-5 is out.
    result = brief(system={"outages": [{"line": "4-5", "at": "4s"}]})
    before, last = result.details["intervals"][-2:]
    assert result.status == "infeasible"
    assert "found no dispatch" in last["note"]
    assert last["dispatch"] == before["dispatch"]
    assert set(result.solution["lmp"].values()) == {None}


def test_right_prices_that_move_nobody_are_not_enough():
    result = brief(network={"cut": ["ISO>G3@3s"]})
    assert result.error < 1e-6
    assert (result.status, "did not move G3" in result.reason) == ("inaccurate", True)


def test_an_outage_in_the_last_window_is_named():
    assert "before the outage at 14 s" in brief(outage="14s").reason


def test_a_dead_iso_stalls_the_run():
    assert brief(network={"crash": ["ISO@5s"]}).status == "stalled"


def test_a_grid_that_collapses_has_diverged():
    result = brief(physics="ac", fluctuation=80)
    assert (result.status, "collapsed" in result.reason) == ("diverged", True)


@pytest.mark.slow
def test_flat_offers_overshoot_on_linear_losses_unless_damped():
    scenario = {
        "protocol": "measured-dispatch",
        "system": {"case": "case24_ieee_rts"},
        "params": {"curvature": False},
    }
    undamped = gridgossip.run(scenario)
    assert (undamped.status, "params.damping" in undamped.reason) == ("oscillating", True)
    assert gridgossip.run(scenario, params={"damping": 0.1, "duration": 200}).status == "converged"


def test_a_result_runs_again_from_its_json():
    first = brief("pmu9-bad-data", noise=0.01, duration=6, network={"loss": 0.05})
    again = gridgossip.run(json.loads(first.to_json())["scenario"])
    assert (again.solution, again.details) == (first.solution, first.details)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"system.outages": [{"line": "3-6"}]}, "system.outages: 3-6: bus 3 is cut off"),
        ({"system.outages": [{"line": "6-7#2"}]}, "from 1 to 1"),
        ({"system.model_errors": {"1-9": 2}}, "system.model_errors: case9 has no line 1-9"),
        ({"params.duration": "25s"}, "2.5 intervals"),
        ({"params.forget": 1}, "less than 1"),
        ({"params.fluctuation": 1e4}, "no solution at the start"),
    ],
)
def test_bad_input_names_its_cause(settings, words):
    with pytest.raises(InputError, match=words):
        gridgossip.run("pmu9-outage", **settings)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [({"network": {"quantum": 1}}, "round frames and offers to 1"), ({"damping": 2}, "params.damping is in")],
    ids=["quantum", "damping"],
)
def test_rounding_and_damping_are_named_when_they_spoil_the_prices(setting, cause):
    result = brief(**setting)
    assert result.status == "inaccurate"
    assert cause in result.reason


@pytest.mark.parametrize("curvature", [False, True])
def test_damping_with_linear_losses_is_advised_curvature_and_not_a_longer_run(curvature):
    reason = brief(outage=None, physics="ac", damping=2, accuracy=0.001, curvature=curvature).reason
    assert ("params.curvature = true" in reason) is not curvature
    assert ("run for longer" in reason) is curvature
