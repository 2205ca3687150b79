"""The reference, against figures from a separate implementation and against a general solver."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

from gridgossip import Simulation
from gridgossip.grid.dynamics.economics import Supply

# Prices times 1e4, and the flow on 38-48 times 1e3.
UNCONGESTED = {
    0: (0.00014, 7.41438),
    1: (1.90945, 7.99181),
    2: (1.91006, 7.94196),
    3: (3.82100, 7.15872),
    5: (-2.86212, 4.56464),
}
EQUILIBRIA = [
    ("isolated", 3, [-3.09157, 3.71568, 14.54478], 0),
    ("isolated", 4, [-0.67240, 9.52465, 0], 0),
    ("free", 3, [-2.82022, 3.57356, 14.25485], 5.46193),
    ("free", 4, [-0.30732, 9.17706, -0.11842], 5.41516),
    ("uniform", 4, [2.86330] * 3, 10.26437),
    ("congestion", 4, [1.71303, 4.18900, 2.92935], 9.09856),
    *(
        (coupling, stage, [price] * 3, flow)
        for coupling in ("uniform", "congestion")
        for stage, (price, flow) in UNCONGESTED.items()
    ),
]


@cache
def at_start(coupling, kappa=(1, 1, 1)):
    return Simulation(f"zonal57-{coupling}", params={"kappa": kappa}).result()


def equilibrium(coupling, stage, **options):
    return at_start(coupling, **options).reference["stages"][stage]


@pytest.mark.parametrize(("coupling", "stage", "prices", "flow"), EQUILIBRIA)
def test_final_values(coupling, stage, prices, flow):
    found = equilibrium(coupling, stage)
    assert [price * 1e4 for price in found["prices"].values()] == pytest.approx(prices, abs=6e-6)
    assert found["tie_flows"]["38-48"] * 1e3 == pytest.approx(flow, abs=6e-6)
    assert found["frequency_deviation"] < 1e-12


def test_other_final_values():
    assert equilibrium("uniform", 0)["losses"] == pytest.approx(1.0744e-6, abs=1e-10)
    assert min(equilibrium("uniform", 3)["voltages"].values()) == pytest.approx(0.997154, abs=1e-6)
    kappa = equilibrium("congestion", 4)["kappa"]
    assert [kappa[cell] / kappa["3"] for cell in "12"] == pytest.approx([0.58478, 1.43001], abs=1e-5)
    assert [list(equilibrium("isolated", k)["generation"].values()).count(0.003) for k in (3, 4)] == [2, 1]


def test_fixed_participation_factors():
    found = equilibrium("uniform", 4, kappa=(0.5, 2, 1))
    assert list(found["prices"].values()) == pytest.approx([1.26538e-4, 5.06153e-4, 2.53077e-4], abs=6e-10)
    assert found["tie_flows"]["38-48"] == pytest.approx(8.42552e-3, abs=6e-9)


def least_cost(supply, kappa, demand):
    """Problem (61), by sequential quadratic programming."""
    w, b, pmin, pmax = supply
    found = minimize(
        lambda p: (((p / (2 * w) + b) * p / kappa).sum(), (p / w + b) / kappa),
        np.zeros(len(w)),
        jac=True,
        bounds=list(zip(pmin, pmax, strict=True)),
        constraints={"type": "eq", "fun": lambda p: p.sum() - demand, "jac": np.ones_like},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return found.x


@pytest.mark.slow
@pytest.mark.parametrize(
    ("coupling", "kappa"), [("uniform", (1, 1, 1)), ("uniform", (0.1, 9, 1)), ("congestion", (1, 1, 1))]
)
def test_the_equilibrium_solves_the_central_problem(coupling, kappa):
    result, found = at_start(coupling, kappa), equilibrium(coupling, 4, kappa=kappa)
    producers = [bus for bus in result.details["buses"] if bus["kind"] != "load"]
    cell = {bus: name for name, buses in result.details["cells"].items() for bus in buses}
    factors = np.array([found["kappa"][cell[bus["bus"]]] for bus in producers])
    milli = np.array([[bus[key] for bus in producers] for key in Supply._fields]) * [[1], [1e3], [1e3], [1e3]]
    best = least_cost(milli, factors, 1e3 * (3 * 0.0075 + found["losses"])) / 1e3
    assert list(found["generation"].values()) == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_clearing_is_cheapest_for_any_supply(seed):
    rng = np.random.default_rng(seed)
    supply = Supply(
        rng.uniform(0.5, 3, 6), rng.normal(0, 0.5, 6), rng.uniform(-1, 0.2, 6), rng.uniform(0.2, 1, 6)
    )
    kappa, demand = rng.uniform(0.5, 2, 6), rng.uniform(supply.pmin.sum(), supply.pmax.sum())
    output = supply.output(kappa * supply.clear(demand, kappa))
    assert output == pytest.approx(least_cost(supply, kappa, demand), abs=1e-5)


def test_a_load_beyond_capacity_is_infeasible(hold):
    step = {"stages": [{"p": {28: 0.05}}]}
    result = hold("free", 1, step)
    assert result.status == "infeasible"
    assert "cell 3 needs" in result.reason
    assert "from -0.024 to 0.036" in result.reason
    assert hold("uniform", 1, step).status != "infeasible"


def test_losses_count_against_capacity(chain):
    buses = [{"bus": 1, "kind": "inverter", "pmax": 0.201}]
    scenario = chain(["inverter", "load"], [{"p": {2: 0.2}}], r=0.1, system={"buses": buses})
    assert Simulation(scenario).result().status == "infeasible"
