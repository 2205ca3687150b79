"""Generators learn the demand from the buses as finely on a tiny or a huge grid as on an ordinary one."""

import pytest

import gridgossip

CASE = """function mpc = scaled
s = {scale};
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1.1 0.9;
    2 2 70*s 0 0 0 1 1 0 10 1 1.1 0.9; 3 1 53*s 0 0 0 1 1 0 10 1 1.1 0.9];
mpc.gen = [1 0 0 9 -9 1 100 1 100*s 0; 2 0 0 9 -9 1 100 1 100*s 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1; 2 3 0 0.1 0 0 0 0 0 0 1];
mpc.gencost = [2 0 0 3 0.1/s 20 0; 2 0 0 3 0.2/s 20 0];
"""


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-8, 1, 1e7])
def test_the_demand_is_learnt_at_any_scale(scale, tmp_path):
    (case := tmp_path / "scaled.m").write_text(CASE.format(scale=scale))
    scenario = {"protocol": "bisection", "system": {"case": str(case)}}
    result = gridgossip.run(scenario, engine="events", privacy={"defence": "masks"})  # masks follow the scale
    assert result.status == "converged"
    assert sum(result.solution["dispatch"].values()) / scale == pytest.approx(123, rel=1e-10)
