"""The estimators of the DSO market, zonal control, aggregation and measured dispatch."""

import numpy as np
import pytest

import gridgossip
from gridgossip.grid.market.fleet import Fleet
from gridgossip.grid.market.union_jack import UnionJackBid
from gridgossip.protocols.aggregation.estimator import uncongested_curve
from gridgossip.protocols.zonal.estimator import Exchanges


def estimates(result, agent, *secrets):
    return result.privacy_table.loc[agent, "estimate"][list(secrets)].tolist()


def no_false_claim(result):
    table = result.privacy_table
    outside = (table["low"] > table["truth"] + 1e-9) | (table["high"] < table["truth"] - 1e-9)
    return not outside.any() and table["recovered"].eq(table["finding"] == "identified").all()


@pytest.mark.parametrize("faults", [{}, {"loss": 0.2, "delay": "20ms"}], ids=str)
def test_the_dso_recovers_the_costs_of_marginal_ders(faults):
    result = gridgossip.run("feeder33-congested", observer="DSO", **faults)
    assert [der for der, p in result.reference["p"].items() if 1e-3 < p < 0.199] == ["G2", "G4"]
    for der in ("G2", "G4"):
        assert estimates(result, der, "price_p", "slope_p") == pytest.approx([10, 1e-4], rel=1e-6)
    assert estimates(result, "G1", "pmax") == pytest.approx([0.2])
    assert no_false_claim(result)
    assert "handed these at the start" in result.privacy["notes"][0]


def test_a_listener_needs_both_quotes_and_replies():
    both, replies = (gridgossip.run("feeder33-congested", tap=tap) for tap in ("DSO-G2", "G2>DSO"))
    assert estimates(both, "G2", "price_p", "slope_p") == pytest.approx([10, 1e-4], rel=1e-6)
    assert replies.privacy_table.loc["G2", "price_p"]["finding"] == "not identified"


def test_a_flat_cost():
    result = gridgossip.run("feeder33-congested", observer="DSO", **{"system.ders.G2.slope_p": 0})
    assert estimates(result, "G2", "price_p", "slope_p") == pytest.approx([10, 0], abs=1e-9)


def test_noise_on_replies():
    fading = gridgossip.run("feeder33-congested", observer="DSO", defence="decaying")
    assert fading.status == "converged"
    assert fading.privacy["defence"]["extra_rounds"] > 0
    assert not fading.privacy_table.loc["G2", "slope_p"]["recovered"]

    privacy = {"defence": "laplace", "epsilon": 0.5, "sensitivity": 0.005}
    noisy = gridgossip.run("feeder33-congested", observer="DSO", privacy=privacy, params={"max_rounds": 50})
    assert noisy.status == "stalled"
    assert noisy.privacy["defence"]["total_epsilon"] == 0.5 * 2 * 50
    assert noisy.privacy["defence"]["accuracy_lost"] > 0
    assert not noisy.privacy_table.loc["G2", "slope_p"]["recovered"]


@pytest.mark.parametrize("faults", [{}, pytest.param({"loss": 0.1}, marks=pytest.mark.slow)], ids=str)
def test_bus_32_recovers_the_injection_of_its_leaf(faults):
    result = gridgossip.run("zonal57-uniform", observer="32", params={"duration": 120}, **faults)
    table = result.privacy_table
    assert table.index[table["finding"] == "identified"].tolist() == [("33", "injection")]
    assert table.loc["33", "injection"]["recovered"]


def path_of_four(**overrides):
    """Bus 1 produces, and the others' loads are fixed, so that g = (1.5, 0.5, -0.5, -1.5) at equilibrium."""
    case = {
        "baseMVA": 100,
        "bus": [[k, 3 if k == 1 else 1, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9] for k in (1, 2, 3, 4)],
        "gen": [[1, 0, 0, 0, 0, 1, 100, 1, 1000, -1000]],
        "branch": [[k, k + 1, 0, 0.01, 0, 0, 0, 0, 0, 0, 1] for k in (1, 2, 3)],
    }
    system = {
        "case": case,
        "cells": 1,
        "buses": [{"bus": 1, "kind": "inverter"}],
        "stages": [{"at": 0, "p": {2: -0.5, 3: 0.5, 4: 1.5}}],
    }
    return gridgossip.Simulation(
        {"protocol": "zonal", "system": system}, params={"duration": 100}, **overrides
    )


