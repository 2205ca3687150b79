"""What users give the market, and what they get back."""

import json
import re

import pandas as pd
import pytest

import gridgossip
from gridgossip.errors import InputError

LINES = "from,to,r_ohm,x_ohm,load_kw,load_kvar,status\n0,1,1,1,0,0,1\n1,2,2,1,300,100,1\n0,2,1,1,0,0,0\n"
DERS = "Name,Bus,Pmax (kW),price_p ($/kWh)\nsolar,2,900,0\ndiesel,1,500,0.2\n"
STUDY = """protocol = "dso-market"
[system]
case = { kv = 11, lines = "lines.csv" }
ders = "ders.csv"
substation = { price_p = 50 }
ratings_a = { "2-1" = 20 }
"""


@pytest.fixture
def study(tmp_path):
    for name, text in (("lines.csv", LINES), ("ders.csv", DERS), ("study.toml", STUDY)):
        (tmp_path / name).write_text(text)
    return tmp_path / "study.toml"


def test_own_tables_give_the_answer_worked_by_hand(study):
    result = gridgossip.run(study)
    assert result.status == "converged"
    # Free solar power exports until the line is full, and so sets the price behind it.
    mva = 3**0.5 * 11 * result.details["buses"]["voltage_pu"][2] * 20 / 1000
    assert result.solution["p"] == pytest.approx(
        {"solar": 0.3 + (mva**2 - 0.01) ** 0.5, "diesel": 0}, abs=1e-4
    )
    assert result.solution["price_p"]["solar"] == pytest.approx(0, abs=1e-4)
    assert result.details["lines"]["to_bus"] == [1, 2]  # the tie is open
    assert result.details["sides"] > 32


@pytest.mark.slow
def test_a_result_runs_again_without_its_files(study):
    first = gridgossip.run(study, loss=0.2)
    study.with_name("lines.csv").unlink()
    again = gridgossip.run(json.loads(first.to_json())["scenario"])
    assert (again.solution, again.scenario) == (first.solution, first.scenario)


def test_the_cases_own_limits_hold_unless_replaced():
    scenario = gridgossip.load_scenario("feeder33-free").to_dict()
    scenario["system"]["case"]["branch"][31][5] = 0.1
    assert max(filter(None, gridgossip.run(scenario).details["lines"]["loading"])) == pytest.approx(
        1, abs=5e-3
    )
    lifted = gridgossip.run(scenario, system={"ratings_a": {"32-33": float("inf")}})
    assert lifted.solution["p"]["G4"] == 0.2
    assert gridgossip.run(json.loads(lifted.to_json())["scenario"]).solution == lifted.solution


@pytest.mark.slow
@pytest.mark.parametrize("price", [5, 500])
def test_ders_far_larger_than_the_feeder(price):
    scenario = gridgossip.load_scenario("feeder33-free").to_dict()
    for der in scenario["system"]["ders"]:
        der.update(pmin=-50, pmax=50, qmin=-50, qmax=50, p_start=0, q_start=0, price_p=price)
    assert gridgossip.run(scenario).status == "converged"


@pytest.mark.parametrize("rule", ["proximal", "accelerated"])
def test_the_trace_splits_every_price_by_round(rule):
    result = gridgossip.run("feeder33-dual-gradient", params={"rule": rule})
    last, buses = result.trace.iloc[-1], pd.DataFrame(result.details["buses"]).set_index("bus")
    assert set(result.trace["round"]) == set(range(result.rounds + 1))
    for kind in "pq":
        for name, bus in result.details["ders"].items():
            parts = [last[f"{part}_{kind}.{bus}"] for part in ("loss", "congestion", "voltage")]
            assert last[f"energy_{kind}"] + sum(parts) == pytest.approx(
                last[f"price_{kind}.{name}"], abs=1e-5
            )
        assert [last[f"loss_{kind}.{bus}"] for bus in buses.index] == buses[f"loss_{kind}"].tolist()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"system.ders.G1.bus": 99}, "system.ders: G1: the 33-bus feeder has no bus 99"),
        ({"system.ders.G1.pmin": 1}, "pmin is 1, above the pmax of 0.2"),
        ({"system.ders.G1.q_start": 1}, "q_start is 1"),
        ({"system.ders.G1.slope_p": -1}, "slope_p"),
        ({"system.ders.G1.name": "DSO"}, "two agents are named 'DSO'"),
        ({"system.ders.G1.pmax": 200}, "Check their units"),
        ({"system.ders": []}, "system.ders"),
        ({"system.ders.G2.slope_q": 0, "params.rule": "plain"}, "G2: slope_q is 0"),
        ({"system.substation.slope_p": 0, "params.rule": "accelerated"}, "substation.slope_p is 0"),
        ({"system.substation.voltage": 12.66}, "substation.voltage"),
        ({"system.vmin": 1.06}, "leaves no room"),
        ({"system.vmax_at.1": 1.0}, "bus 1 is the substation"),
        ({"system.ratings_a": {"1-33": 5}}, "no line 1-33"),
        ({"system.ratings_a": {"33-32": 5}}, "are one line"),
        ({"system.ratings_a": {"1-2": 0}}, "ratings_a"),
        ({"params": {"rule": "accelerated", "wait": False}}, "must wait"),
        ({"graph": "ring"}, "G2 needs its own link"),
        ({"graph": "grid"}, "needs its own link"),
    ],
)
def test_bad_input_is_named(overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        gridgossip.run("feeder33-congested", **overrides)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("7,8,1,1,0,0,1", "neither bus 0 nor bus 7"),
        ("2,0,1,1,0,0,1", "every bus is a to_bus"),
        ("1,2,2,1,300,100,1", "two rows give a load for bus 2"),
        ("2,3,1,1,5,0,0", "no line joins bus 3"),
    ],
)
def test_bad_lines_are_named(study, row, message):
    study.with_name("lines.csv").write_text(LINES + row)
    with pytest.raises(InputError, match=message):
        gridgossip.run(study)
