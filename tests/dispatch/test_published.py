"""The paper's figures, and optima that were computed by a solver that uses no lambda iteration."""

import numpy as np
import pytest

import gridgossip

PAPER = {"search": "bisection", "bracket": [0, 20], "steps": 40}
NO_ZONES, NO_LOSSES = {"zones": "ignore"}, {"losses": "none"}

IEEE30 = 6.859879, [52.3596, 60.0506, 41.3819, 45.9894, 53.4370, 51.8821], 1460.7755
IEEE14_250 = 6.746734, [56.0375, 59.5213, 40.2691, 43.7643, 52.7067], 1215.7658
IEEE14_150 = 5.300950, [39.4842, 36.8285, 19.2196, 20.8330, 34.6998], 613.5769
ZONED = 5.071433, [38, 42, 15.9857, 17.1441, 38], 615.7208
ZONED_LOSSLESS = 5.033846, [38, 42, 14.7692, 17.2308, 38], 609.9815
ZONED_160 = 5.340532, [39.8832, 42, 19.8412, 21.4614, 38], 667.8801
DAMPED = 6.751195, [56.9512, 58.4352, 40.3350, 43.8326, 52.7609], 1215.8880
GAING15 = (
    10.899532,
    [455, 455, 130, 130, 234.4705, 460, 465, 60, 25, 31.1047, 76.7658, 80, 25, 15, 15],
    32553.3041,
)
RAMPED = 12.032266, [455, 380, 130, 130, 170, 460, 430, 71.7455, 58.9160, 160, 80, 80, 25, 15, 15], 32704.4501
GAING15_2450 = 10.596914, {"G2": 415.5534, "G11": 47.9410, "G12": 55}, 30620.7721
GAING6 = 13.541172, [447.5038, 173.3182, 263.4628, 139.0653, 165.4734, 87.1347], 15449.8995
GAING6_1100 = 13.087012, [417.3547, 140, 240.0064, 110, 140, 62.8371], 13284.8177


def outputs(result):
    return list(result.solution["dispatch"].values())


@pytest.mark.parametrize(
    ("name", "system", "params", "optimum", "passes"),
    [
        ("ieee30-lossy", {}, {}, IEEE30, 7),
        ("ieee30-lossy", {}, PAPER | {"damping": 1}, IEEE30, 11),
        ("ieee30-lossy", {}, {"search": "bisection"}, IEEE30, 7),
        ("ieee14-zones", {"demand": 250}, NO_ZONES | {"damping": 1}, IEEE14_250, 6),
        ("ieee14-zones", {}, NO_ZONES, IEEE14_150, None),
        ("ieee14-zones", {}, {}, ZONED, None),
        ("ieee14-zones", {}, {"damping": "relaxation"}, ZONED, None),
        ("ieee14-zones", NO_LOSSES, {}, ZONED_LOSSLESS, None),
        ("ieee14-zones", {"demand": 160}, {}, ZONED_160, None),
        ("ieee14-zones", {"demand": 160}, {"zones": "paper"}, ZONED_160, None),
        ("ieee14-zones", {"demand": 160}, PAPER | {"zones": "paper", "damping": 1}, ZONED_160, None),
        ("ieee14-oscillating", {}, {}, DAMPED, 14),
        ("ieee14-oscillating", {}, {"damping": 2}, DAMPED, 71),
        ("ieee14-oscillating", {}, {"damping": 3}, DAMPED, 58),
        ("gaing15", {}, {}, GAING15, 21),
        ("gaing15", {}, NO_ZONES | {"damping": 3}, GAING15, 271),
        ("gaing15", {}, {"damping": "relaxation"}, GAING15, 68),
        ("gaing15", {}, PAPER | {"damping": "relaxation"}, GAING15, 68),
        pytest.param("gaing15", {}, PAPER | {"damping": 3}, GAING15, 271, marks=pytest.mark.slow),
        ("gaing15", {}, {"ramps": True}, RAMPED, None),
        ("gaing15", {"demand": 2450}, {}, GAING15_2450, None),
        ("gaing6", {}, {}, GAING6, 6),
        ("gaing6", {}, NO_ZONES, GAING6, 6),
        ("gaing6", {}, {"ramps": True}, GAING6, None),
        ("gaing6", {"demand": 1100}, {}, GAING6_1100, None),
    ],
)
def test_optimum(name, system, params, optimum, passes):
    price, dispatch, cost = optimum
    expected = dispatch if isinstance(dispatch, dict) else {f"G{k + 1}": p for k, p in enumerate(dispatch)}
    result = gridgossip.run(name, system=system, params=params)
    assert result.status == "converged"
    for answer in (result.solution, result.reference):
        assert answer["price"] == pytest.approx(price, abs=1e-4)
        assert {unit: answer["dispatch"][unit] for unit in expected} == pytest.approx(expected, abs=1e-3)
        assert answer["cost"] == pytest.approx(cost, abs=1e-2)
    if passes:
        assert result.details["passes"] == pytest.approx(passes, abs=2, rel=0.1)