def test_a_link_of_a_tree_shows_the_sum_on_either_side():
    simulation = path_of_four(tap=["1-2", "2-3", "3-4"])
    table, exchanges = simulation.run().privacy_table, Exchanges(simulation.view())
    flows = [list(exchanges.exports(str(k), [str(k + 1)]).values())[-1] for k in (1, 2, 3)]
    assert flows == pytest.approx([1.5, 2, 1.5], abs=1e-6)
    assert table["estimate"].tolist() == pytest.approx([1.5, 0.5, -0.5, -1.5], abs=1e-6)

    privacy = path_of_four(observer="1").run().privacy
    assert privacy["recovered"] == 0
    assert "buses 2, 3, 4: -1.5 p.u." in privacy["notes"][0]


def test_an_injection_is_exact_at_every_step():
    simulation, truths = path_of_four(observer="2"), {}
    for _ in range(30):
        meters = simulation.agents["1"].terminal
        truths[simulation.rounds] = meters.output - meters.load - meters.loss_share
        simulation.step()
    assert np.ptp(list(truths.values())) > 0.1
    assert Exchanges(simulation.view()).exports("1", ["2"]) == pytest.approx(truths, abs=1e-12)


def test_a_sampled_merit_order():
    fleet = Fleet(
        np.array([2, 3]), np.array([12.0, 8]), np.zeros(2), np.array([4.0, 2]), np.array([[1.0, 0]])
    )
    output, _, cost = uncongested_curve(UnionJackBid.of(fleet, 10, 3), 10).T
    assert np.diff(cost) / np.diff(output) == pytest.approx([8, 8, 28 / 3, 12, 12, 12, 12, 12], abs=1e-9)


@pytest.mark.parametrize(
    "params", [{}, {"max_bid_rows": 0}, {"bid": "factors"}, {"bid": "union-jack", "M": 3}], ids=str
)
def test_every_form_of_bid_gives_its_ders_away(params):
    result = gridgossip.run("aggregation-4bus", observer="ISO", params=params | {"intervals": 1})
    assert estimates(result, "D2", "price", "pmax") == pytest.approx([12, 4], abs=1e-9)
    assert estimates(result, "D3", "price", "pmax") == pytest.approx([8, 2], abs=1e-9)


@pytest.mark.parametrize(
    ("params", "prices"), [({}, 9), ({"max_bid_rows": 0}, 3), ({"bid": "factors"}, 0)], ids=str
)
def test_equal_capacities_hide_only_who_owns_a_price(params, prices):
    result = gridgossip.run("aggregation-30bus", observer="ISO", params=params | {"intervals": 1})
    ders = [row for row in result.privacy["secrets"] if row["agent"][0] == "D" and row["secret"] == "price"]
    assert sum(row["recovered"] for row in ders) == prices
    assert no_false_claim(result)
    if not prices:
        assert "5 MW at 1.2, 5 MW at 1.6, 5 MW at 2.4" in result.privacy["notes"][0]


def test_measured_dispatch_sends_offers_and_loads_in_the_clear():
    result = gridgossip.run(
        "pmu9-outage", tap=["G1-ISO", "PMU5-ISO"], params={"duration": 10, "physics": "dc"}
    )
    assert estimates(result, "G1", "slope", "pmax") == pytest.approx([0.22, 250])
    assert estimates(result, "PMU5", "load") == pytest.approx([90], rel=0.01)
    assert {row["agent"] for row in result.privacy["secrets"] if row["recovered"]} == {"G1", "PMU5"}
    assert "in the clear" in result.privacy["notes"][0]


def test_the_load_at_a_generator_s_bus_is_its_set_point_less_the_injection():
    params = {"physics": "dc", "duration": 10}
    scenario = {"protocol": "measured-dispatch", "system": {"case": "case14"}, "params": params}
    both, frames = (gridgossip.run(scenario, tap=tap) for tap in (["G2-ISO", "PMU2-ISO"], "PMU2-ISO"))
    assert estimates(both, "PMU2", "load") == pytest.approx([21.7], abs=0.2)
    assert frames.privacy_table.loc["PMU2", "load"]["finding"] == "not identified"


def test_what_the_iso_was_handed_is_no_secret_from_it():
    params = {"physics": "dc", "duration": 2, "interval": 2}
    result = gridgossip.run("pmu9-bad-data", observer="ISO", params=params, loss=1.0)
    known = {row["agent"]: row["estimate"] for row in result.privacy["secrets"] if row["recovered"]}
    assert known == {"PMU5": 90, "PMU7": 100, "PMU9": 125}
    assert all(row["handed"] == row["recovered"] for row in result.privacy["secrets"])
