"""A setting that the chosen variant never reads is pointed out, and one that it reads is not."""

import pytest

from gridgossip import Simulation


@pytest.mark.parametrize(
    ("scenario", "setting", "switch", "uses", "ignores"),
    [
        ("feeder33-dual-gradient", {"steps": {"divisor": 4}}, "rule", "plain", "proximal"),
        ("feeder33-dual-gradient", {"rho": 3}, "rule", "proximal", "accelerated"),
        ("aggregation-4bus", {"max_bid_rows": 0}, "bid", "exact", "factors"),
        ("aggregation-4bus", {"M": 2}, "bid", "union-jack", "exact"),
        ("pmu9-outage", {"damping": 0.2}, "mode", "measured", "model"),
        ("zonal57-uniform", {"threshold": 0.5}, "coupling", "congestion", "uniform"),
        pytest.param(
            "zonal57-uniform", {"rho": 3}, "controller", "sampled", "continuous", marks=pytest.mark.slow
        ),
    ],
)
def test_a_warning_names_the_variant_that_reads_a_setting(scenario, setting, switch, uses, ignores, caplog):
    params = setting | ({"duration": 1} if scenario.startswith("zonal") else {})
    Simulation(scenario, params=params | {switch: uses})
    assert "no effect" not in caplog.text
    Simulation(scenario, params=params | {switch: ignores})
    assert f'params.{next(iter(setting))} has no effect unless params.{switch} is "{uses}"' in caplog.text


def test_a_tolerance_with_fixed_rounds_is_pointed_out(caplog):
    Simulation("consensus-ring", params={"rounds": 5, "tolerance": 1e-3})
    assert "params.tolerance has no effect with params.rounds" in caplog.text
