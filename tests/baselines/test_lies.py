"""Dispatch with units that lie in their messages, or misreport their costs."""

import json
import math

import numpy as np
import pytest

import gridgossip
from gridgossip import InputError
from gridgossip.protocols.registry import BASELINES

SIX, LIAR = "ieee30-lossless", "ieee30-liar"
BEST = {"G1": 57.43007, "G2": 59.90676, "G3": 37.062937, "G4": 43.240093, "G5": 51.18007, "G6": 51.18007}
NESTED = ("bisection", "lambda-iteration")


def lied_to(protocol, scenario=SIX, *, params=None, **lie):
    params = {"max_rounds": 2000} if protocol in NESTED else {"rounds": 1000, **(params or {})}
    return gridgossip.run(scenario, protocol=protocol, params=params, lies=[{"on": "G3", **lie}])


def figures(result):
    return abs(result.solution["mismatch"]), result.details["harm"], result.details["gain"]["G3"]


def is_right(result):
    """By the outputs alone."""
    outputs = {name: math.nan if mw is None else mw for name, mw in result.solution["dispatch"].items()}
    gaps = [abs(outputs[name] - BEST[name]) for name in BEST if name != "G3"]
    return bool(np.max([*gaps, abs(sum(outputs.values()) - 300)]) <= 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "lie", "lasting", "passing"),
    [
        ("dual-admm", {"bias": 5}, (5.000, 1.0538, 3.6274), 216),
        ("robust-tracking", {"bias": 0.5, "field": "price"}, (55.556, 18.864, 25.784), 323),
        ("tracking", {"bias": 0.1, "field": "mismatch"}, (170, 173.44), 20.0),
        ("extra", {"bias": 0.5}, (170, 173.44), 170.0),
    ],
)
def test_a_bias_without_a_defence(protocol, lie, lasting, passing):
    result = lied_to(protocol, on="G3@1s", **lie)
    assert figures(result)[: len(lasting)] == pytest.approx(lasting, rel=1e-4)
    assert (result.status, result.engine) == ("inaccurate", "fast")
    assert "G3 lied (bias" in result.reason
    result = lied_to(protocol, on="G3@1s..2s", **lie)
    if isinstance(passing, int):
        assert (result.status, result.convergence["round"]) == ("converged", passing)
    else:
        assert (result.status, figures(result)[0]) == ("inaccurate", pytest.approx(passing))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lie", "undefended"), [({"stuck": 20}, (170, 173.44, 305.42)), ({"bias": 2}, (33.333, 7.1873, 17.225))]
)
def test_trimming_gives_the_exact_optimum(lie, undefended):
    assert figures(lied_to("leader", LIAR, params={"trim": 0}, **lie)) == pytest.approx(undefended, rel=1e-4)
    result = lied_to("leader", LIAR, **lie)
    assert (result.status, result.convergence["round"], result.details["robustness"]) == ("converged", 21, 3)
    assert figures(result) == pytest.approx((0, 0, 0), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "lie",
    [
        {"stuck": -20},
        {"scale": 2},
        {"noise": 1},
        {"replay": "50ms"},
        {"stuck": math.inf},
        {"stuck": math.nan},
    ],
    ids=str,
)
def test_trimming_withstands_every_kind(lie):
    result = lied_to("leader", LIAR, params={"rounds": 60}, **lie)
    assert (result.status, is_right(result)) == ("converged", True)
    assert result.convergence["round"] <= 23


@pytest.mark.slow
def test_trimming_under_faults_and_on_case118():
    assert gridgossip.run(LIAR, loss=0.2, delay="40ms").convergence["round"] == pytest.approx(60, abs=15)
    keys = {"system": {"case": "case118"}, "graph": "lattice:6", "params": {"rounds": 3000}}
    result = gridgossip.run(LIAR, lies=[{"on": "G3", "stuck": 200}], **keys)
    assert (result.convergence["round"], result.details["robustness"]) == (1241, None)


@pytest.mark.slow
def test_the_limits_of_trimming():
    assert gridgossip.run(LIAR, lie="G4 stuck=20").error == pytest.approx(170)
    sparse = gridgossip.run(LIAR, lies=[], graph="ring")
    assert sparse.error == pytest.approx(8.51, abs=0.01)
    assert "must be 3-robust" in sparse.warnings[0]
    assert gridgossip.run(LIAR, system={"misreports": [{"unit": "G2", "scale": 1.1}]}).status == "inaccurate"
    with pytest.raises(InputError, match='Set leaders = "all"'):
        gridgossip.run(LIAR, params={"leaders": ["G1"]})


