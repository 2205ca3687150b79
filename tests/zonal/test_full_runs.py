"""The built-in scenarios at their full length."""

import pytest

import gridgossip

pytestmark = pytest.mark.slow


def flow_in_stage_4(result):
    return result.solution["stages"][4]["tie_flows"]["38-48"]


def test_congestion_on_perfect_links():
    result = gridgossip.run("zonal57-congestion")
    assert (result.status, result.messages["sent"]) == ("converged", 2_921_400)
    assert result.error < 1e-8
    assert flow_in_stage_4(result) == pytest.approx(9.09856e-3, abs=1e-8)
    assert all(stage["settling_time_s"] < 90 for stage in result.details["stages"])


@pytest.mark.parametrize(("coupling", "flow"), [("uniform", 10.26437e-3), ("congestion", 9.09856e-3)])
def test_heavy_loss_with_latency(coupling, flow):
    result = gridgossip.run(f"zonal57-{coupling}", loss=0.3, delay="1s")
    assert (result.status, result.error < 1e-7) == ("converged", True)
    assert flow_in_stage_4(result) == pytest.approx(flow, abs=1e-6)


@pytest.mark.parametrize(
    ("coupling", "network", "bound"),
    [
        ("isolated", {"loss": 0.3}, 1e-8),
        ("free", {"loss": 0.1}, 1e-8),
        ("congestion", {"delay": "2s"}, 2e-6),
        ("uniform", {"delay": "5s"}, 1e-4),
        ("uniform", {"period": 0.5}, 1e-8),
        ("uniform", {"period": 0.5, "cut": "38-48@450s..1000s"}, 1e-7),
        ("congestion", {"period": 0.5, "cut": "38-48@450s"}, 1e-7),
    ],
    ids=str,
)
def test_the_error_at_every_stage_s_end(coupling, network, bound):
    assert gridgossip.run(f"zonal57-{coupling}", **network).error < bound


@pytest.mark.parametrize(("delay", "status"), [("5s", "converged"), ("7s", "oscillating")])
def test_the_delay_margin_with_stage_4_held(hold, delay, status):
    assert hold("congestion", 1800, period=0.1, delay=delay).status == status


def test_one_price_survives_a_far_longer_delay_but_settles_slowly(hold):
    assert hold("uniform", 1800, delay="20s").status == "inaccurate"
    assert hold("uniform", 3600, delay="20s").status == "converged"


def test_congestion_control_as_printed_leaves_the_frequency_off(hold):
    result = hold("congestion", params={"controller": "printed", "plant_step": 0.01})
    assert result.solution["stages"][0]["frequency_deviation"] == pytest.approx(7.13e-5, rel=0.002)


@pytest.mark.parametrize("controller", ["sampled", "continuous"])
def test_the_paper_s_time_constant_gives_a_limit_cycle(hold, controller):
    params = {"tau_psi": 10, "controller": controller, "plant_step": None}
    assert hold("congestion", period=0.1, params=params).status == "oscillating"
