"""No false `converged`, and a reason that names the cause of every other ending."""

from itertools import count

import numpy as np
import pytest

import gridgossip
from benchmarks.hunt.opf import random_case, rescaled
from benchmarks.hunt.tally import hunt
from gridgossip.grid.opf.dc import DcSubproblem
from gridgossip.protocols.opf import OpfProtocol
from tests.opf.cases import scenario, tables


def method(iterate):
    return type("Mine", (OpfProtocol,), {"iterate": staticmethod(iterate)})


def solvable_case(seed):
    rng = np.random.default_rng(seed)
    while gridgossip.Simulation(scenario(case := random_case(rng), 1)).result().reference is None:
        pass
    return case


@pytest.mark.parametrize("seed", range(4))
def test_a_run_in_which_no_message_arrives_is_not_converged(seed):
    chosen = ["scaled", "admm", "app", "atc"][seed]
    result = gridgossip.run(scenario(solvable_case(seed), 2, method=chosen), loss=1)
    assert result.status == "stalled"
    assert result.rounds < 300


def test_neither_is_one_whose_areas_stop_unheard():
    def alone(area, params):
        yield area.solve([1e3] * len(area.edges), [0 * edge.values for edge in area.edges])

    result = gridgossip.run(scenario("case14", 2), protocol=method(alone), loss=1)
    assert result.status == "inaccurate"
    assert "breaks the balance at bus" in result.reason


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 6))])
def test_rescaling_changes_no_clear_verdict(seed):
    case = solvable_case(seed)
    for money, power in ((1, 1), (1e-4, 1), (1e3, 1), (1, 1e-4)):
        scaled = rescaled(case, money, power)
        assert gridgossip.run(scenario(scaled, 2), loss=0.1, seed=seed).status == "converged"
        hasty = scenario(scaled, 2, tolerance=1e3, price_tolerance=1e9)
        assert gridgossip.run(hasty).status == "inaccurate"


@pytest.mark.parametrize(("money", "constant"), [(1, 0), (1e-4, 0), (1e3, 0), (1, 1e9)])
def test_a_feasible_answer_that_is_too_dear_is_inaccurate_in_any_money(money, constant):
    case = tables("case30")
    case["gencost"][0, 6] = constant
    hasty = scenario(rescaled(case, money), 2, method="atc", alpha=10)
    result = gridgossip.run(hasty)
    assert result.status == "inaccurate"
    assert result.details["breach"] < 1e-4
    assert "dearer than the reference" in result.reason
    assert "params.alpha" in result.reason


def test_the_areas_tolerances_follow_a_tighter_accuracy():
    result = gridgossip.run(scenario("case14", 2, accuracy=1e-7))
    assert (result.status, result.tolerance) == ("converged", 1e-7)


def test_all_that_the_areas_are_told_is_listed_and_can_be_set():
    told = {
        "base_mva": 100,
        "tolerance": 1e-5,
        "rho": 1000,
        "relaxation": 0.7,
        "price_tolerance": 1e-4,
        "price_floor": 1,
    }
    plain = gridgossip.run(scenario("case14", 2))
    assert plain.assumptions == told | {"areas": 2, "method": "scaled"}
    changes = {"base_mva": 10, "tolerance": 1e-7, "rho": 50, "relaxation": 0.4, "price_tolerance": 1e-8}
    for key, value in changes.items():
        result = gridgossip.run(scenario("case14", 2, **{key: value}))
        assert (result.status, result.assumptions[key]) == ("converged", value)
        assert result.rounds != plain.rounds
    strict, lax = (
        gridgossip.run(scenario("case14", 2, price_tolerance=1e-8, price_floor=x)) for x in (1, 1e6)
    )
    assert lax.rounds < strict.rounds


