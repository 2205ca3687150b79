"""The AC power flow, against PYPOWER's own driver and a closed form."""

import numpy as np
import pytest
from pypower import api

from gridgossip.errors import SolverError
from gridgossip.grid.power_flow import solve_power_flow
from gridgossip.inputs.case_tables import from_tables


def feeders(count=1, load_mw=50.0, r=0.1, x=0.0, shift=0.0):
    """Separate grids, each a slack with no limits that feeds one load over one branch."""
    slacks = range(1, 2 * count, 2)
    rest = [0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9]
    return {
        "baseMVA": 100,
        "bus": [row for bus in slacks for row in ([bus, 3, 0, *rest], [bus + 1, 1, load_mw, *rest])],
        "gen": [[bus, 0, 0, np.inf, -np.inf, 1, 100, 1, np.inf, 0] for bus in slacks],
        "branch": [[bus, bus + 1, r, x, 0, 0, 0, 0, 0, shift, 1] for bus in slacks],
    }


@pytest.mark.parametrize("make", [api.case9, api.case24_ieee_rts, api.case57, api.case118, api.case300])
def test_agrees_with_runpf(make):
    case = make()
    case["gen"] = case["gen"].astype(float)  # runpf would round its results into a table of integers
    expected, _ = api.runpf(case, api.ppoption(VERBOSE=0, OUT_ALL=0))
    grid = from_tables(make(), "grid")
    flow = solve_power_flow(grid)
    bus, gen, branch = expected["bus"], expected["gen"], expected["branch"]
    np.testing.assert_allclose(flow.voltage_pu, bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])), atol=1e-8)
    np.testing.assert_allclose(flow.from_mva, branch[:, 13] + 1j * branch[:, 14], atol=1e-5)
    np.testing.assert_allclose(flow.to_mva, branch[:, 15] + 1j * branch[:, 16], atol=1e-5)
    for ours, column in [(flow.p_mw, 1), (flow.q_mvar, 2)]:
        by_bus = [np.bincount(grid.generators.bus, outputs) for outputs in (ours, gen[:, column])]
        np.testing.assert_allclose(*by_bus, atol=1e-5)


@pytest.mark.parametrize(("count", "shift"), [(1, 0), (3, 0), (1, 150)])
def test_a_resistive_feeder_follows_its_closed_form(count, shift):
    voltage = (1 + np.sqrt(1 - 4 * 0.1 * 0.5)) / 2  # v(1 - v)/r = p
    flow = solve_power_flow(from_tables(feeders(count, shift=shift), "feeders"))
    np.testing.assert_allclose(flow.voltage_pu[1::2], voltage * np.exp(-1j * np.radians(shift)), atol=1e-8)
    np.testing.assert_allclose(flow.p_mw, 50 / voltage)
    assert flow.loss_mw == pytest.approx(count * (50 / voltage - 50))


def test_other_outputs_move_only_the_slack():
    flow = solve_power_flow(from_tables(api.case9(), "case9"), p_mw=[0, 100, 120])
    assert flow.p_mw[1:].tolist() == [100, 120]
    assert flow.p_mw[0] == pytest.approx(315 - 220 + (flow.from_mva + flow.to_mva).real.sum())


def test_a_pv_bus_stands_in_for_a_slack_that_is_off():
    case = api.case9()
    case["gen"][0, 7] = 0
    assert solve_power_flow(from_tables(case, "case9")).slack.tolist() == [1]


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (feeders(load_mw=500), "does not converge"),
        (feeders(r=0), "line 1-2 of grid has no impedance"),
        (feeders() | {"branch": []}, "voltage of bus 2"),
        (feeders() | {"gen": []}, "voltage of bus 1"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_fails_quietly_with_the_cause(case, cause, capfd):
    with pytest.raises(SolverError, match=cause):
        solve_power_flow(from_tables(case, "grid"))
    assert capfd.readouterr() == ("", "")
