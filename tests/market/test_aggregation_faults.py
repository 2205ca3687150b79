"""The aggregation market under faults, changing loads and bad input."""

import json
import logging

import numpy as np
import pytest

import gridgossip
from gridgossip.errors import InputError
from gridgossip.grid.market.fleet import Fleet
from gridgossip.protocols.aggregation.verdict import broken_cycle

OPTIMUM = {"G1": 8, "G4": 3, "D2": 2, "D3": 2}
FORMS = pytest.mark.parametrize("rows", [60, 0], ids=["projected", "corners"])


def run(name="aggregation-4bus", system=None, network=None, **params):
    return gridgossip.run(
        name, system=system or {}, network={"period": "1s"} | (network or {}), params=params
    )


def dispatches(result):
    return [interval["dispatch"] for interval in result.solution["intervals"]]


@pytest.mark.parametrize("rows", [pytest.param(60, marks=pytest.mark.slow), 0], ids=["projected", "corners"])
@pytest.mark.parametrize(
    "network",
    [
        {"delay": "3s", "jitter": "5s", "reorder": 0.2, "duplicate": 0.2},
        {"delay": "7min"},
        {"loss": 0.3},
        {"cut": ["ISO-A@0s..20min"]},
        {"crash": ["A@0s..12min", "D26@3min..22min", "ISO@16min..27min"]},
        {"drift": 0.01},
    ],
    ids=["jitter", "long delay", "loss", "cut", "crashes", "drift"],
)
def test_exact_bids_recover_from_faults(network, rows):
    result = run("aggregation-30bus", network=network, intervals=24, max_bid_rows=rows)
    assert result.status == "converged"
    assert result.solution["cost"] == pytest.approx(297.6877, abs=1e-4)


def test_a_missed_instruction_leaves_the_set_point_and_the_slack_covers():
    result = run(system={"loads": {4: [15, 9, 9]}}, network={"cut": ["ISO>A@5min..10min"]})
    first, missed, mended = dispatches(result)
    assert first == pytest.approx(OPTIMUM)
    # The ISO meant D2 0 and D3 1. G4 is at 0 already, so 3 MW have nowhere to go.
    assert missed == pytest.approx({"G1": 8, "G4": 0, "D2": 2, "D3": 2})
    assert result.solution["intervals"][1]["imbalance"] == pytest.approx(-3)
    assert mended == pytest.approx({"G1": 8, "G4": 0, "D2": 0, "D3": 1})

    result = run(system={"loads": {4: [9, 15]}}, network={"cut": ["A>D2@5min"]})
    assert dispatches(result)[1] == pytest.approx({"G1": 8, "G4": 5, "D2": 0, "D3": 2})
    assert (result.status, result.solution["intervals"][1]["gap"]) == ("inaccurate", pytest.approx(8))


def test_an_imbalance_is_never_right_however_cheap():
    result = run(system={"loads": {4: [10, 22]}}, network={"crash": ["A@5min"]})
    assert result.status == "inaccurate"
    assert "misses the load by 2 MW" in result.reason


@FORMS
def test_a_stale_bid_is_reused_and_noted(rows):
    result = run(system={"loads": {4: [15, 11]}}, network={"cut": ["A>ISO@4min"]}, max_bid_rows=rows)
    assert dispatches(result)[1] == pytest.approx({"G1": 8, "G4": 0, "D2": 1, "D3": 2})
    assert "reused what it last had from A" in result.solution["intervals"][1]["note"]


def test_a_stale_bid_of_fewer_ders_can_still_be_delivered():
    result = run(network={"cut": ["D2>A@0s..4min", "A>ISO@4min"]}, intervals=3)
    assert dispatches(result)[-1] == pytest.approx({"G1": 8, "G4": 5, "D2": 0, "D3": 2})
    assert result.status == "inaccurate"


def test_a_stale_estimate_is_reused_whole():
    result = run(network={"crash": ["SE@6min"]}, bid="factors", intervals=6)
    assert [dispatch["D2"] for dispatch in dispatches(result)] == pytest.approx([1] + [2.5] * 5)
    assert "overloads line 2-3 by 0.5 MW" in result.reason


def test_an_aggregator_that_is_never_heard_is_named():
    result = run(network={"crash": ["A"]}, intervals=2)
    assert result.status == "inaccurate"
    assert "never heard from A" in result.reason


def test_corners_cut_short_are_still_safe():
    result = run(
        "aggregation-30bus", network={"links": {"A>ISO": {"delay": 125}}}, max_bid_rows=0, intervals=6
    )
    _, first, *_, last = result.solution["intervals"]
    assert "no answer from A" in first["note"]
    assert first["gap"] > 1e-3
    assert last["gap"] == pytest.approx(0, abs=1e-6)
    assert not any(interval["overload"] for interval in result.solution["intervals"][1:])


def test_an_infeasible_interval_keeps_the_set_points_and_has_no_price(caplog):
    with caplog.at_level(logging.WARNING, "gridgossip"):
        result = run(system={"loads": {4: [15, 40, 15]}})
    middle = result.solution["intervals"][1]
    assert middle["dispatch"] == pytest.approx(OPTIMUM | {"G4": 10})
    assert (middle["imbalance"], middle["gap"]) == (pytest.approx(18), None)
    assert set(middle["lmp"].values()) == {None}
    assert "found no dispatch" in middle["note"]
    assert "no feasible dispatch: 2." in caplog.text
    assert result.status == "converged"
    assert run(system={"loads": {4: [15, 40]}}).status == "infeasible"


