"""The market over bad links. A round takes two ticks of 10 ms, so 10·(k + 1) ms each way is k rounds late."""

import pytest

import gridgossip

CONGESTED, GRADIENT = "feeder33-congested", "feeder33-dual-gradient"
slow = pytest.mark.slow


def late(rounds):
    return f"{10 * (rounds + 1)}ms"


@pytest.mark.parametrize(
    "links",
    [
        {"jitter": late(10)},
        pytest.param({"delay": late(10)}, marks=slow),
        *(pytest.param({"jitter": late(10), "seed": seed}, marks=slow) for seed in range(1, 6)),
        pytest.param({"duplicate": 0.2, "reorder": 0.2, "drift": 0.05}, marks=slow),
    ],
)
def test_the_defaults_converge_with_loss_and_late_replies(links):
    result = gridgossip.run(CONGESTED, loss=0.3, **links)
    assert result.status == "converged"
    assert result.solution["ac_violation"] < 1e-6
    assert result.solution["p"]["G4"] == pytest.approx(0.179714, abs=1e-5)


@pytest.mark.parametrize(
    ("lag", "rounds"), [(1, 180), *(pytest.param(*row, marks=slow) for row in [(3, 360), (10, 990)])]
)
def test_delay_slows_the_proximal_rule_in_proportion(lag, rounds):
    result = gridgossip.run(CONGESTED, delay=late(lag), params={"model": "linear"})
    assert result.status == "converged"
    assert result.rounds == pytest.approx(rounds, rel=0.1)


@pytest.mark.parametrize("links", [{"loss": 0.3}, pytest.param({"delay": late(1)}, marks=slow)])
def test_the_dual_gradient_shrugs_off_loss_and_one_round_of_delay(links):
    result = gridgossip.run(GRADIENT, **links)
    assert result.status == "converged"
    assert result.rounds == pytest.approx(626, rel=0.02)


@slow
def test_three_rounds_of_delay_upset_the_dual_gradient():
    result = gridgossip.run(GRADIENT, delay=late(3))
    assert result.status == "oscillating"
    assert "amplitude of 0.2 MW" in result.reason
    assert "params.steps.divisor = 4" in result.reason


@slow
@pytest.mark.parametrize(("lag", "rounds"), [(3, 2516), (10, 6924)])
def test_smaller_steps_mend_it(lag, rounds):
    result = gridgossip.run(GRADIENT, delay=late(lag), params={"steps": {"divisor": 1 + lag}})
    assert result.status == "converged"
    assert result.rounds == pytest.approx(rounds, rel=0.02)


@pytest.mark.parametrize(
    "params",
    [
        {"rule": "proximal", "wait": True},
        pytest.param({"rule": "proximal", "timing": "lockstep"}, marks=slow),
        pytest.param({"rule": "accelerated"}, marks=slow),
        pytest.param({"rule": "plain", "wait": True}, marks=slow),
    ],
)
def test_a_dso_that_waits_sees_perfect_links(params):
    perfect = gridgossip.run(GRADIENT, params=params)
    faulty = gridgossip.run(GRADIENT, params=params, loss=0.3, delay=late(1), jitter="20ms")
    assert faulty.status == "converged"
    assert (faulty.rounds, faulty.solution) == (perfect.rounds, perfect.solution)
    assert faulty.sim_time_s > 3 * perfect.sim_time_s


@pytest.mark.parametrize("wait", [False, True])
@pytest.mark.parametrize("fault", [{"cut": "DSO-G2@0.1s..3s"}, {"crash": ["G4@0.1s..1s", "DSO@1.2s..9s"]}])
def test_the_market_outlives_a_passing_fault(fault, wait):
    assert gridgossip.run(CONGESTED, params={"wait": wait}, **fault).status == "converged"


@pytest.mark.parametrize("params", [{}, {"wait": True}, pytest.param({"timing": "lockstep"}, marks=slow)])
@pytest.mark.parametrize(
    ("fault", "culprit"),
    [({"crash": "G2@0.1s"}, "G2"), ({"cut": "G3>DSO"}, "G3"), ({"crash": "DSO@0.1s"}, "DSO")],
)
def test_a_lasting_silence_is_named_and_ends_the_run(fault, culprit, params):
    result = gridgossip.run(CONGESTED, params=params, **fault)
    assert result.status == "stalled"
    assert culprit in result.reason
    assert result.rounds < 200


def test_a_stall_can_be_mended_by_hand():
    simulation = gridgossip.Simulation(CONGESTED, params={"wait": True})
    simulation.step()
    simulation.crash("G2")
    assert simulation.run().status == "stalled"
    simulation.restore("G2")
    assert simulation.run().status == "converged"


@pytest.mark.parametrize("rule", ["proximal", "accelerated", pytest.param("plain", marks=slow)])
def test_without_a_roll_call_the_survivors_clear_the_market(rule):
    params = {"rule": rule, "roll_call": False}
    result = gridgossip.run(GRADIENT, params=params, crash="G1", **{"system.ders.G1.p_start": 0.05})
    assert result.status == "converged"
    assert "survivors" in result.reason
    assert result.solution["p"]["G1"] == result.reference["p"]["G1"] == 0.05


def test_going_on_without_a_der_that_is_only_cut_off_is_inaccurate():
    overrides = {"cut": "DSO-G1", "system.ders.G1.p_start": 0.05}
    result = gridgossip.run(CONGESTED, params={"roll_call": False}, **overrides)
    assert result.status == "inaccurate"
    assert "no reply from G1" in result.reason


def test_a_der_frozen_above_a_rating_leaves_no_solution():
    result = gridgossip.run(CONGESTED, params={"roll_call": False}, crash="G4")
    assert result.status == "infeasible"
    assert "rating of line 32-33" in result.reason
    assert "crash of G4" in result.reason


@pytest.mark.parametrize(
    "rule", ["proximal", *(pytest.param(r, marks=slow) for r in ("accelerated", "plain"))]
)
@pytest.mark.parametrize(
    ("limit", "name"),
    [({"vmax_at": {"22": 1.03}}, "vmax at bus 22"), ({"ratings_a": {"1-2": 50}}, "rating of line 1-2")],
)
def test_impossible_limits(limit, name, rule):
    result = gridgossip.run(GRADIENT, system=limit, params={"rule": rule})
    assert (result.status, result.reference) == ("infeasible", None)
    assert name in result.reason
    assert result.rounds <= 200
