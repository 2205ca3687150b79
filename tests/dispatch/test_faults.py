import pytest

import gridgossip

LATE = {"loss": 0.3, "delay": "20ms", "jitter": "30ms"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ieee30-lossless", "ieee30-lossy"])
@pytest.mark.parametrize(
    ("method", "status"), [("metropolis", "inaccurate"), ("admm", "converged"), ("push-sum", "converged")]
)
def test_loss_and_late_messages(name, method, status):
    assert gridgossip.run(name, params={"method": method}, **LATE).status == status


@pytest.mark.parametrize("name", ["ieee14-zones", "ieee14-oscillating", "gaing6", "gaing15"])
def test_the_budget_is_enough_at_thirty_percent_loss(name):
    assert gridgossip.run(name, loss=0.3).status == "converged"


def test_gossip_dispatches():
    assert gridgossip.run("ieee30-lossless", params={"method": "gossip"}).status == "converged"


@pytest.mark.parametrize("fault", [{"partition": "G1,G2@1s..40s"}, {"crash": "G3@1s..40s"}])
def test_a_split_that_heals_only_delays_the_answer(fault):
    perfect, delayed = gridgossip.run("ieee30-lossy"), gridgossip.run("ieee30-lossy", **fault)
    assert delayed.status == "converged"
    assert delayed.solution["dispatch"] == pytest.approx(perfect.solution["dispatch"], abs=1e-5)
    assert delayed.sim_time_s == pytest.approx(perfect.sim_time_s + 39, abs=1)


def test_a_lasting_partition_stalls_and_is_named():
    result = gridgossip.run("ieee30-lossy", cut=["G1-G2@1s", "G3-G4@2s"])
    assert result.status == "stalled"
    assert "partition separates G2, G3 from G1, G4, G5, G6" in result.reason


def test_a_crashed_unit_keeps_its_set_point_and_the_shortfall_is_reported():
    result = gridgossip.run("ieee30-lossless", crash="G3", params={"roll_call": False})
    assert result.status == "inaccurate"
    assert result.solution["dispatch"]["G3"] == result.reference["dispatch"]["G3"] == 10
    assert result.solution["mismatch"] == pytest.approx(10 - 300 / 6)
    assert "G3 had crashed" in result.reason


def test_running_out_of_passes_is_a_stall():
    result = gridgossip.run("gaing15", params={"max_passes": 4})
    assert (result.status, result.details["passes"]) == ("stalled", 4)


def test_a_crash_that_makes_the_demand_infeasible_is_named():
    result = gridgossip.run(
        "ieee30-lossless", crash="G3", system={"demand": 450}, params={"roll_call": False}
    )
    assert result.status == "infeasible"
    assert "capacity of 410 MW. A lasting crash holds G3 at 10 MW." in result.reason


def test_a_lasting_crash_is_not_blamed_on_the_zones():
    result = gridgossip.run("ieee14-zones", crash="G3@1s", params={"zones": "paper"})
    assert result.reason.endswith("the roll call waits for every agent.")
