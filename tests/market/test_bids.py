"""Projection and the forms of bid, against closed forms and the dispatch with explicit DERs."""

from itertools import product

import numpy as np
import pytest

import gridgossip
from gridgossip.grid.market.bids import ExactBid, MeritOrderBid, lower_faces
from gridgossip.grid.market.fleet import Fleet
from gridgossip.grid.market.lines import limited_lines
from gridgossip.grid.market.projection import Polyhedron
from gridgossip.grid.market.sensitivities import dc_sensitivities
from gridgossip.grid.market.union_jack import UnionJackBid, feasible_region
from gridgossip.inputs.case import load_case

FOUR_BUS = Fleet(np.array([2, 3]), np.array([12.0, 8]), np.zeros(2), np.array([4.0, 2]), np.array([[1.0, 0]]))


def assert_same_rows(found, expected):
    expected = np.array(expected, float)
    expected /= abs(expected[:, :-1]).max(axis=1, keepdims=True)
    assert len(found) == len(expected)
    assert abs(found[:, None] - expected).max(axis=2).min(axis=0) == pytest.approx(0, abs=1e-9)


def random_fleet(seed, ders, lines):
    rng, grid = np.random.default_rng(seed), load_case("case30")
    factors = dc_sensitivities(grid, limited_lines(grid, {})).shift_factors
    at = rng.integers(30, size=ders)
    prices, low = rng.integers(1, 6, ders).astype(float), rng.choice([-1.0, 0, 0.5], ders)
    return Fleet(at + 1, prices, low, rng.uniform(1, 5, ders), factors[rng.choice(41, lines, False)][:, at])


def test_the_region_of_four_buses():
    region = feasible_region(FOUR_BUS, 10)
    assert_same_rows(
        region.inequalities, [[-1, 0, 0], [1, 0, 6], [0, -1, 14], [0, 1, 10], [-1, -1, 10], [1, 1, 12]]
    )


def test_the_cost_on_that_region():
    bid = UnionJackBid.of(FOUR_BUS, 10, exponent=4)
    output, others = bid.output_mw, bid.others_flow_mw
    assert bid.cost == pytest.approx(
        np.max([8 * output, 12 * output - 8, 8 * output - 4 * others - 40], axis=0), abs=1e-9
    )
    assert abs(others + bid.own_flow_mw).max() <= 10 + 1e-9


def test_diagonals_meet_at_odd_vertices():
    bid = UnionJackBid.of(FOUR_BUS, 10, exponent=3)
    odd = (np.rint(bid.output_mw / 0.75) % 2 == 1) & (np.rint((bid.others_flow_mw + 14) / 3) % 2 == 1)
    assert (odd[bid.triangles].sum(axis=1) == 1).all()
    assert np.bincount(bid.triangles.ravel())[odd].max() == 8


def test_the_exact_bid_of_four_buses():
    bid = ExactBid.of(FOUR_BUS)
    rows = [[0, -1, 0, 0], [0, 1, 0, 4], [-1, 1, 0, 0], [1, -1, 0, 2], [8, 4, -1, 0]]
    assert_same_rows(bid.inequalities, rows)
    assert not len(bid.equalities)


def test_shift_factors_of_the_thirty_bus_aggregator():
    grid = load_case("case30")
    (line,) = (line for line in limited_lines(grid, {}) if line.name == "22-24")
    factors = dc_sensitivities(grid, [line]).shift_factors[0, grid.index([22, 26, 27])]
    assert factors == pytest.approx([0.2217, -0.3452, -0.2340], abs=1e-4)
    assert factors[1] / factors.mean() == pytest.approx(2.897, abs=1e-3)


@pytest.mark.parametrize(("ders", "lines"), [(1, 1), (4, 0), (5, 1), (4, 2), (5, 3), (3, 41)])
def test_a_projection_reaches_exactly_as_far_as_the_fleet(ders, lines):
    fleet = random_fleet(ders, ders, lines)
    bid = ExactBid.of(fleet)
    assert len(bid.inequalities) <= ExactBid.most_rows(fleet)
    corners = np.array(list(product(*zip(fleet.pmin_mw, fleet.pmax_mw, strict=True)))) @ fleet.effects.T
    assert Polyhedron(*bid).holds(corners).all()
    for prices in np.random.default_rng(0).normal(2, 5, (8, lines + 1)):
        direction = np.append(prices, -1)
        assert Polyhedron(*bid).reach(direction) == pytest.approx((corners @ direction).max(), abs=1e-7)


