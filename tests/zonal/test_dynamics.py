"""The grid's motion and the continuous controller, against the equations written out again for SciPy."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import gridgossip
from gridgossip.agents.voltage_control import VoltageControl
from gridgossip.grid.dynamics.model import Lines, Load, Model
from gridgossip.grid.dynamics.plant import Plant

# A generator, a load and an inverter in a row.
Z, A, M, X, TAU_U = 0.1 + 0.5j, np.array([5, 1.45, 1.45]), np.array([23.5, 4.75]), 0.155, 7.05
KINDS = ["generator", "load", "inverter"]
Y = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]]) / Z
MODEL = Model(
    np.array([1, 2, 3]),
    Lines(np.array([0, 1]), np.array([1, 2]), np.full(2, 1 / Z)),
    A,
    np.array([0, 2]),
    M,
    np.array([X, 0]),
    np.array([TAU_U, 0]),
)


def grid_rates(state, output, p_load, q_load):
    """The rates of three angles, two frequencies and the generator's voltage; and the loss shares."""
    angle, omega, generator = state[:3], state[3:5], state[5]

    def phasors(middle):
        return np.array([generator, middle, 1]) * np.exp(1j * angle)

    v = phasors(
        brentq(lambda u: (phasors(u) * np.conj(Y @ phasors(u)))[1].imag + q_load, 0.6, 1.2, xtol=1e-14)
    )
    power = v * np.conj(Y @ v)
    swing = (output - A[::2] * omega - power.real[::2]) / M
    field = (1 - generator - X * power.imag[0] / generator) / TAU_U
    rates = [omega[0], (-p_load - power.real[1]) / A[1], omega[1], *swing, field]
    return rates, (v * np.conj(Y.real @ v)).real


def test_the_plant_follows_the_equations_to_second_order():
    output = np.array([0.6, 0.1])
    start = [0, 0, 0, 0, 0, 1]
    exact = solve_ivp(
        lambda _, y: grid_rates(y, output, 0.6, 0.2)[0], (0, 10), start, rtol=1e-9, atol=1e-11
    ).y[:, -1]
    errors = []
    for step_s in (0.1, 0.025):
        plant = Plant(MODEL, np.ones(2), step_s)
        plant.output = output
        plant.set_load(Load(np.array([0, 0.6, 0]), np.array([0, 0.2, 0])))
        for _ in range(round(10 / step_s)):
            plant.step()
        errors.append(abs(plant.point.state[:6] - exact).max())
    assert errors[0] < 3e-4
    assert errors[1] < errors[0] / 8


@pytest.mark.parametrize("seed", range(3))
def test_the_jacobian_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    state, load = MODEL.flat_start(np.ones(2)) + rng.normal(0, 0.1, 8), Load(*rng.normal(0, 0.3, (2, 3)))

    def rates(y):
        return MODEL.at(y).rates + MODEL.forcing(np.zeros(2), np.ones(2), load, y)

    differences = np.transpose(
        [(rates(state + step) - rates(state - step)) / 2e-6 for step in 1e-6 * np.eye(8)]
    )
    assert MODEL.jacobian(MODEL.at(state), load).toarray() == pytest.approx(differences, abs=1e-8)


def test_a_load_step_leaves_no_ringing_in_the_flows(stage4):
    def flows(step_s):
        params = {"duration": 2, "plant_step": step_s}
        trace = gridgossip.run("zonal57-uniform", system={"stages": [stage4]}, params=params).trace
        return trace.filter(like="tie_flows").to_numpy()

    assert abs(flows(0.1) - flows(0.002)).max() < 5e-4


@pytest.mark.parametrize("controller", ["continuous", "printed"])
def test_the_continuous_controller_follows_its_equations(chain, controller):
    kappa, w, pmax, tau = np.array([0.5, 2, 2]), 2.0, 0.04, 0.1
    scale, eta = (kappa, 1) if controller == "continuous" else (np.ones(3), kappa[0] / kappa[1])
    incidence = np.array([[1, 0], [-eta, 1], [0, -1]])

    def rates(_, y):
        grid, price, nu, output, mu = np.split(y, [6, 9, 11, 13])
        moving, loss_share = grid_rates(grid, output, 0.1, 0)
        balance = loss_share + np.array([-output[0], 0.1, -output[1]]) - incidence @ nu
        profit = (scale * price)[::2] - output / w - grid[3:5] - [0, max(mu[0], 0)]
        excess = output[1] - pmax if mu[0] > 0 or output[1] > pmax else 0
        return [*moving, *balance / tau, *incidence.T @ price / tau, *profit / 0.1, excess / tau]

    exact = solve_ivp(rates, (0, 2), np.eye(14)[5], rtol=1e-6, atol=1e-9).y[:, -1]
    buses = [{"bus": 3, "kind": "inverter", "pmax": pmax}]
    system = {"cells": {"a": [1], "b": [2, 3]}, "buses": buses}
    params = {"controller": controller, "kappa": [0.5, 2], "tau": tau, "duration": 2, "plant_step": 0.002}
    (found,) = gridgossip.run(chain(KINDS, [{"p": {2: 0.1}}], r=0.1, system=system, **params)).solution[
        "stages"
    ]
    assert exact[13] > 0.01  # the limit is in play
    assert list(found["generation"].values()) == pytest.approx(exact[11:13], abs=5e-5)
    assert found["prices"]["a"] == pytest.approx(scale[0] * exact[6], abs=5e-5)