def test_a_loose_tolerance_is_named():
    result = gridgossip.run(scenario("case14", 2, tolerance=0.01, price_tolerance=0.01))
    assert result.status == "inaccurate"
    assert "params.tolerance" in result.reason


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"cut": "1-2@100ms"}, "a partition separated"),
        ({"cut": "1>2@100ms"}, "must hear all its neighbours"),
        ({"crash": "2@100ms"}, "2 had crashed"),
        ({"quantum": 1e-3}, "network.quantum"),
        ({"bandwidth": 1000}, "network.bandwidth"),
    ],
)
def test_a_hopeless_run_ends_soon_with_its_cause(fault, words):
    result = gridgossip.run(scenario("case14", 2), **fault)
    assert result.status == "stalled"
    assert words in result.reason
    assert result.rounds < 500


def test_a_link_that_is_a_little_too_narrow_only_slows_the_run():
    result = gridgossip.run(scenario("case14", 2, max_rounds=1000), bandwidth=170_000)
    assert result.status == "converged"
    assert result.rounds > 200


def test_a_cut_that_is_mended_by_hand_lets_the_run_finish():
    simulation = gridgossip.Simulation(scenario("case14", 2))
    simulation.cut("1-2")
    assert simulation.run().status == "stalled"
    simulation.restore()
    assert simulation.run().status == "converged"


def test_a_run_that_gets_nowhere_uses_up_its_patience():
    result = gridgossip.run(scenario("case14", 2, method="admm", alpha=1e-3, patience=40))
    assert result.status == "stalled"
    assert "params.patience" in result.reason
    assert "params.alpha" in result.reason


def test_textbook_admm_diverges_under_delay():
    result = gridgossip.run(scenario("case30", "area", method="admm"), delay="40ms")
    assert result.status == "diverged"


def test_prices_that_overflow_are_divergence():
    def explode(area, params):
        yield area.solve([1.0], [np.inf + area.edges[0].values])

    assert gridgossip.run(scenario("case14", 2), protocol=method(explode)).status == "diverged"


@pytest.mark.slow
def test_a_cycle_is_seen():
    def swing(area, params):
        for k in count():
            yield area.solve([1e4], [area.edges[0].values * 0 + 2e3 * (k % 3) * area.edges[0].leads])

    result = gridgossip.run(scenario("case9", 2), protocol=method(swing))
    assert result.status == "oscillating"
    assert "period of about 3 rounds" in result.reason


def test_a_failed_subproblem_is_no_verdict_on_the_method(monkeypatch):
    solve, calls = DcSubproblem._call_solver, count()

    def fail_later(self, *terms):
        if next(calls) == 11:
            raise gridgossip.SolverError("Clarabel ended with NumericalError")
        return solve(self, *terms)

    monkeypatch.setattr(DcSubproblem, "_call_solver", fail_later)
    result = gridgossip.run(scenario("case14", {"west": [1, 2, 3, 4, 5], "east": list(range(6, 15))}))
    assert result.status == "stalled"
    assert "The subproblem of area east was not solved" in result.reason
    assert result.reason.endswith("no verdict on the method.")


@pytest.mark.slow
def test_an_ac_answer_may_beat_the_local_reference():
    case = tables("case9")
    case["bus"][:, 2:4] *= 0.6
    case["gen"][:, 4] = -5
    result = gridgossip.run(scenario(case, 3, model="ac"))
    assert result.status == "converged"
    assert (result.reference["cost"], result.solution["cost"]) == pytest.approx((4267.07, 3087.91), abs=0.05)
    assert "1,179 $/h (27.6%) cheaper than the reference" in result.reason


def test_a_broken_angle_limit_gets_a_warning():
    case = tables("case9")
    case["branch"][:, 11:13] = -30, 30
    assert "answer breaks" not in " ".join(gridgossip.run(scenario(case, 2)).warnings)
    case["branch"][0, 12] = 1
    warning = gridgossip.run(scenario(case, 2)).warnings[-1]
    assert "the areas' answer breaks those of 1-4 (2.86°, limit 1°)" in warning


@pytest.mark.slow
def test_a_short_hunt_finds_nothing():
    tally = hunt("opf", range(12))
    assert tally.findings == []
    assert tally.statuses["converged"] >= 6
