"""What `converged` means for a dispatch, at any scale, and what a reason blames."""

import math

import numpy as np
import pytest

import gridgossip
from benchmarks.hunt.dispatch import draw_fleet, system_of
from tests.dispatch.exact_agents import run_exactly
from tests.dispatch.test_costs import dispatch, unit

ZONED = unit(0.03, 3, 10, 110, zones=[[25, 40], [50, 70], [80, 95]])


class Announce(gridgossip.DispatchProtocol):
    """Each generator takes the output that it is given."""

    class Params(gridgossip.DispatchProtocol.Params):
        outputs: tuple[float, ...] = ()

    @staticmethod
    def behaviour(agent, params):
        agent.output = params.outputs[agent.index]
        yield


def announce(units, demand, outputs, losses="none", **params):
    system = {"units": units, "demand": demand, "losses": losses}
    return gridgossip.run({"protocol": Announce, "system": system, "params": {"outputs": outputs} | params})


def outputs_of(result):
    assert result.status == "converged", result.reason
    assert result.reference["cost"] == pytest.approx(result.solution["cost"], rel=1e-8)
    return list(result.solution["dispatch"].values())


def test_an_infinite_limit_reaches_as_far_as_the_others_ask():
    result = dispatch([unit(0.001, 1, 0, math.inf), unit(0.001, 30, -5000, 0)], 50)
    assert outputs_of(result) == pytest.approx([5050, -5000])
    assert result.assumptions["reach"] > 5050


@pytest.mark.parametrize("limit", [math.inf, 1e20])
def test_units_without_limits_trade_until_their_marginal_costs_meet(limit):
    units = [unit(1e-4, 1, -limit, limit), unit(1e-4, 31, -limit, limit), unit(0.1, 50)]
    assert outputs_of(dispatch(units, 2)) == pytest.approx([75001, -74999, 0], abs=1e-3)


def test_a_trade_without_end_is_refused():
    with pytest.raises(gridgossip.InputError, match="has no bound"):
        dispatch([unit(0, 1, 0, math.inf), unit(0, 2, -math.inf, 0)], 10)


def test_an_infinite_limit_with_losses_or_a_steep_cost():
    assert outputs_of(dispatch([unit(b=5, pmax=math.inf)], 300, {"B": [[2e-4]]})) == pytest.approx(
        [(1 - math.sqrt(1 - 4 * 2e-4 * 300)) / 4e-4]
    )
    steep = [unit(exp_scale=1, exp_rate=1, pmax=math.inf), unit(b=math.e**3, pmax=9000)]
    assert outputs_of(dispatch(steep, 5000)) == pytest.approx([3, 4997])


def test_a_steep_curve_beside_a_cubic():
    units = [unit(cubic=1e-3, pmax=200), unit(exp_scale=1, exp_rate=0.1, pmax=300)]
    assert outputs_of(dispatch(units, 150)) == pytest.approx([94.1647, 55.8353], abs=1e-4)


def test_small_units_can_tie():
    result = dispatch([unit(b=10, pmax=mw) for mw in (0.03, 0.005, 0.005)], 0.01)
    assert (result.status, result.details["unique"]) == ("converged", False)
    assert result.tolerance == pytest.approx(4e-6)


def test_proximal_damping_settles_for_units_at_one_bus():
    units = [unit(b=10, pmax=400), unit(b=10, pmax=200), unit(b=10.0001)]
    result = dispatch(units, 300, {"B": 1e-4 + 1e-8 * np.eye(3)})
    assert outputs_of(result) == pytest.approx([154.7924, 154.7924, 0], abs=1e-3)
    assert result.details["passes"] < 60


