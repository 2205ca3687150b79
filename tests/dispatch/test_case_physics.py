"""Shunts, Kron's formula and angle limits in a dispatch, against PYPOWER's power flow and DC OPF."""

import math

import pytest
from pypower.api import case9

import gridgossip
from gridgossip.grid.matrices import to_pypower


def feeder(kind=1, slack=(5, 0)):
    """Four buses in a row. The cheap generator at the far end is stored at 0 MW."""
    buses = [(1, 3, 0, 0), (2, 1, 1, 0.5), (3, 1, 1, 0.5), (4, kind, 1.5, 0.7)]
    return {
        "baseMVA": 10,
        "bus": [[*bus, 0, 0, 1, 1, 0, 12.66, 1, 1.1, 0.9] for bus in buses],
        "gen": [[1, 0, 0, 10, -10, 1, 10, 1, *slack], [4, 0, 0, 2, -2, 1, 10, 1, 3, 0]],
        "branch": [[k, k + 1, r, 0.03, 0, 0, 0, 0, 0, 0, 1] for k, r in ((1, 0.05), (2, 0.06), (3, 0.06))],
        "gencost": [[2, 0, 0, 3, 0, 50, 0], [2, 0, 0, 3, 2, 20, 0]],
    }


def run(case, **system):
    scenario = {"protocol": "lambda-iteration", "system": {"case": case, "losses": "kron"} | system}
    result = gridgossip.run(scenario, engine="events")
    assert result.status == "converged", result.reason
    return result


def test_a_lossless_demand_includes_the_shunts():
    case = case9()
    case["bus"][4, 4] = 50
    result = run(case, losses="none")
    assert sum(result.solution["dispatch"].values()) == pytest.approx(365)
    assert result.solution["price"] == pytest.approx(27.4902, abs=1e-4)
    assert gridgossip.Simulation(result.scenario).result().reference == result.reference


def test_a_formula_far_from_its_set_points_is_found_out():
    result = run(feeder(kind=2))
    assert (result.solution["losses"], result.details["ac_losses"]) == pytest.approx(
        (0.4773, 0.036), abs=1e-4
    )
    (warning,) = result.warnings
    assert all(word in warning for word in ("0.4773 MW", "0.036", "kron_at"))


@pytest.mark.parametrize(
    ("case", "slack_mw", "cost"),
    [
        (feeder(kind=2), 0.5360, 104.80),
        (feeder(slack=(999, 0)), 0.5432, 105.16),
        (feeder(slack=(math.inf, -math.inf)), 0.5432, 105.16),
    ],
)
def test_at_the_optimum_the_formula_is_the_power_flow(case, slack_mw, cost):
    result = run(case, kron_at="optimum")
    assert result.solution["dispatch"] == pytest.approx({"G1": slack_mw, "G2": 3}, abs=1e-4)
    assert result.solution["cost"] == pytest.approx(cost, abs=0.005)
    assert result.solution["losses"] == pytest.approx(result.details["ac_losses"], rel=1e-4)
    assert result.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("slack", [(999, 0), (math.inf, -math.inf)])
def test_a_limit_that_does_not_bind_changes_nothing(slack):
    assert run(feeder(slack=slack)).solution["dispatch"] == pytest.approx(
        run(feeder()).solution["dispatch"], abs=1e-4
    )


def test_the_only_load_may_be_flexible():
    case = feeder(slack=(math.inf, -math.inf))
    for bus in case["bus"]:
        bus[2:4] = 0, 0
    case["gen"][1][8:] = 0, -5
    case["gencost"] = [[2, 0, 0, 3, 0, 10, 0], [2, 0, 0, 3, 5, 30, 0]]  # lossless, 30 - 10 P = 10
    result = run(case, kron_at="optimum")
    assert 1.9 < -result.solution["dispatch"]["G2"] < 2
    assert result.solution["losses"] == pytest.approx(result.details["ac_losses"], rel=1e-3)


@pytest.mark.parametrize(("limit", "broken"), [(1, True), (30, False)])
def test_angle_limits_get_a_note_and_a_warning(limit, broken):
    case = to_pypower(gridgossip.load_case("case9"))
    case["branch"][0, 11:13] = -limit, limit
    note, *others = run(case, losses="none").warnings
    assert "Angle limits are not held" in note
    assert ["breaks the angle limits of 1-4" in warning for warning in others] == [True] * broken


@pytest.mark.slow
def test_an_optimum_that_never_settles_is_reported():
    def posed(at):
        system = {"case": "case300", "losses": "kron", "kron_at": at}
        return gridgossip.Simulation({"protocol": "lambda-iteration", "system": system}).result()

    result = posed("optimum")
    assert "the optimum moves on" in result.warnings[0]
    assert result.reference == posed("case").reference


@pytest.mark.parametrize(("rating", "overloaded"), [(86, True), (87, False)])
def test_a_dispatch_that_overloads_a_line_says_so(rating, overloaded):
    """All of G1's 86.56 MW cross the line 1-4."""
    case = to_pypower(gridgossip.load_case("case9"))
    case["branch"][0, 5] = rating
    scenario = {"protocol": "dual-admm", "system": {"case": case}, "params": {"rounds": 100}}
    result = gridgossip.Simulation(scenario).run()
    assert result.status == "converged"
    assert ["overloads 1-4." in warning for warning in result.warnings] == [True] * overloaded
