"""The baselines against figures from a separate implementation of the same equations."""

import numpy as np
import pytest

import gridgossip

SIX = "ieee30-lossless"
LARGE = {"extends": "ieee118-dispatch", "system": {"losses": "none"}}


def run(protocol, scenario=SIX, *, params=None, **keys):
    return gridgossip.run(scenario, protocol=protocol, params=params or {}, **keys)


def check(result, expected):
    """A whole number is the round of convergence, and a float the error of a run that stops short."""
    if isinstance(expected, int):
        assert (result.status, result.convergence["round"]) == ("converged", expected)
    else:
        assert (result.status, result.error) == ("inaccurate", pytest.approx(expected, rel=0.01))


@pytest.mark.parametrize(
    ("protocol", "params", "prices"),
    [
        ("innovations", {"step": 0.1}, [6.166666667, 6.229166667, 6.173032407]),
        ("dgd", {"step": 0.01}, [6.166666667, 6.3125, 6.340567130]),
        ("leader", {"step": 0.03}, [6.125, 6.229910714, 6.321707589]),
        ("centre-free", {}, [6.166666667, 6.309523810, 6.392384732]),
        ("extra", {"step": 0.03}, [6.166666667, 6.354166667, 6.441261574]),
        ("tracking", {"step": 0.01}, [6.166666667, 6.3125, 6.333622685]),
        ("robust-tracking", {"step": 0.01}, [6.166666667, 6.3125, 6.333622685]),
        ("dual-admm", {"rho": 5}, [6.1, 6.26125, 6.352095588]),
    ],
)
def test_the_first_prices(protocol, params, prices):
    result = run(protocol, params=params | {"rounds": 3}, engine="events")
    assert result.trace["price"].tolist() == pytest.approx([6, *prices], abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "default", "on_time", "late"),
    [
        ("innovations", 0.12, 0.0220, 0.112),
        ("dgd", 0.003, 1.019, 1.019),
        ("leader", 0.03, 28, 120),
        ("centre-free", None, 26, 0.434),
        ("extra", 0.03, 21, 0.661),
        ("tracking", 0.006, 86, 758),
        ("robust-tracking", 0.006, 86, 758),
        ("dual-admm", 6.4, 20, 73),
    ],
)
def test_six_units(protocol, default, on_time, late):
    result = run(protocol)
    assert (result.engine, result.rounds, result.warnings) == ("fast", 2000, [])
    assert result.assumptions.get("step", result.assumptions.get("rho")) == default
    assert result.details["public"] == pytest.approx({"slope": 1 / 0.06, "mean_slope": 410 / 37})
    check(result, on_time)
    check(run(protocol, delay="40ms"), late)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "default", "on_time", "late"),
    [
        ("innovations", 0.04, 88.5, 1376.0),
        ("dgd", 0.001, 52.4, 52.4),
        ("leader", 0.0167, 988, 2457),
        ("centre-free", None, 120.3, 6.50),
        ("extra", 0.01, 720, None),
        ("tracking", 0.00146, 1760, 0.427),
        ("robust-tracking", 0.00146, 1760, 19_647),
        ("dual-admm", 5.21, 168, 1226),
    ],
)
def test_the_54_units_of_case118(protocol, default, on_time, late):
    result = run(protocol, LARGE, params={"rounds": 10_000})
    assert result.reference["price"] == pytest.approx(39.381364, abs=1e-6)
    assert result.assumptions.get("step", result.assumptions.get("rho")) == default
    check(result, on_time)
    result = run(protocol, LARGE, params={"rounds": 25_000 if late == 19_647 else 10_000}, delay="40ms")
    if late is None:
        assert result.status == "diverged"
    else:
        check(result, late)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "exact"),
    [("dual-admm", True), ("robust-tracking", True), ("extra", False), ("tracking", False)],
)
def test_which_stay_exact_under_loss(protocol, exact):
    assert {run(protocol, loss=0.2, seed=seed).status == "converged" for seed in range(20)} == {exact}


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["dual-admm", "robust-tracking"])
@pytest.mark.parametrize(
    "faults",
    [
        {"cut": "G1>G2@50ms"},
        {"crash": "G3@50ms..1s"},
        {"partition": "G1,G2@50ms..1s"},
        {"loss": 0.6},
        {"cut": "G1-G2@50ms", "loss": 0.1, "jitter": "20ms", "duplicate": 0.1, "drift": 0.02},
    ],
    ids=str,
)
def test_the_robust_two_ride_out_faults(protocol, faults):
    assert run(protocol, params={"rounds": 1000}, **faults).status == "converged"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "rounds", "before", "in_all"),
    [
        ("leader", 67, 146, 682),
        ("extra", 62, 256, 1818),
        ("tracking", 108, 596, 2508),
        ("robust-tracking", 112, 990, 2016),
        ("dual-admm", 72, 150, 668),
    ],
)
def test_the_trigger_on_six_units(protocol, rounds, before, in_all):
    result = run(protocol, params={"trigger": {}, "rounds": 500})
    assert (result.convergence["round"], result.convergence["messages"]) == (rounds, before)
    assert result.assumptions["link_timeout_ticks"] == 100
    # Near the floor, extra's count hangs on rounding: the last bits of its step move it from 1,698 to 1,850.
    assert result.messages["sent"] == pytest.approx(in_all, abs=120 if protocol == "extra" else 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "rounds", "saved"),
    [("leader", 992, 0.19), ("extra", 756, 0.39), ("robust-tracking", 1782, 0.0), ("dual-admm", 391, 0.64)],
)
def test_the_trigger_on_case118(protocol, rounds, saved):
    always, triggered = (
        run(protocol, LARGE, params={"rounds": 3000, **params}).convergence
        for params in ({}, {"trigger": {"decay": 0.99}})
    )
    # The last bits of extra's step move its round from 753 to 760.
    assert triggered["round"] == pytest.approx(rounds, abs=4 if protocol == "extra" else 1)
    assert 1 - triggered["messages"] / always["messages"] == pytest.approx(saved, abs=0.01)