@pytest.mark.parametrize("protocol", ["bisection", pytest.param("dual-admm", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("scale", "expected"),
    [(1.1, (6.713916, 51.726, 2.4966, 4.1740)), (1.5, (7.054863, 28.387, 37.061, -16.733))],
)
def test_a_misreport(protocol, scale, expected):
    result = gridgossip.run(SIX, protocol=protocol, system={"misreports": [{"unit": "G2", "scale": scale}]})
    solution, details = result.solution, result.details
    found = solution["price"], solution["dispatch"]["G2"], details["harm"], details["gain"]["G2"]
    assert found == pytest.approx(expected, rel=2e-5)
    assert result.reference["dispatch"] == pytest.approx(BEST)
    # The liar is furthest off, but the verdict is on the others.
    assert result.error == pytest.approx(solution["dispatch"]["G4"] - BEST["G4"], abs=1e-5)
    assert result.status == "inaccurate"
    assert f"G2 misreports its cost by a factor of {scale}" in result.reason


def test_the_best_misreport_and_a_harmless_one():
    def run(scale):
        return gridgossip.run(SIX, system={"misreports": [{"unit": "G2", "scale": scale}]})

    below, best, above = (run(scale).details["gain"]["G2"] for scale in (1.12, 1.1219, 1.124))
    assert max(below, above) < best == pytest.approx(4.2923, abs=1e-4)
    assert (run(1).status, "although G2 misreports" in run(1).reason) == ("converged", True)


def test_if_all_misreport_all_are_judged():
    reports = [{"unit": name, "scale": 1 + k / 10} for k, name in enumerate(BEST)]
    result = gridgossip.run(SIX, system={"misreports": reports})
    assert (result.status, list(result.details["gain"])) == ("inaccurate", list(BEST))


@pytest.mark.parametrize(
    "cost",
    [
        lambda k: {"a": 0.03 * k, "b": 3 * k, "cubic": 1e-4 * k, "exp_scale": 4 * k, "exp_rate": 0.02},
        lambda k: {"points": [[0, 0], [40, 200 * k], [90, 520 * k]]},
        lambda k: {"function": lambda mw: k * (0.03 * mw**2 + 3 * mw)},
    ],
)
def test_any_cost_can_be_misreported(cost):
    def run(scale, **system):
        units = [{"pmin": 0, "pmax": 90, **each} for each in (cost(scale), {"a": 0.04, "b": 2})]
        return gridgossip.run({"protocol": "bisection", "system": {"demand": 110, "units": units, **system}})

    lied = run(1, misreports=[{"unit": "G1", "scale": 1.3}])
    assert lied.solution["dispatch"] == pytest.approx(run(1.3).reference["dispatch"], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", [*BASELINES, *NESTED])
@pytest.mark.parametrize(
    "lie",
    [
        {"bias": 0.5},
        {"bias": 0.5, "on": "G3@100ms", "field": "*"},
        {"stuck": math.nan},
        {"stuck": math.inf},
        {"stuck": -math.inf, "on": "G3@50ms..100ms"},
        {"stuck": math.nan, "on": "G3@50ms", "field": "*"},
        {"scale": 1e300, "on": "G3@50ms", "field": "*"},
    ],
    ids=str,
)
def test_the_verdict_is_truthful_under_any_lie(protocol, lie):
    result = lied_to(protocol, **lie)
    assert json.loads(result.to_json(), parse_constant=pytest.fail)["status"] == result.status
    assert "G3 lied" in result.reason
    assert (result.status == "converged") == is_right(result) or result.status == "stalled"
    assert result.details["harm"] is None or result.details["harm"] >= 0


def test_a_corrupt_link_leaves_every_unit_in_the_verdict():
    keys = {"protocol": "dual-admm", "params": {"rounds": 60}, "engine": "events"}
    result = gridgossip.run(SIX, lie="G3>G4@0.1s..0.5s bias=5", **keys)
    assert (result.details["gain"], "from the reference" in result.reason) == ({}, True)
    assert "Lie of G3>G4" in [text.get_text() for text in result.plot("error").legends[0].get_texts()]