def test_the_bound_on_rows_allows_for_lines_that_are_alike():
    fleet = random_fleet(0, 8, 2)
    repeated = fleet._replace(shift_factors=np.tile(fleet.shift_factors, (20, 1)))
    assert ExactBid.most_rows(repeated) == ExactBid.most_rows(fleet) > 60


@pytest.mark.parametrize("seed", range(4))
def test_the_faces_for_plots_tile_the_exact_bid(seed):
    fleet = random_fleet(seed, 5, 1)
    faces, bid = lower_faces(fleet), Polyhedron(*ExactBid.of(fleet))
    assert bid.holds(faces.reshape(-1, 3)).all()
    assert not bid.holds(faces.mean(axis=1) - [0, 0, 1e-4]).any()
    widths, factors = fleet.pmax_mw - fleet.pmin_mw, fleet.shift_factors[0]
    areas = abs(np.linalg.det((faces[:, [1, 3]] - faces[:, :1])[:, :, :2]))
    assert areas.sum() == pytest.approx(widths @ abs(factors[:, None] - factors) @ widths / 2)
    centres = faces.mean(axis=1)[:, :2].round(9)
    assert len(np.unique(centres, axis=0)) == len(faces)


def test_merit_order_breaks_ties_by_the_lower_bus_and_merges_blocks():
    fleet = Fleet(np.array([9, 4, 9]), np.array([5.0, 5, 1]), np.zeros(3), np.ones(3), np.empty((0, 3)))
    assert fleet.fill(1.5).tolist() == [0, 0.5, 1]
    bid = MeritOrderBid.of(fleet)
    assert (bid.prices.tolist(), bid.widths_mw.tolist()) == ([1, 5], [1, 2])
    assert (bid.buses.tolist(), bid.capacities_mw.tolist()) == ([4, 9], [1, 2])


def test_an_award_out_of_reach_keeps_its_output_first():
    assert FOUR_BUS.deliver(5, np.array([1.0])) == pytest.approx([3, 2])


def random_market(seed):
    """Three aggregators of 3 to 5 DERs, on case30 with 1 to 3 limits that bite."""
    rng, grid = np.random.default_rng(seed), load_case("case30")
    tight = {"6-8": 23.5, "21-22": 19, "15-23": 8, "25-27": 7, "1-2": 20}
    chosen = rng.choice(list(tight), rng.integers(1, 4), replace=False)
    limits = {line.name: np.inf for line in limited_lines(grid, {})} | {line: tight[line] for line in chosen}
    ders = [
        {"aggregator": name, "bus": int(bus), "price": rng.uniform(2.5, 4.5), "pmax": rng.uniform(1, 5)}
        for name in "ABC"
        for bus in rng.integers(1, 31, rng.integers(3, 6))
    ]
    system = {"case": "case30", "limits": limits, "ders": ders, "load_factors": [0.9, 1.0]}
    if seed % 2:
        system["units"] = gridgossip.load_scenario("aggregation-30bus").system.units
    return {"protocol": "aggregation", "system": system, "network": {"period": "1s"}}


@pytest.mark.parametrize("rows", [60, 0], ids=["projected", "corners"])
@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 60))]
)
def test_exact_bids_match_the_dispatch_with_explicit_ders(seed, rows):
    result = gridgossip.run(random_market(seed), params={"max_bid_rows": rows})
    assert result.status == "converged"
    for interval in result.solution["intervals"]:
        assert abs(interval["gap"]) <= 1e-5
        assert interval["overload"] <= 1e-5


def test_a_union_jack_bid_meets_quadratic_offers():
    system = {"units": [{"bus": 1, "a": 0.1, "b": 5, "pmax": 8}, {"bus": 4, "a": 1, "b": 10, "pmax": 10}]}
    result = gridgossip.run("aggregation-4bus", system=system, params={"bid": "union-jack", "intervals": 1})
    last = result.solution["intervals"][0]
    assert last["overload"] == 0
    assert 0 <= last["gap"] < 0.02 * last["cost"]