@pytest.mark.slow
def test_dual_admm_serves_linear_costs():
    one = {"system.units.G4.a": 0, "system.units.G4.b": 6.5}
    check(run("dual-admm", **one), 76)
    check(run("dual-admm", delay="40ms", **one), 281)
    every = {f"system.units.G{k}.a": 0 for k in range(1, 7)}
    check(run("dual-admm", **every), 704)
    check(run("dual-admm", params={"relaxation": 0.5}, **every), 277)
    check(run("dual-admm", params={"relaxation": 0.5, "rounds": 12_000}, delay="40ms", **every), 3867)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["tracking", "robust-tracking"])
def test_the_trackers_on_a_directed_ring(protocol):
    check(run(protocol, directed=True), 232)
    assert run(protocol, directed=True, delay="40ms").status == "oscillating"
    check(run(protocol, directed=True, delay="40ms", params={"step": 0.0005, "rounds": 9000}), 6129)


@pytest.mark.slow
def test_a_crashed_unit_keeps_its_share_unless_a_meter_sees_it():
    assert run("dual-admm", crash="G3@5s").solution["mismatch"] == pytest.approx(-12.94, abs=0.01)
    assert run("leader", crash="G3@5s").status == "converged"


A, B = np.array([0.04, 0.03, 0.035, 0.03, 0.04, 0.04]), np.array([2, 3, 4, 4, 2.5, 2.5])
LOW, HIGH = 10, np.array([80, 90, 70, 70, 80, 80])
EDGES = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 3), (0, 2)]


def outputs_at(prices):
    return ((prices - B) / (2 * A)).clip(LOW, HIGH)


def prices_on_an_uneven_graph(protocol, directed):
    """Those of 30 rounds, and the matrix of who hears whom."""
    graph = [[f"G{u + 1}", f"G{v + 1}"] for u, v in EDGES]
    keys = {"graph": graph, "directed": directed, "engine": "events"}
    trace = run(protocol, params={"step": 0.01, "rounds": 30}, **keys).trace
    hears = np.zeros((6, 6))
    hears[tuple(np.transpose(EDGES)[::-1])] = 1
    return trace.filter(regex=r"^price\.").to_numpy(), hears if directed else hears + hears.T


def test_the_accounts_of_extra_give_its_matrix_recursion():
    prices, hears = prices_on_an_uneven_graph("extra", directed=False)
    degrees = hears.sum(axis=1)
    mixing = hears / (1 + np.maximum.outer(degrees, degrees))
    both = 2 * np.eye(6) + mixing - np.diag(mixing.sum(axis=1))  # I + W
    gradients = outputs_at(prices) - 50
    expected = prices[1:-1] @ both - prices[:-2] @ both / 2 - 0.01 * np.diff(gradients[:-1], axis=0)
    assert prices[2:] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("protocol", ["tracking", "robust-tracking"])
def test_the_accounts_of_the_trackers_give_their_matrix_recursion(protocol):
    prices, hears = prices_on_an_uneven_graph(protocol, directed=True)
    hears += np.eye(6)
    price, shortfall = prices[0], np.zeros(6)
    for found in prices[1:]:
        before, price = price, hears @ price / hears.sum(axis=1) + 0.01 * shortfall
        shortfall = hears @ (shortfall / hears.sum(axis=0)) - (outputs_at(price) - outputs_at(before))
        assert found == pytest.approx(price, abs=1e-12)