@pytest.mark.parametrize("defended", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_proximal_damping_settles_for_units_at_a_few_buses(seed, defended):
    rng = np.random.default_rng(seed)
    count, mw, root = int(rng.integers(3, 9)), rng.choice([1e-4, 1, 1e3]), rng.normal(size=(3, 5))
    bus = rng.integers(3, size=count)
    matrix = (3e-5 * root @ root.T)[np.ix_(bus, bus)] + rng.choice([0, 1e-8, 1e-6]) * np.eye(count)
    units = [unit(b=10 + rng.choice([0, 1e-4, 1e-2]), pmax=mw * rng.uniform(80, 200)) for _ in range(count)]
    system = {"units": units, "demand": 50 * count * mw, "losses": {"B": matrix / mw}}
    assert run_exactly(system, defended, max_passes=150).right


def test_forty_identical_units_with_zones():
    result = dispatch([ZONED] * 40, 2423, max_boxes=10)
    assert sorted(outputs_of(result)) == pytest.approx([50] * 19 + [70 + 3 / 21] * 21)
    assert result.details["unique"] is False


def test_eight_copies_of_five_units_with_zones():
    units = gridgossip.load_scenario("ieee14-zones").to_dict()["system"]["units"]
    run = run_exactly({"units": [row | {"name": None} for row in units] * 8, "demand": 1200}, max_boxes=50)
    assert run.right
    assert run.optimum.cost == pytest.approx(8 * 609.9815, abs=1e-2)


TIED = [unit(b=8), unit(b=8), unit(0.001, 7.9)]
TWINS = [unit(0.01, 2, zones=[[40, 60]])] * 2 + [unit(0.01, 2, pmax=30)]
ONE_BUS = {"B": np.full((2, 2), 1e-3)}


@pytest.mark.parametrize(
    ("units", "demand", "losses", "right", "wrong"),
    [
        pytest.param(TIED, 150, "none", [90, 10, 50], [90, 10.01, 50], id="balance"),
        pytest.param(TIED, 150, "none", [100, 0, 50], [100.01, -0.01, 50], id="limits"),
        pytest.param(TIED, 150, "none", [0, 100, 50], [50, 50.01, 49.99], id="the untied unit"),
        pytest.param(TWINS, 130, "none", [60, 40, 30], [50, 50, 30], id="zones"),
        pytest.param(TWINS, 130, "none", [40, 60, 30], [60.01, 39.99, 30], id="the other side"),
        pytest.param(TWINS, 130, "none", [60, 40, 30], [60, 60, 10], id="a dearer side"),
        pytest.param([unit(b=8), unit(b=1e6)], 50, "none", [50, 0], [49.9995, 0.0005], id="cost"),
        pytest.param(
            [unit(b=8, c=1e9), unit(b=8), unit(b=9)], 50, "none", [9, 41, 0], [0, 0, 50], id="offset"
        ),
        pytest.param([unit(b=8)] * 2, 90, ONE_BUS, [99, 1], [99, 2], id="one bus"),
        pytest.param([unit(b=8)] * 2, 95, {"B": 1e-3 * np.eye(2)}, [50, 50], [50.01, 49.99], id="two buses"),
    ],
)
def test_converged_covers_the_whole_answer(units, demand, losses, right, wrong):
    assert announce(units, demand, right, losses).status == "converged"
    assert announce(units, demand, wrong, losses).status == "inaccurate"


@pytest.mark.parametrize(("params", "tolerance"), [({}, 2e-6), ({"accuracy": 1e-3}, 1e-3)])
def test_a_stated_accuracy_and_the_default_both_survive_saving(params, tolerance):
    result = dispatch([unit(1, 2, pmax=0.01), unit(2, 2, pmax=0.01)], 0.01, **params)
    again = gridgossip.run(result.scenario)
    loaded = gridgossip.run(gridgossip.load_scenario(again.scenario), seed=1)
    assert [each.tolerance for each in (result, again, loaded)] == pytest.approx([tolerance] * 3)
    assert ("accuracy" in loaded.scenario["params"]) == bool(params)


def test_a_protocols_own_default_accuracy_is_a_stated_one():
    class Lenient(Announce):
        class Params(Announce.Params):
            accuracy: float = 1e-3

    system = {"units": [unit(1, 2, pmax=0.01)], "demand": 0.01}
    result = gridgossip.run({"protocol": Lenient, "system": system, "params": {"outputs": [0.0095]}})
    assert (result.status, result.scenario["params"]["accuracy"]) == ("converged", 1e-3)


def solvable_fleet(seed):
    rng = np.random.default_rng(seed)
    while not (optima := (fleet := draw_fleet(rng)).solve()):
        pass
    return fleet, optima[0][2]


@pytest.mark.slow
@pytest.mark.parametrize("mw", [1e-4, 1, 1e3])
@pytest.mark.parametrize("seed", range(4))
def test_a_run_in_which_no_message_arrives_is_not_converged(seed, mw):
    scenario = {"protocol": "lambda-iteration", "system": system_of(solvable_fleet(seed)[0], mw, 1)}
    for params in ({}, {"roll_call": False}, {"rounds": 5, "passes": 2}):
        result = gridgossip.run(scenario, loss=1, params=params | {"max_rounds": 3000})
        assert result.messages["delivered"] == 0
        assert result.status != "converged"


@pytest.mark.parametrize(
    ("mw", "money"), [(1e-4, 1), (1e3, 1), (1, 1e-4), (1, 1e3), (1e-4, 1e-4), (1e3, 1e3)]
)
@pytest.mark.parametrize("seed", range(4))
def test_rescaling_changes_no_verdict(seed, mw, money):
    fleet, best = solvable_fleet(seed)
    system = system_of(fleet, mw, money)
    assert gridgossip.run({"protocol": "lambda-iteration", "system": system}).status == "converged"
    off = np.eye(len(best))[0] * 0.01 * sum(min(plant.pmax - plant.pmin, 200) for plant in fleet.plants)
    verdicts = [announce(outputs=(mw * each).tolist(), **system).status for each in (best, best + off)]
    assert verdicts == ["converged", "inaccurate"]


@pytest.mark.parametrize("offset", [-1e4, 1e6])
def test_a_common_offset_of_the_prices_changes_no_verdict(offset):
    units = [unit(0.01, 2 + offset), unit(0.01, 2 + offset), unit(0, 3 + offset, pmax=10)]
    assert outputs_of(dispatch(units, 105)) == pytest.approx([50, 50, 5], abs=1e-4)
    assert announce(units, 105, [50.01, 49.99, 5]).status == "inaccurate"


def test_what_the_agents_are_told_of_the_scale_is_listed_and_can_be_set():
    units = [unit(400, 2e4, pmax=0.008), unit(300, 2e4, pmax=0.009)]
    told = dispatch(units, 0.01).assumptions
    assert [told["power_scale"], told["price_scale"], told["tolerance"]] == pytest.approx([1e-3, 100, 1e-12])
    told = dispatch(units, 0.01, power_scale=1, price_scale=1).assumptions
    assert [told["power_scale"], told["price_scale"], told["tolerance"]] == [1, 1, 1e-9]


@pytest.mark.parametrize(
    ("name", "params", "key"),
    [
        ("ieee30-lossy", {"passes": 2}, "passes"),
        ("ieee30-lossy", {"max_passes": 2}, "max_passes"),
        ("ieee30-lossy", {"dispatch_tolerance": 50}, "dispatch_tolerance"),
        ("ieee30-lossless", {"tolerance": 1}, "tolerance"),
        ("ieee30-lossless", {"rounds": 4}, "rounds"),
        ("ieee30-lossless", {"reach": 52}, "reach"),
        ("ieee30-lossless", {"search": "bisection", "bracket": [0, 10], "steps": 8}, "steps"),
        ("ieee14-zones", {"max_boxes": 2}, "max_boxes"),
        ("ieee14-oscillating", {"damping": 1}, "damping"),
    ],
)
def test_the_reason_names_the_setting_to_blame(name, params, key):
    result = gridgossip.run(name, params=params)
    assert result.status != "converged"
    assert f"params.{key}" in result.reason