def test_a_dead_iso_stalls_the_run():
    result = run(network={"crash": ["ISO@7min"]}, intervals=5)
    assert (result.status, "ISO crashed for good" in result.reason) == ("stalled", True)


def test_a_cycle_of_the_loads_is_no_oscillation():
    result = run(system={"load_factors": [1.0, 0.7] * 6})
    assert (result.status, result.rounds) == ("converged", 12)


def test_factors_under_loss_get_a_truthful_verdict():
    result = run("aggregation-30bus", network={"loss": 0.2}, bid="factors", intervals=20)
    assert result.status in ("inaccurate", "oscillating")
    assert result.error > result.tolerance


def test_elastic_demand_buys_down_to_the_price():
    result = run(system={"demands": [{"bus": 4, "price": 20, "slope": 2, "pmax": 5}]}, intervals=1)
    assert result.solution["dispatch"] == pytest.approx(OPTIMUM | {"G4": 5, "L1": -2}, abs=1e-6)


def test_a_result_runs_again_from_its_json(tmp_path):
    (tmp_path / "ders.csv").write_text("name,aggregator,bus,price,pmax (kW)\nX,A,2,12,4000\nY,A,3,8,2000\n")
    (tmp_path / "loads.csv").write_text("factor\n0.8\n1\n")
    files = {"ders": tmp_path / "ders.csv", "load_factors": tmp_path / "loads.csv"}
    system = files | {"loads": {1: [0.5]}, "limits": {"1-2": np.inf}}
    first = gridgossip.run("aggregation-4bus", system=system, loss=0.1, messages=True)
    again = gridgossip.run(json.loads(first.to_json())["scenario"])
    assert again.solution == first.solution
    assert first.reference["dispatch"] == pytest.approx({"G1": 8, "G4": 3, "X": 2.5, "Y": 2})


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"system.critical": ["1-2"]}, "system.critical: line 1-2 has no limit"),
        ({"system.critical": ["1-4"]}, "no line 1-4"),
        ({"system.limits": {"3-2": 5}}, "are the same line"),
        ({"system.limits": {"2-3": 0}}, "greater than 0"),
        ({"system.ders.D2.bus": 9}, "system.ders: D2: four-bus has no bus 9"),
        ({"system.ders.D2.bus": True}, "not a number"),
        ({"system.ders.D2.pmin": 9}, "above pmax"),
        ({"system.ders.D2.name": "ISO"}, "two agents are named 'ISO'"),
        ({"system.units.G1.a": 1}, "a and c go with b"),
        ({"system.units": [{"bus": 1, "a": -1, "b": 1, "pmax": 20}]}, "convex"),
        ({"system.loads": {7: [1]}}, "system.loads: four-bus has no bus 7"),
        ({"system.critical": [], "params.bid": "union-jack"}, "one critical line, not 0"),
        ({"params.timing": "lockstep"}, "runs by the clock"),
        ({"graph": "ring"}, "nobody relays"),
        ({"period": "1min"}, "lasts 5 ticks"),
    ],
)
def test_bad_input_names_its_cause(settings, words):
    with pytest.raises(InputError, match=words):
        gridgossip.run("aggregation-4bus", **settings)


@pytest.mark.parametrize("factors", [[0.9], [1, 1, 0.9]], ids=str)
def test_an_iso_with_a_fast_clock_is_judged_on_the_last_interval(factors):
    result = run(system={"load_factors": factors}, network={"drift": {"ISO": 0.01}})
    assert (result.status, result.rounds) == ("converged", len(factors))
    assert result.solution["cost"] == pytest.approx(result.reference["cost"])


def test_a_crash_that_only_the_aggregator_could_notice_is_named():
    result = run(network={"crash": ["D2"]}, intervals=3)
    assert result.status == "inaccurate"
    assert "while D2 had crashed" in result.reason


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0.1, 0.3])
def test_a_cycle_that_loss_makes_uneven_is_still_a_cycle(loss):
    result = run("aggregation-30bus", network={"loss": loss}, bid="factors")
    assert np.ptp([dispatch["D26"] for dispatch in dispatches(result)[-8:]]) > 2
    assert result.status == "oscillating"
    assert "cycles unevenly" in result.reason


def test_an_uneven_cycle_that_has_stopped_is_none():
    def records(*outputs):
        return [{"dispatch": {"D": mw}} for mw in outputs]

    swings = (0, 2, 2, 0, 2, 0, 0, 0, 2, 0)
    assert (
        "mean period of 3.2 and a peak-to-peak amplitude of 2.0000 MW at D"
        in broken_cycle(records(*swings)).reason
    )
    assert broken_cycle(records(*swings, *[0] * 12)) is None
    assert broken_cycle(records(*((-0.5) ** k for k in range(12)))) is None


def test_an_award_is_shared_out_again_only_when_it_changes(monkeypatch):
    asked, deliver = [], Fleet.deliver
    monkeypatch.setattr(
        Fleet, "deliver", lambda fleet, mw, flows: asked.append(mw) or deliver(fleet, mw, flows)
    )
    result = run(system={"load_factors": [1, 1, 0.6, 0.6, 1]}, intervals=5)
    assert asked == pytest.approx([4, 1, 4])
    assert [dispatch["D3"] for dispatch in dispatches(result)] == pytest.approx([2, 2, 1, 1, 2])