@pytest.mark.slow
def test_as_printed_the_frequency_stays_off_when_the_factors_differ(hold):
    params = {"kappa": [0.5, 2, 1], "plant_step": 0.1}
    printed = hold("uniform", 100, params=params | {"controller": "printed"})
    assert printed.trace["frequency.1"].iloc[-1] == pytest.approx(8.566e-5, rel=0.02)
    assert printed.status == "inaccurate"
    assert "do not restore the frequency" in printed.reason
    mended = hold("uniform", 100, params=params | {"controller": "continuous"})
    assert mended.solution["stages"][0]["frequency_deviation"] < 2e-6
    assert mended.messages["sent"] == 0


def test_a_continuous_controller_says_that_faults_do_not_touch_it(hold, caplog):
    hold("free", 1, params={"controller": "continuous"})
    assert "sends no messages" not in caplog.text
    for fault in ({"loss": 0.1}, {"crash": "28"}):
        caplog.clear()
        hold("free", 1, params={"controller": "continuous"}, **fault)
        assert caplog.text.count("sends no messages") == 1


def test_the_voltage_collapses_just_beyond_the_nose_of_its_curve(chain):
    """A line of reactance x from a fixed voltage of 1 delivers at most 1/(4x) of reactive power."""
    stages = [{"q": {2: 0.49}}, {"at": 5, "q": {2: 0.51}}]
    result = gridgossip.run(chain(["inverter", "load"], stages, x=0.5))
    assert result.solution["stages"][0]["voltages"]["2"] == pytest.approx((1 + 0.02**0.5) / 2)
    assert (result.status, result.reason) == ("diverged", "At 5.1 s, the voltage collapsed at bus 2.")
    assert result.sim_time_s == result.details["collapse"]["time_s"] == 5.1
    assert result.reference["stages"][1] is result.error is None
    assert result.details["stages"][0]["error"] < 1e-6
    assert result.to_json()


def test_synchronism_is_lost_beyond_what_a_line_can_carry(chain):
    """Between two fixed voltages of 1, that is 1/x."""

    def transfer(power):
        stages = [{"p": {1: -power, 2: power}}]
        return gridgossip.run(chain(["inverter"] * 2, stages, x=0.5, duration=100), period=0.5)

    assert transfer(1.2).status == "converged"
    lost = transfer(2.1)
    assert lost.status == "diverged"
    assert re.fullmatch(
        rf"At {lost.sim_time_s:g} s, the grid lost synchronism across line 1-2\.", lost.reason
    )


def test_a_generator_supplies_the_reactive_load_of_its_own_bus(chain):
    result = gridgossip.run(chain(["generator", "load"], [{"q": {1: 0.5}}], duration=100), period=1)
    assert result.solution["stages"][0]["voltages"]["1"] == pytest.approx(
        (1 + (1 - 2 * X) ** 0.5) / 2, abs=1e-5
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_voltage_controller_rests_within_bounds_from_anywhere(seed):
    rng = np.random.default_rng(seed)
    low, high = 1 - rng.uniform(0.001, 0.05), 1 + rng.uniform(0.001, 0.05)
    control = VoltageControl(rng.uniform(0.5, 1.5), low, high, gain=10 ** rng.uniform(-1, 2))
    for _ in range(10_000):
        value, up, down = control.value, control.push_up, control.push_down
        control.step()
        assert control.value == pytest.approx(value + control.gain * (control.push_up - control.push_down))
        assert control.push_up == pytest.approx(max(0, up + control.gain * (low - control.value)))
        assert control.push_down == pytest.approx(max(0, down + control.gain * (control.value - high)))
        if control.idle:
            break
    assert control.idle


def test_voltages_that_start_outside_come_back(hold):
    starts = {"2": 0.95, "3": 1.1, "4": 1.05, "11": 0.9, "14": 1.01}  # two generators, then inverters
    result = hold("uniform", system={"initial_voltages": starts})
    assert result.status == "converged"
    assert [result.trace[f"voltages.{bus}"].iloc[0] for bus in starts] == list(starts.values())
    ends = result.details["set_points"]
    assert all(0.98 <= value <= 1.02 for value in ends.values())
    assert ends["14"] == 1.01
    assert result.solution["stages"][0]["voltages"]["11"] == pytest.approx(ends["11"])


@pytest.mark.slow
def test_the_continuous_voltage_controller_mirrors_its_start_in_the_bound(hold):
    starts = {"2": 0.97, "4": 1.05, "11": 0.93}  # the last overshoots to 1.03, and is mirrored again
    result = hold("uniform", 1, {"initial_voltages": starts}, {"controller": "continuous"})
    assert [result.details["set_points"][bus] for bus in starts] == pytest.approx([0.99, 0.99, 1.01])


def test_the_full_resistances_are_found_unstable(hold, caplog):
    flat = {"resistance_factor": 1, "stages": [{}]}
    mode = hold("uniform", 1, flat, {"controller": "continuous"}).details["small_signal"]
    assert mode == {
        "stable": False,
        "growth_per_s": pytest.approx(0.009, abs=5e-4),
        "angular_frequency": pytest.approx(1.49, abs=0.01),
    }
    assert "The starting point is unstable: a swing at 1.49 rad/s" in caplog.text


@pytest.mark.slow
def test_the_predicted_growth_is_what_the_agents_meet(hold):
    result = hold(
        "uniform", 300, {"resistance_factor": 1, "stages": [{"p": {37: 1e-4}}]}, {"plant_step": 0.05}
    )
    mode, trace = result.details["small_signal"], result.trace
    early, late = (trace.frequency_deviation[trace.time_s.between(t, t + 20)].max() for t in (180, 280))
    assert np.log(late / early) / 100 == pytest.approx(mode["growth_per_s"], rel=0.05)
    assert result.status == "oscillating"
    assert "a period of 4" in result.reason
    assert "growing" in result.reason
