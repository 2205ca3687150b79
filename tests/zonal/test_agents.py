"""The agents in closed loop, on good links and bad."""

import pytest

import gridgossip

CONGESTED = {"uniform": 10.26437e-3, "congestion": 9.09856e-3}


def only_stage(result):
    (stage,) = result.solution["stages"]
    return stage


@pytest.mark.parametrize(("coupling", "flow"), [*CONGESTED.items(), ("free", 5.41516e-3), ("isolated", 0)])
def test_the_agents_settle(hold, coupling, flow):
    result = hold(coupling)
    assert (result.status, result.error < 1e-8) == ("converged", True)
    assert only_stage(result)["tie_flows"]["38-48"] == pytest.approx(flow, abs=1e-8)
    assert result.details["small_signal"]["stable"]
    (details,) = result.details["stages"]
    assert details["overloaded"] == (["38-48"] if coupling == "uniform" else [])

    trace = result.trace
    assert details["peak_frequency_deviation"] == trace.frequency_deviation.max()
    equilibrium = list(result.reference["stages"][0]["generation"].values())
    away = (trace.filter(like="generation") - equilibrium).abs().max(axis=1) > 1e-5
    assert details["settling_time_s"] == trace.time_s[away].max() + 0.5 < 90


@pytest.mark.slow
def test_the_whole_schedule_at_a_long_period():
    result = gridgossip.run("zonal57-congestion", period=1, params={"plant_step": 1})
    assert (result.status, result.sim_time_s) == ("converged", 1800)
    assert result.messages["sent"] == 1800 * (2 * 78 + 57 + 6)
    flows = [stage["tie_flows"]["38-48"] * 1e3 for stage in result.solution["stages"]]
    assert flows == pytest.approx([7.41438, 7.99181, 7.94196, 7.15872, 9.09856, 4.56464], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("coupling", CONGESTED)
def test_loss_and_latency_leave_no_error(hold, coupling):
    result = hold(coupling, loss=0.3, delay="1s")
    assert result.status == "converged"
    assert only_stage(result)["frequency_deviation"] < 1e-7
    assert only_stage(result)["tie_flows"]["38-48"] == pytest.approx(CONGESTED[coupling], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "faults",
    [
        {"cut": "38-48@20s"},
        {"partition": "12@10s..110s"},
        {"crash": ["48@10s..60s", "CC2@30s..90s"]},
        {"jitter": "1s", "duplicate": 0.1, "drift": 0.1},
        {"graph": "regular:4"},
    ],
    ids=str,
)
def test_faults_that_leave_the_buses_connected_are_overcome(hold, faults):
    assert hold("congestion", 400, period=1, **faults).status == "converged"


@pytest.mark.slow
def test_a_bus_that_is_cut_off_keeps_its_own_price(stage4):
    simulation = gridgossip.Simulation(
        "zonal57-uniform", system={"stages": [stage4]}, params={"duration": 300}, period=0.5, cut="32-33@20s"
    )
    result = simulation.run()
    assert result.status == "inaccurate"
    assert "separated 33" in result.reason
    assert only_stage(result)["frequency_deviation"] < 1e-8
    assert abs(simulation.agents["33"].price - simulation.agents["32"].price) > 1e-4
    assert only_stage(result)["prices"]["1"] == pytest.approx(simulation.agents["32"].price, abs=1e-9)


@pytest.mark.slow
def test_nobody_pays_for_the_load_of_a_crashed_bus(hold):
    result = hold("uniform", period=1, crash="12")
    assert (result.status, result.sim_time_s) == ("inaccurate", 300)
    assert "12 had crashed" in result.reason
    damping = sum(bus["damping"] for bus in result.details["buses"])
    assert result.trace["frequency.2"].iloc[-1] == pytest.approx(-0.0075 / damping, rel=0.4)


@pytest.mark.slow
def test_a_long_latency_makes_congestion_control_oscillate(hold):
    result = hold("congestion", 600, delay="7s")
    assert result.status == "oscillating"
    assert "the price of cell 2 swings with a period of 30" in result.reason


def test_a_run_that_is_too_short_is_inaccurate_and_not_oscillating(hold):
    assert hold("congestion", 60).status == "inaccurate"


def test_congestion_at_a_negative_price_is_made_worse_with_a_warning(hold, stage4, caplog):
    negated = {key: {bus: -load for bus, load in loads.items()} for key, loads in stage4.items()}
    result = hold("congestion", 1, {"stages": [negated]})
    assert result.reference["stages"][0]["tie_flows"]["38-48"] == pytest.approx(-0.0125, abs=1e-4)
    assert "congested at a negative price" in caplog.text


def test_a_price_limit_that_binds_is_named(chain):
    result = gridgossip.run(chain(["inverter"] * 2, [{"p": {2: 0.1}}], price_limit=0.01, duration=20))
    assert result.status == "inaccurate"
    assert "params.price_limit" in result.reason


@pytest.mark.slow
def test_case118_in_four_cells_needs_no_tuning():
    stages = [{}, {"at": 10, "p": {59: 0.5}, "q": {60: 0.1}}]
    result = gridgossip.run(
        {"protocol": "zonal", "system": {"case": "case118", "cells": 4, "stages": stages}}
    )
    assert result.status == "converged"
    assert len(result.details["cells"]) == 4
    assert result.details["stages"][1]["peak_frequency_deviation"] > 1e-3
    assert result.solution["stages"][1]["frequency_deviation"] < 1e-7


def test_the_messages_between_two_buses_tell_the_surplus_of_a_leaf(chain):
    """The payloads mean what the manual says."""
    result = gridgossip.run(chain(["inverter", "load"], [{"p": {2: 0.1}}], duration=30), messages=True)
    log = result.message_log
    assert set(log.topic) == {"wave"}
    out, back = (float(log.payload[log.sender == bus].iloc[-1]) for bus in "21")
    assert (out + back) / 2 == pytest.approx(only_stage(result)["prices"]["1"], abs=1e-4)
    assert 2.0 * (back - out) / 2 == pytest.approx(-0.1, abs=1e-4)


def test_a_paused_run_reports_the_stages_so_far(chain):
    simulation = gridgossip.Simulation(
        chain(["inverter", "load"], [{"at": 2, "p": {2: 0.1}}, {"at": 100}]), period=0.5
    )
    simulation.run_until(2)
    assert simulation.agents["1"].terminal.output == 0
    simulation.run_until(50)
    paused = simulation.result()
    assert (paused.status, len(paused.solution["stages"]), len(paused.reference["stages"])) == (
        "stalled",
        1,
        2,
    )
    assert (simulation.run().status, simulation.time) == ("converged", 400)


@pytest.mark.slow
def test_the_timeout_outgrows_bursts_unless_it_is_stated(chain):
    def run(**params):
        scenario = chain(["inverter", "load", "load"], [{"p": {3: 0.1}}], duration=1500, **params)
        return gridgossip.run(scenario, period=0.5, network={"burst_start": 0.02, "burst_length": 40})

    adapting, fixed = run(plant_step=0.5), run(plant_step=0.5, timeout="25s")
    assert adapting.assumptions["timeout_s"] == fixed.assumptions["timeout_s"] == 25
    assert (adapting.status, fixed.status) == ("converged", "diverged")
    assert "params.timeout" in fixed.reason


def test_a_voltage_set_point_that_stays_out_of_bounds_is_no_success(chain):
    scenario = chain(["inverter"] * 2, [{}], system={"initial_voltages": {2: 1.05}}, duration=5)
    assert gridgossip.run(scenario).status == "converged"
    assert "set point of bus 2 is still" in gridgossip.run(scenario, crash="2").reason


def test_a_cut_disturbs_no_equilibrium_but_is_noticed_when_the_load_changes(chain):
    stages = [{"p": {2: 0.1}}, {"at": 150, "p": {2: 0.1, 1: 0.05}}]
    scenario = chain(["inverter"] * 2, stages, duration=300, plant_step=0.5)
    result = gridgossip.run(scenario, period=0.5, cut="1-2@100s")
    assert result.details["stages"][0]["error"] < 1e-6
    # Each side now covers its own load, and the frequency is back.
    assert result.solution["stages"][1]["generation"] == pytest.approx({"1": 0.05, "2": 0.1}, abs=1e-6)
    assert result.solution["stages"][1]["frequency_deviation"] < 1e-6


def test_isolated_cells_are_held_to_the_angle_limits_within_them_only(chain):
    """0.1 p.u. over a reactance of 0.5 p.u. is about 0.05 rad, or 2.9°."""
    system = {"cells": {"A": [1, 2], "B": [3, 4]}}
    scenario = chain(
        ["inverter", "load"] * 2, [{"p": {2: 0.1}}], system=system, coupling="isolated", duration=30
    )
    for branch in scenario["system"]["case"]["branch"]:
        branch[-2:] = -1, 1
    (warning,) = (each for each in gridgossip.run(scenario).warnings if "angle" in each)
    assert warning.endswith(": 1-2 (2.87°, limit 1°).")
