"""The central solver, against closed forms, enumeration and the hunt's outside solver."""

import logging
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from benchmarks.hunt.dispatch import draw_fleet, is_optimal, system_of
from gridgossip import InfeasibleError, SolverError
from gridgossip.grid import convex_dispatch, economic_dispatch
from gridgossip.grid.convex_dispatch import proven_price
from gridgossip.grid.costs import Curve, Quadratic, formula
from gridgossip.grid.economic_dispatch import Problem, solve
from gridgossip.grid.losses import Losses
from gridgossip.grid.merit_order import MeritOrder
from gridgossip.grid.units import Unit
from gridgossip.notices import collected
from tests.dispatch.exact_agents import run_exactly

PAIR = Problem([Unit("A", Quadratic(0.5, 0), 0, 100), Unit("B", Quadratic(0.25, 0), 0, 100)], 60)


@pytest.mark.parametrize(
    ("outputs", "price"), [([20, 40], 20), ([20 + 1e-9, 40 - 1e-9], None), ([21, 42], None), ([0, 60], None)]
)
def test_only_the_optimum_meets_the_conditions(outputs, price):
    outputs = np.array(outputs, float)
    assert proven_price(PAIR, PAIR.fleet.segments(outputs), outputs, 0.0, 1e-13) == pytest.approx(price)


def spoil(monkeypatch, mw):
    clear = MeritOrder.clear

    def spoilt(order, demand):
        outputs, price = clear(order, demand)
        return outputs + np.array([mw, -mw]), price

    monkeypatch.setattr(convex_dispatch.MeritOrder, "clear", spoilt)


def test_a_rough_answer_passes_at_a_looser_setting(monkeypatch):
    spoil(monkeypatch, 1e-7)
    assert solve(PAIR).outputs == pytest.approx([20, 40], abs=2e-7)


def test_a_wrong_answer_is_never_used(monkeypatch):
    spoil(monkeypatch, 1e-3)
    with pytest.raises(SolverError, match="no reference"):
        solve(PAIR)


@pytest.mark.parametrize("a", [1e-3, 1e-6, 1e-9])
def test_nearly_flat_costs(a):
    optimum = solve(Problem([Unit("", Quadratic(k * a, 10), 0, 100) for k in (1, 2)], 90))
    assert optimum.outputs == pytest.approx([60, 30], abs=1e-5)


@pytest.mark.parametrize("mw", [1e-4, 1, 1e3])
def test_a_function_with_a_kink_at_any_scale(mw):
    kinked = Curve(lambda p: max(2 * p, 20 * p - 540 * mw))
    units = [Unit("", kinked, 0, 100 * mw), Unit("", Curve(lambda p: 0.05 * p * p / mw), 0, 100 * mw)]
    assert solve(Problem(units, 90 * mw)).outputs / mw == pytest.approx([30, 60], abs=1e-7)


@pytest.mark.parametrize("cubic", [0, 1e-5])
def test_a_large_fleet_is_solved_for_one_demand_after_another(cubic):
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0.001, 0.05, 2000), rng.uniform(2, 12, 2000)
    problem = Problem([Unit("", formula([cubic, *own, 0]), 0, 100) for own in zip(a, b, strict=True)], 0)
    for demand in (1e4, 1.5e5):
        row = replace(problem, demand=demand)
        optimum = solve(row)
        margins = b + 2 * a * optimum.outputs + 3 * cubic * optimum.outputs**2 - optimum.price
        assert row.fleet is problem.fleet
        assert optimum.outputs.sum() == pytest.approx(demand, abs=1e-6)
        assert margins[optimum.outputs > 1e-9].max() < 1e-9 > -margins[optimum.outputs < 100 - 1e-9].min()


def zoned(count, spread=0.0):
    zones = ((25, 40), (50, 70), (80, 95))
    return [Unit("", Quadratic(0.03, 3 + spread * k), 10, 110, zones) for k in range(count)]


@pytest.mark.parametrize("spread", [0, 1e-6])
def test_like_units_take_few_boxes(spread, monkeypatch):
    monkeypatch.setattr(economic_dispatch, "MAX_BOXES", 100)
    outputs = solve(Problem(zoned(40, spread), 2423)).outputs
    assert sorted(outputs) == pytest.approx([50] * 19 + [70 + 3 / 21] * 21, abs=1e-3)


@pytest.mark.parametrize("demand", [118, 181, 223, 265])
@pytest.mark.parametrize("diagonal", [[0, 0, 0], [1, 1, 1], [1, 3, 1]])
def test_ordering_like_units_loses_no_optimum(demand, diagonal):
    losses = Losses(1e-4 * (np.diag(diagonal) + 0.5), np.zeros(3), 0.0) if any(diagonal) else None
    units, costs = zoned(3), []
    for box in product([(10, 25), (40, 50), (70, 80), (95, 110)], repeat=3):
        try:
            within = [unit.within(*span) for unit, span in zip(units, box, strict=True)]
            costs.append(solve(Problem(within, demand, losses)).cost)
        except InfeasibleError:
            continue
    assert solve(Problem(units, demand, losses)).cost == pytest.approx(min(costs), rel=1e-12)
    rows = [{"a": 0.03, "b": 3, "pmin": 10, "pmax": 110, "zones": units[0].zones}] * 3
    assert run_exactly(
        {"units": rows, "demand": demand, "losses": {"B": losses.B} if losses else "none"}
    ).right


def test_a_long_search_shows_progress_and_ends_at_its_limit(monkeypatch, caplog):
    """No choice of even numbers has an odd sum, and only trying them all shows it."""
    monkeypatch.setattr(economic_dispatch, "MAX_BOXES", 200)
    monkeypatch.setattr(economic_dispatch, "_REPORT_EVERY", 100)
    units = [Unit("", Quadratic(0, 5), 0, 2 * k, ((0, 2 * k),)) for k in range(1, 25)]
    with caplog.at_level(logging.INFO, "gridgossip"), pytest.raises(SolverError, match="more than 200"):
        solve(Problem(units, 301))
    assert "100 of at most 200 boxes" in caplog.text


def test_a_reference_that_may_be_only_local_draws_a_warning():
    losses = Losses(1e-4 * np.eye(2), np.zeros(2), 0.0)
    for a, count in ((0.0, 1), (0.01, 0)):
        with collected() as warnings:
            solve(Problem([Unit("", Quadratic(a, -10), 0, 100)] * 2, 80, losses))
        assert len(warnings) == count


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 1500), marks=pytest.mark.slow)], ids=str)
def test_the_reference_and_the_agents_meet_an_outside_solver_at_any_scale(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        fleet, mw, money = draw_fleet(rng), rng.choice([1, 1e-4, 1e3]), rng.choice([1, 1e-4, 1e4])
        if not (optima := fleet.solve()):
            with pytest.raises(InfeasibleError):
                run_exactly(system_of(fleet, mw, money))
            continue
        run = run_exactly(system_of(fleet, mw, money))
        allowed = min(1e-3 / mw, 1e-4 * sum(plant.pmax - plant.pmin for plant in fleet.plants))
        assert is_optimal(fleet, optima, run.optimum.outputs / mw, allowed / 10), seed
        assert is_optimal(fleet, optima, run.outputs / mw, allowed), seed
        assert run.right, seed
