"""The central solution, against published values and PYPOWER, and the check that it must pass."""

import numpy as np
import pytest
from pypower.api import ppoption, rundcopf

import gridgossip
from gridgossip.grid.opf import central
from gridgossip.grid.opf.problem import problem_of, rebased
from tests.opf.cases import find, scenario, tables

# $/h in DC, as by rundcopf, and in AC, where PGLib publishes the first five digits.
OPTIMA = {
    "case14": (7642.594, 8081.526),
    "case30": (565.2060, 576.8923),
    "case57": (41006.74, 41737.79),
    "case118": (125947.87, 129660.69),
    "case300": (706292.30, 719725.08),
    "pg30_ieee": (7504.441, 8208.515),
    "pg39_epri": (136816.16, 138415.56),
    "pg118_ieee": (93132.68, 97213.61),
    "pg300_ieee": (517585.53, 565219.99),
}


def solved(case, model):
    grid = gridgossip.load_case(case)
    return problem_of(grid, model), central.solve_centrally(grid, model)


@pytest.fixture
def uncached():
    central.solve_centrally.cache_clear()
    yield
    central.solve_centrally.cache_clear()


@pytest.mark.parametrize("model", ["dc", pytest.param("ac", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimum_is_the_published_one(name, model):
    problem, best = solved(find(name), model)
    assert problem.cost(best) == pytest.approx(OPTIMA[name][model == "ac"], rel=1e-6)


def test_dc_prices_are_pypowers_with_taps_shifts_and_shunts():
    case = tables("case14")
    case["branch"][0, 5], case["branch"][7, 9], case["bus"][8, 4] = 90, 4, 6
    theirs = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_COMPTOL=1e-10, PDIPM_GRADTOL=1e-10))
    _, best = solved(case, "dc")
    assert np.ptp(theirs["bus"][:, 13]) > 5
    assert best.price.real / 100 == pytest.approx(theirs["bus"][:, 13], abs=1e-5)
    assert best.output.real * 100 == pytest.approx(theirs["gen"][:, 1], abs=1e-4)


@pytest.mark.parametrize("name", ["case9", "case30pwl"])
def test_pypower_and_ipopt_agree_in_ac_with_no_limit_on_a_line_or_a_unit(name):
    case = tables(name)
    case["branch"][:, 5], case["gen"][0, [3, 4, 8]] = 0, (np.inf, -np.inf, np.inf)
    case["branch"][3, 8:10], case["bus"][4, 4:6] = (1.03, 2), (3, 5)
    problem = problem_of(gridgossip.load_case(case), "ac")
    points = central._by_pypower(problem, 560, 1e-9), central._as_one_area(problem.grid, "ac")
    for point in points:
        central.check_optimality(problem, point)
    assert problem.cost(points[0]) == pytest.approx(problem.cost(points[1]), rel=1e-7)


def test_reactive_power_has_its_cost():
    problem, best = solved("case9Q", "ac")
    costs = tables("case9Q")["gencost"][:, 4:7]
    outputs = 100 * np.append(best.output.real, best.output.imag)
    assert problem.cost(best) == pytest.approx(sum(map(np.polyval, costs, outputs)))
    assert problem.cost(best) > problem.active.cost(best.output.real)


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_another_base_is_the_same_problem(model):
    problem, best = solved("case9", model)
    other, same = solved(rebased(problem.grid, 10), model)
    assert other.cost(same) == pytest.approx(problem.cost(best), rel=1e-7)


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_the_check_refuses_what_is_infeasible_or_not_the_best(model):
    problem, best = solved("case9", model)
    with pytest.raises(gridgossip.SolverError, match="breaks the balance at bus"):
        central.check_optimality(problem, best._replace(output=best.output * 1.0001))
    # The optimum under a tighter rating is feasible here, with or without the rating's multiplier.
    case = tables("case9")
    case["branch"][6, 5] = 120
    _, dearer = solved(case, model)
    for point in (
        dearer,
        dearer._replace(congestion=0 * dearer.congestion),
        best._replace(price=1.01 * best.price),
    ):
        with pytest.raises(gridgossip.SolverError, match="conditions of optimality"):
            central.check_optimality(problem, point)


def test_a_wrong_answer_is_retried_and_never_used(monkeypatch, uncached):
    solve = central._by_quadratic_program

    def wrong(*_):
        point = solve(problem_of(gridgossip.load_case("case14"), "dc"))
        return point._replace(output=point.output[::-1])

    monkeypatch.setattr(central, "_by_quadratic_program", wrong)
    problem, best = solved("case14", "dc")
    assert problem.cost(best) == pytest.approx(OPTIMA["case14"][0], rel=1e-6)

    central.solve_centrally.cache_clear()
    monkeypatch.setattr(central, "_as_one_area", wrong)
    with pytest.raises(gridgossip.SolverError, match="nothing to judge the areas by"):
        gridgossip.run(scenario("case14", 2))


@pytest.mark.parametrize(
    ("factor", "why"), [(1.5, "within the lines' ratings"), (2, "above the generators' 335")]
)
def test_too_much_load_is_infeasible_in_dc(factor, why):
    case = tables("case30")
    case["bus"][:, 2] *= factor
    result = gridgossip.run(scenario(case, "area"))
    assert (result.status, result.reference) == ("infeasible", None)
    assert why in result.reason
    assert result.rounds <= 200


@pytest.mark.slow
def test_a_failed_ac_reference_is_no_verdict():
    case = tables("case9")
    case["bus"][:, 2] *= 4
    with pytest.raises(gridgossip.SolverError, match="does not prove that there is none"):
        gridgossip.run(scenario(case, 2, model="ac"))
