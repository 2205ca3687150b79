"""Every kind of cost, against closed forms and against SciPy's general solvers."""

import math
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

import gridgossip
from gridgossip.grid.economic_dispatch import Problem, solve
from tests.random_cases import random_dispatch

SEARCHES = ["secant", "bisection"]


def dispatch(units, demand, losses="none", **params):
    system = {"units": units, "demand": demand, "losses": losses}
    return gridgossip.run({"protocol": "lambda-iteration", "system": system, "params": params})


def unit(a=0, b=0, pmin=0, pmax=100, **more):
    return {"a": a, "b": b, "pmin": pmin, "pmax": pmax, **more}


def assert_solved(result, outputs, price):
    assert result.status == "converged"
    for answer in (result.solution, result.reference):
        assert list(answer["dispatch"].values()) == pytest.approx(outputs, abs=2e-4)
        assert answer["price"] == pytest.approx(price, abs=1e-4)


@pytest.mark.parametrize("search", SEARCHES)
def test_tied_units_share_the_remainder(search):
    result = dispatch([unit(b=5), unit(b=8), unit(b=8, pmax=300), unit(b=9)], 200, search=search)
    assert result.status == "converged"
    assert list(result.solution["dispatch"].values()) == pytest.approx([100, 25, 75, 0], abs=1e-6)
    assert result.solution["price"] == pytest.approx(8)
    assert result.details["unique"] is False


@pytest.mark.parametrize("search", SEARCHES)
def test_cubic_exponential_and_callable_costs(search):
    units = [
        unit(cubic=1e-3),  # marginal cost 0.003 P²
        unit(exp_scale=40, exp_rate=0.05),  # 2 exp(0.05 P)
        {"function": lambda p: p**1.5, "pmin": 0, "pmax": 100},  # 1.5 √P
        {"function": lambda p: max(2 * p, 20 * p - 540), "pmin": 0, "pmax": 100},  # 2, and 20 from P = 30
    ]
    outputs = [math.sqrt(6 / 0.003), 20 * math.log(3), 16, 30]
    assert_solved(dispatch(units, sum(outputs), search=search), outputs, 6)


def test_piecewise_costs():
    piecewise = {"points": [[0, 0], [40, 200], [100, 800]], "pmin": 10, "pmax": 100}
    assert_solved(dispatch([piecewise, unit(0.05, 2)], 90), [40, 50], 7)
    assert_solved(dispatch([piecewise, unit(0.05, 2)], 150), [70, 80], 10)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("price", [-500.0, 0.0, 1e-3, 4e6])
def test_agents_find_a_bracket_for_any_price(price, search):
    assert_solved(
        dispatch([unit(0.5, price - 20), unit(0.25, price - 20)], 60, search=search), [20, 40], price
    )


@pytest.mark.parametrize(("demand", "outputs"), [(200, [100, 100]), (30, [10, 20])])
@pytest.mark.parametrize("search", SEARCHES)
def test_a_demand_that_takes_every_unit_to_its_limit(demand, outputs, search):
    result = dispatch([unit(0.01, 2, 10), unit(0.02, 3, 20)], demand, search=search)
    assert result.status == "converged"
    assert list(result.solution["dispatch"].values()) == pytest.approx(outputs, abs=1e-5)


def test_units_that_cannot_move():
    result = dispatch([unit(0.01, 2, 50, 50), unit(0, 3, 20, 20)], 70)
    assert (result.status, result.solution["price"]) == ("converged", 0)


def test_infinite_and_negative_limits():
    units = [unit(b=10, pmax=math.inf), unit(0.1, 20, pmin=-math.inf), unit(b=30, pmin=-15)]
    result = dispatch(units, 5000)
    assert_solved(result, [5065, -50, -15], 10)
    assert gridgossip.run(result.scenario).solution == result.solution


@pytest.mark.filterwarnings("error:::gridgossip")
def test_one_unit_with_losses():
    output = (1 - math.sqrt(1 - 4 * 1e-3 * 50)) / 2e-3
    assert_solved(dispatch([unit(b=5)], 50, {"B": [[1e-3]]}), [output], 5 / (1 - 2e-3 * output))


def test_identical_units_may_take_either_side_of_a_zone():
    twins = [unit(0.01, 2, zones=[[40, 60]])] * 2
    result = dispatch(twins, 100)
    assert (result.status, result.details["unique"]) == ("converged", False)
    assert sorted(result.solution["dispatch"].values()) == pytest.approx([40, 60], abs=1e-5)