def test_the_papers_lossless_case():
    result = gridgossip.run("ieee30-lossless")
    assert result.solution["price"] == pytest.approx(6.5944, abs=1e-4)
    assert outputs(result) == pytest.approx([57.43, 59.91, 37.06, 43.24, 51.18, 51.18], abs=0.005)


def test_the_papers_own_settings_give_its_printed_figures_and_miss_the_balance():
    params = {"search": "bisection", "bracket": [0, 10], "steps": 15, "damping": 1, "passes": 10}
    result = gridgossip.run("ieee30-lossy", params=params)
    assert result.solution["price"] == pytest.approx(6.8600, abs=1e-4)
    assert outputs(result) == pytest.approx([52.36, 60.05, 41.38, 45.99, 53.44, 51.88], abs=0.005)
    assert sum(outputs(result)) == pytest.approx(305.11, abs=0.005)
    assert result.solution["mismatch"] == pytest.approx(0.013, abs=5e-4)
    assert result.status == "inaccurate"


@pytest.mark.parametrize(
    ("name", "window", "prices"),
    [
        ("ieee14-oscillating", 1, [7.3118, 7.7256]),
        ("gaing15", 1, [10.8590, 10.9141]),
        ("gaing15", 2, [10.8917, 10.8917, 10.9080]),
    ],
)
@pytest.mark.parametrize("search", [{}, PAPER])
def test_cycles(name, window, prices, search):
    result = gridgossip.run(name, params=search | {"damping": window})
    assert result.status == "oscillating"
    assert f"period {len(prices)} and a peak-to-peak amplitude of" in result.reason
    assert sorted(result.details["cycle"]["prices"]) == pytest.approx(prices, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "system"),
    [
        ("ieee14-zones", {}),
        ("ieee14-zones", NO_LOSSES),
        ("gaing15", {"demand": 2450}),
        ("gaing6", {"demand": 1100}),
    ],
)
def test_the_papers_zone_rule_fails_where_a_zone_binds(name, system):
    result = gridgossip.run(name, system=system, params={"zones": "paper", "damping": "relaxation"})
    assert result.status in ("inaccurate", "oscillating", "stalled")
    assert 'zones = "exact"' in result.reason


def test_bisection_ends_on_the_jump_of_a_zone():
    solution = gridgossip.run("ieee14-zones", system=NO_LOSSES, params={"zones": "paper"}).solution
    assert (solution["price"], solution["mismatch"]) == pytest.approx((5.04, 0.19), abs=0.005)


@pytest.mark.slow
def test_the_papers_bracket_is_too_low_for_its_third_case():
    result = gridgossip.run("gaing15", params=PAPER | {"bracket": [0, 10], "damping": "relaxation"})
    assert result.status == "inaccurate"
    assert result.solution["mismatch"] == pytest.approx(-1435, abs=1)
    assert "end of params.bracket" in result.reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "damping", "rounds", "diameter", "total"),
    [("ieee30-lossy", 1, 52, 3, 25_429), ("gaing15", "relaxation", 350, 7, 1_019_466)],
)
def test_the_papers_procedure_takes_its_count_of_rounds(name, damping, rounds, diameter, total):
    fixed = {"method": "metropolis", "rounds": rounds, "diameter": diameter, "damping": damping}
    result = gridgossip.run(name, params=PAPER | NO_ZONES | fixed)
    assert (result.status, result.rounds) == ("converged", total)


def test_the_defaults_take_under_a_tenth_of_that():
    assert gridgossip.run("gaing15").rounds <= 100_000


def test_agents_take_one_branch_when_a_midpoint_is_the_answer():
    params = PAPER | {"bracket": [0, 10], "method": "metropolis", "rounds": 52}
    assert gridgossip.run("ieee30-lossless", system={"demand": 1150 / 7}, params=params).error < 1e-6


@pytest.mark.parametrize(
    "network",
    [
        {},
        {"loss": 0.3, "jitter": "60ms"},
        {"loss": 0.6, "jitter": "30ms"},
        {"loss": 0.1, "jitter": "30ms", "cut": "G1-G2"},
        {"loss": 0.1, "jitter": "30ms", "partition": "G1,G2,G3,G4,G5,G6,G7@5s..30s"},
    ],
)
def test_thirty_halvings_end_alike_under_any_faults(network):
    def solution(**changes):
        params = PAPER | NO_ZONES | {"steps": 30, "tolerance": 1e-6}
        return gridgossip.run("gaing15", system=NO_LOSSES, params=params, **changes).solution

    assert solution(network=network) == solution()
    assert abs(solution()["mismatch"]) == pytest.approx(3.5e-5, abs=5e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damping", "failures"), [(1, 13), (2, 11), (3, 5), ("relaxation", 0), ("proximal", 0)]
)
def test_how_many_demands_each_damping_fails_on(damping, failures):
    def status(demand):
        return gridgossip.run(
            "gaing15", system={"demand": demand}, params=NO_ZONES | {"damping": damping}
        ).status

    assert sum(status(demand) != "converged" for demand in range(1200, 3301, 50)) == failures


@pytest.mark.slow
def test_exact_zones_solve_every_demand():
    errors = [gridgossip.run("ieee14-zones", system={"demand": demand}).error for demand in range(60, 381, 2)]
    assert np.max(errors) < 1e-4
