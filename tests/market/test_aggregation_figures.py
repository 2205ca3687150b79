"""Table II of Zuo et al., and figures for the two built-in systems that were computed separately."""

import numpy as np
import pytest

import gridgossip
from gridgossip.protocols.aggregation.factors import FactorISO


def run(system, late=0, **params):
    links = {"SE>ISO": {"delay": 300 * late}} if late else {}
    return gridgossip.run(f"aggregation-{system}", params=params, links=links, period="1s")


def series(result, *path):
    values = result.solution["intervals"]
    for key in path:
        values = [value[key] for value in values]
    return np.array(values)


def test_table_two():
    result = run("4bus", bid="factors", intervals=6)
    d2 = np.array([1, 2.5, 1.75, 2.125, 1.9375, 2.03125])
    for name, expected in {"D2": d2, "G4": 5 - d2, "G1": 8, "D3": 2}.items():
        assert series(result, "dispatch", name) == pytest.approx(expected, abs=1e-6)
    assert series(result, "aggregator_lmp", "A") == pytest.approx(12, abs=1e-6)
    assert series(result, "overload") == pytest.approx([0, 0.5, 0, 0.125, 0, 0.03125], abs=1e-6)
    assert result.status == "inaccurate"  # a swing that dies out is no cycle


@pytest.mark.parametrize(
    ("factors", "d2", "status"),
    [
        ("estimate", [1, 4] * 5, "oscillating"),
        ("unscheduled", [1] + [2] * 9, "converged"),
        ("average", [1, 4] + [0, 4] * 4, "oscillating"),
    ],
)
def test_other_factors_on_four_buses(factors, d2, status):
    result = run("4bus", bid="factors", factors=factors, intervals=10)
    assert series(result, "dispatch", "D2") == pytest.approx(d2, abs=1e-6)
    assert series(result, "overload") == pytest.approx(np.maximum(np.array(d2) - 2, 0), abs=1e-6)
    assert result.status == status


@pytest.mark.slow
@pytest.mark.parametrize(("late", "settled"), [(0, 8), (1, 15), (2, 22)])
def test_late_estimates_hold_each_value_longer(late, settled):
    result = run("4bus", late, bid="factors")
    d2 = series(result, "dispatch", "D2")
    assert d2[: 4 * (late + 1)] == pytest.approx(np.repeat([1, 2.5, 1.75, 2.125], late + 1), abs=1e-9)
    assert np.flatnonzero(abs(d2 - 2) > 0.01)[-1] + 2 == settled
    assert result.status == "converged"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "der", "late", "top"),
    [("4bus", "D2", 1, 4), ("4bus", "D2", 2, 4), ("30bus", "D26", 1, 4.1669), ("30bus", "D26", 2, 5)],
)
def test_mixing_late_flows_with_new_instructions_would_destabilise(monkeypatch, system, der, late, top):
    honest = FactorISO._offsets

    def mixed(iso, weighted):
        if not iso.estimates:
            return honest(iso, weighted)
        last = iso.decision.clearing
        return last.network.flow_offsets_mw + iso.estimates[-1].flows_mw - last.flows_mw

    monkeypatch.setattr(FactorISO, "_offsets", mixed)
    swing = series(run(system, late, bid="factors"), "dispatch", der)[48:60]
    assert (swing.min(), swing.max()) == pytest.approx((0, top), abs=1e-6 if system == "4bus" else 1e-3)


@pytest.mark.parametrize("rows", [60, 0], ids=["projected", "corners"])
def test_exact_bids_on_four_buses(rows):
    result = run("4bus", intervals=2, max_bid_rows=rows)
    assert result.status == "converged"
    assert result.details["bids"]["A"]["form"] == ("exact" if rows else "corners")
    for answer in (result.reference, *result.solution["intervals"]):
        assert answer["dispatch"] == pytest.approx({"G1": 8, "G4": 3, "D2": 2, "D3": 2}, abs=1e-5)
        assert answer["cost"] == pytest.approx(136, abs=1e-5)
        assert list(answer["lmp"].values()) == pytest.approx([12, 12, 16, 16], abs=1e-5)


@pytest.mark.parametrize(
    ("box", "m", "cost"),
    [
        ("region", 3, 144),
        ("region", 4, 138),
        ("region", 5, 138),
        ("limit", 3, 139),
        ("limit", 4, 139),
        ("limit", 5, 137),
        pytest.param("limit", 6, 136.625, marks=pytest.mark.slow),
    ],
)
def test_union_jack_on_four_buses(box, m, cost):
    result = run("4bus", bid="union-jack", M=m, box=box, intervals=3)
    assert series(result, "cost") == pytest.approx(cost, abs=1e-4)
    assert not series(result, "overload").any()
    assert result.status == "inaccurate"
    assert f"steady, but costs {cost - 136:g} $/h" in result.reason


