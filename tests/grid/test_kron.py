"""Kron's loss formula, against the AC power flow that it stands for."""

import numpy as np
import pytest
from pypower import api
from scipy.optimize import minimize

from gridgossip.errors import InputError
from gridgossip.grid.kron import kron_coefficients
from gridgossip.grid.power_flow import admittances, solve_power_flow
from gridgossip.inputs.case_tables import from_tables


def loss(coefficients, p):
    quadratic, linear, constant = coefficients
    return p @ quadratic @ p + linear @ p + constant


def ungrounded():
    case = api.case9()
    case["branch"][:, 4] = 0
    return case


def two_islands():
    case, twin = api.case9(), ungrounded()
    for key, bus_columns in [("bus", 1), ("gen", 1), ("branch", 2), ("gencost", 0)]:
        twin[key][:, :bus_columns] += 100
        case[key] = np.vstack([case[key], twin[key]])
    return case


def test_case118_at_its_base_point():
    grid = from_tables(api.case118(), "case118")
    assert loss(kron_coefficients(grid), solve_power_flow(grid).p_mw) == pytest.approx(132.8629, abs=5e-5)


def test_case118_dispatch_with_these_losses():
    grid = from_tables(api.case118(), "case118")
    coefficients = quadratic, linear, _ = kron_coefficients(grid)
    a, b, c = np.array([curve.coefficients for curve in grid.generators.cost]).T
    balance = {
        "type": "eq",
        "fun": lambda p: p.sum() - loss(coefficients, p) - 4242,
        "jac": lambda p: 1 - 2 * quadratic @ p - linear,
    }
    best = minimize(
        lambda p: a @ p**2 + b @ p + c.sum(),
        grid.generators.p_mw,
        jac=lambda p: 2 * a * p + b,
        method="SLSQP",
        bounds=list(zip(grid.generators.pmin_mw, grid.generators.pmax_mw, strict=True)),
        constraints=balance,
        options={"ftol": 1e-10, "maxiter": 1000},
    )
    assert best.fun == pytest.approx(130156.035, abs=1e-3)
    assert loss(coefficients, best.x) == pytest.approx(89.079, abs=1e-3)


@pytest.mark.parametrize("make", [api.case24_ieee_rts, api.case300, ungrounded, two_islands])
def test_exact_at_the_base_point_symmetric_and_convex(make):
    grid = from_tables(make(), "grid")
    coefficients, flow = kron_coefficients(grid), solve_power_flow(grid)
    assert loss(coefficients, flow.p_mw) == pytest.approx(flow.loss_mw, rel=1e-6)
    np.testing.assert_array_equal(coefficients[0], coefficients[0].T)
    assert np.linalg.eigvalsh(coefficients[0]).min() > -1e-15


def loss_by_impedance_matrix(grid, p):
    """The same assumptions worked the textbook's way, through the inverse of Y, at one dispatch."""
    flow, z = solve_power_flow(grid), np.linalg.inv(admittances(grid).bus.toarray())
    current = np.zeros(len(grid.buses), dtype=complex)
    np.add.at(current, grid.index(grid.generators.bus), p - 1j * flow.q_mvar)
    current /= grid.base_mva * flow.voltage_pu.conj()
    shares = (grid.buses.load_mw - 1j * grid.buses.load_mvar) / flow.voltage_pu.conj()
    (slack,) = flow.slack
    current += shares * (flow.voltage_pu[slack] - z[slack] @ current) / (z[slack] @ shares)
    return grid.base_mva * (current.conj() @ z @ current).real


@pytest.mark.parametrize("make", [api.case24_ieee_rts, api.case118, ungrounded])
def test_agrees_with_the_textbook_away_from_the_base_point(make):
    grid, case = from_tables(make(), "grid"), make()
    case["branch"][0, 4] += 1e-6  # a faint path to ground, so that the textbook's inverse exists
    p = np.random.default_rng(0).uniform(0, grid.generators.pmax_mw)
    expected = loss_by_impedance_matrix(from_tables(case, "grounded"), p)
    assert loss(kron_coefficients(grid), p) == pytest.approx(expected, rel=1e-5)


def test_units_on_one_bus_are_interchangeable():
    grid = from_tables(api.case24_ieee_rts(), "rts")
    quadratic, linear, _ = kron_coefficients(grid)
    assert grid.generators.bus[0] == grid.generators.bus[2] != grid.generators.bus[4]
    np.testing.assert_allclose([*quadratic[0], linear[0]], [*quadratic[2], linear[2]], atol=1e-15)
    assert not np.allclose(quadratic[0], quadratic[4])


def test_with_no_load_the_slack_stands_in():
    case = api.case9()
    case["bus"][:, 2:4] = 0
    grid = from_tables(case, "grid")
    flow = solve_power_flow(grid, [0, 40, -30])
    quadratic, linear, constant = kron_coefficients(grid, flow.p_mw)
    assert flow.p_mw @ quadratic @ flow.p_mw + linear @ flow.p_mw + constant == pytest.approx(flow.loss_mw)


def test_size_is_limited(monkeypatch):
    monkeypatch.setattr("gridgossip.grid.kron.MAX_BUSES_TIMES_GENERATORS", 26)
    with pytest.raises(InputError, match="is 27, and the limit is 26"):
        kron_coefficients(from_tables(api.case9(), "case9"))