@pytest.mark.parametrize(
    ("units", "demand", "reason"),
    [
        ([unit(0.01, 2)] * 2, 201, "exceeds the capacity of 200 MW"),
        ([unit(0.01, 2, 30)] * 2, 50, "below the least output of 60 MW"),
        ([unit(0.01, 2, zones=[[10, 90]]), unit(0.01, 2, pmax=5)], 50, "prohibited zone"),
    ],
)
def test_infeasible(units, demand, reason):
    result = dispatch(units, demand)
    assert (result.status, result.reference, result.error) == ("infeasible", None, None)
    assert reason in result.reason


def test_losses_can_make_a_demand_infeasible():
    assert gridgossip.run("ieee30-lossy", system={"demand": 460}).status == "infeasible"
    assert gridgossip.run("ieee30-lossless", system={"demand": 460}).status == "converged"


@pytest.mark.slow
def test_a_dearer_dispatch_is_not_converged_where_the_optimum_is_not_unique():
    result = dispatch(
        [unit(b=8), unit(b=8), unit(b=8.1)], 150, tolerance=5, method="metropolis", roll_call=False
    )
    wrong = gridgossip.run(result.scenario, loss=0.3, graph="path")
    assert (wrong.status, wrong.details["unique"]) == ("inaccurate", False)


def slsqp_cost(problem):
    """The least cost over every choice of allowed ranges, by a general nonlinear solver."""
    ranges = [np.reshape([u.pmin, *np.ravel(u.zones), u.pmax], (-1, 2)) for u in problem.units]
    costs = []
    for bounds in map(np.array, product(*ranges)):
        if problem.mismatch(bounds[:, 0]) <= 0 <= problem.mismatch(bounds[:, 1]):
            balance = {"type": "eq", "fun": problem.mismatch}
            found = minimize(problem.cost, bounds.mean(axis=1), bounds=bounds, constraints=balance, tol=1e-12)
            costs.append(found.fun if abs(problem.mismatch(found.x)) < 1e-6 else math.inf)
    return min(costs)


@pytest.mark.parametrize("seed", range(12))
def test_the_reference_meets_a_general_solver(seed):
    scenario = gridgossip.load_scenario(
        random_dispatch(seed, ["quadratic", "linear", "cubic", "exponential", "zoned"])
    )
    problem: Problem = scenario.system.problem(scenario.system.fleet(scenario.params))
    assert solve(problem).cost == pytest.approx(slsqp_cost(problem), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(400))
def test_random_fleets_reach_the_optimum_under_random_faults(seed):
    result = gridgossip.run(random_dispatch(seed))
    assert result.status == "converged", result.reason
    found, best = result.solution, result.reference
    assert abs(found["mismatch"]) <= 1e-3
    assert found["cost"] == pytest.approx(best["cost"], rel=1e-6)
    if result.details["unique"]:
        assert found["dispatch"] == pytest.approx(best["dispatch"], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ieee30-lossy", "gaing6", "gaing15"])
def test_proximal_damping_takes_linear_costs(name):
    scenario = gridgossip.load_scenario(name, params={"zones": "ignore"}).to_dict()
    for row in scenario["system"]["units"]:
        row["a"] = 0
    result = gridgossip.run(scenario)
    assert result.status == "converged"
    assert result.solution["cost"] == pytest.approx(result.reference["cost"], rel=1e-7)


def test_a_unit_that_is_off_gives_nothing(tmp_path):
    (tmp_path / "units.csv").write_text("a,b,c,pmin,pmax,status\n0.01,1,50,10,100,0\n0.01,5,0,0,100,1\n")
    result = dispatch(tmp_path / "units.csv", 60)
    assert_solved(result, [0, 60], 6.2)
    assert result.solution["cost"] == pytest.approx(336)


def test_costs_in_the_textbooks_order_draw_a_warning(caplog):
    dispatch([unit(561, 7.92, c=0.001562), unit(310, 7.85, c=0.00194)], 100)
    assert "swapped" in caplog.text


@pytest.mark.parametrize(("demand", "price"), [(470, 4 + 2 * 0.035 * 70), (60, 2 + 2 * 0.04 * 10)])
def test_at_an_end_of_the_fleets_range_the_price_is_the_last_marginal_cost(demand, price):
    result = gridgossip.run("ieee30-lossless", system={"demand": demand})
    assert_solved(result, [80, 90, 70, 70, 80, 80] if demand == 470 else [10] * 6, price)
    assert result.reference["price"] == pytest.approx(price)


def test_an_infinite_limit_is_blamed_when_the_losses_outgrow_it():
    with pytest.raises(gridgossip.InputError, match="Give G1 finite limits"):
        dispatch([unit(0.01, 2, pmax=math.inf), unit(0.02, 3)], 1500, {"B": [[2e-4, 0], [0, 2e-4]]})