@pytest.mark.parametrize("rows", [60, 0], ids=["projected", "corners"])
def test_exact_bids_on_thirty_buses(rows):
    result = run("30bus", intervals=2, max_bid_rows=rows)
    assert result.status == "converged"
    running = {"G1": 33.4808, "G2": 80, "G22": 50, "D26": 0.7192} | {f"D{b}": 5 for b in (22, 27, 7, 14, 19)}
    for answer in (result.reference, *result.solution["intervals"]):
        assert answer["cost"] == pytest.approx(297.6877, abs=1e-4)
        assert answer["dispatch"] == pytest.approx(dict.fromkeys(answer["dispatch"], 0) | running, abs=1e-3)
        assert [answer["lmp"][b] for b in ("1", "22", "26", "27")] == pytest.approx(
            [2, 1.7431, 2.4, 2.2712], abs=1e-3
        )


@pytest.mark.slow
def test_fixed_factors_oscillate_all_day_on_thirty_buses():
    result = run("30bus", bid="factors", intervals=288)
    assert result.status == "oscillating"
    assert result.details["cycle"] == pytest.approx({"period": 2, "amplitude": 2.0834}, abs=1e-3)
    assert "period 2 and a peak-to-peak amplitude of 2.0834 MW" in result.reason
    for path, pair in {
        ("dispatch", "D26"): [0, 2.0834],
        ("flows", "22-24"): [16.2483, 15.5291],
        ("cost",): [297.4, 298.2334],
        ("gap",): [-0.2877, 0.5457],
        ("aggregator_lmp", "A"): [2, 2.4],
    }.items():
        assert series(result, *path) == pytest.approx(pair * 144, abs=1e-3)


@pytest.mark.parametrize(("late", "period"), [(1, 4), (2, 6)])
def test_late_estimates_stretch_the_period(late, period):
    result = run("30bus", late, bid="factors", intervals=24)
    assert (result.status, result.details["cycle"]["period"]) == ("oscillating", period)
    assert series(result, "dispatch", "D26")[:period] == pytest.approx(
        np.repeat([0, 2.0834], late + 1), abs=1e-3
    )


@pytest.mark.parametrize("factors", ["estimate", "average"])
def test_estimated_factors_settle_on_a_dearer_dispatch(factors):
    result = run("30bus", bid="factors", factors=factors, intervals=10)
    assert series(result, "cost")[1:] == pytest.approx(298.3017, abs=1e-3)
    assert series(result, "dispatch", "D26") == pytest.approx(0, abs=1e-3)
    assert not series(result, "overload")[1:].any()
    assert result.status == "inaccurate"
    assert "steady, but costs 0.6141 $/h" in result.reason


def test_unscheduled_factors_oscillate_on_thirty_buses():
    result = run("30bus", bid="factors", factors="unscheduled", intervals=11)
    assert series(result, "dispatch", "D26")[1:] == pytest.approx([0, 1.5329] * 5, abs=1e-3)
    assert series(result, "overload")[1::2] == pytest.approx(0.4075, abs=1e-3)
    assert result.status == "oscillating"


@pytest.mark.parametrize(("m", "cost", "flow"), [(3, 308.9513, 12.0195), (4, 301.4935, 14.0237)])
def test_union_jack_on_thirty_buses(m, cost, flow):
    last = run("30bus", bid="union-jack", M=m, intervals=1).solution["intervals"][-1]
    assert (last["cost"], last["flows"]["22-24"], last["overload"]) == pytest.approx(
        (cost, flow, 0), abs=1e-3
    )


def test_two_critical_lines():
    system = {"limits": {"21-22": 29}, "critical": ["22-24", "22-21"]}
    result = gridgossip.run("aggregation-30bus", system=system, params={"intervals": 1})
    assert result.status == "converged"
    for last in (result.solution["intervals"][-1], result.reference["intervals"][-1]):
        assert last["cost"] == pytest.approx(298.1040, abs=1e-3)
        assert (last["dispatch"]["D22"], last["dispatch"]["D26"]) == pytest.approx((4.2333, 0.2268), abs=1e-3)
        assert last["flows"] == pytest.approx({"22-24": 16, "21-22": -29})


def test_a_line_that_is_not_critical_is_not_protected():
    result = gridgossip.run("aggregation-30bus", system={"limits": {"21-22": 29}}, params={"intervals": 1})
    assert result.solution["intervals"][-1]["overloads"] == pytest.approx({"21-22": 0.4792}, abs=1e-3)
    assert result.status == "inaccurate"
    assert "add 21-22 to system.critical" in result.reason
