"""Dotted keys that lead into files, and faults on agents with awkward names."""

import pandas as pd
import pytest

import gridgossip
from gridgossip import InputError, load_scenario

UNITS = (
    "name,a,b,pmin,pmax,fuel\n"
    "North,0.04,2.5,10,80,gas\nEast,0.035,4.1,10,70,oil\n1,0.0013,4.2,12.5,1250,coal\n"
)


@pytest.fixture
def study(write):
    write("data/units.csv", UNITS)
    return write("data/s.toml", 'protocol = "bisection"\n[system]\ndemand = 250\nunits = "units.csv"')


def test_a_key_reaches_a_row_of_a_file_or_a_frame(study):
    changes = {"system.units.East.pmax": 60, "system.units.1.pmax": 999}
    scenario = load_scenario(study, **changes)
    assert [row.pmax for row in scenario.system.units] == [80, 60, 999]
    assert len(scenario.warnings) == 1
    framed = {"protocol": "bisection", "system": {"demand": 250, "units": pd.read_csv("data/units.csv")}}
    assert load_scenario(framed, **changes).system == scenario.system
    with pytest.raises(InputError, match="no row 'South'"):
        load_scenario(study, **{"system.units.South.pmax": 60})


def test_a_key_reaches_values_matrices_links_and_feeders(write, study):
    values = {"system.values": write("v.csv", "name,value\nA,1\nB,5"), "system.values.B": 7}
    assert load_scenario("consensus-ring", **values).system.values == {"A": 1, "B": 7}
    losses = {"system.losses.B": write("B.csv", "1e-4,0,0\n0,1e-4,0\n0,0,1e-4"), "system.losses.B.2.2": 3e-4}
    assert load_scenario(study, **losses).system.losses.B[1] == [0, 3e-4, 0]
    links = {"graph": write("links.csv", "0,1\n1,2"), "network.graph.2.loss": "10%"}
    assert load_scenario("consensus-ring", **links).network.graph[1] == {
        "source": "1",
        "target": "2",
        "loss": 0.1,
    }

    before = load_scenario("feeder33-free").system.case
    after = load_scenario("feeder33-free", **{"system.case.kv": 12}).system.case
    assert after.branches.r_pu == pytest.approx(before.branches.r_pu * (12.66 / 12) ** 2)
    with pytest.raises(InputError, match="cannot be set one by one"):
        load_scenario("pmu9-outage", **{"system.case.baseMVA": 10})
    lines = write("lines.csv", "from,to,r_ohm,x_ohm,load_kw,load_kvar\n1,2,0.5,0.3,400,200")
    changes = {"system.case.lines": lines, "system.case.lines.1.load_kw": 100}
    assert load_scenario("feeder33-free", **changes).system.case.buses.load_mw.tolist() == [0, 0.1]


@pytest.mark.slow
def test_a_sweep_varies_a_row_of_a_file(study):
    runs = gridgossip.sweep(study, {"system.units.1.pmax": [50, 999]}, seeds=1, workers=1, engine="events")
    assert runs["status"].tolist() == ["infeasible", "converged"]
    assert runs["system.units.1.pmax"].tolist() == [50, 999]


def faults(names, **fault):
    scenario = {"protocol": "consensus", "system": {"values": dict.fromkeys(names, 1)}}
    simulation = gridgossip.Simulation(scenario, **fault)
    simulation.run_until("20ms")
    return simulation.result()


@pytest.mark.parametrize(
    ("fault", "target", "start_s"),
    [
        ({"crash": "PV@18"}, "PV@18", 0),
        ({"crash": "PV@18@10ms"}, "PV@18", 0.01),
        ({"crash": "me@home"}, "me@home", 0),
        ({"cut": "me@home-PV@18"}, "me@home-PV@18", 0),
        ({"partition": "Kraków, East@10ms..1s"}, "Kraków, East", 0.01),
        ({"partition": '"Kraków, East", C@10ms'}, '"Kraków, East", C', 0.01),
    ],
)
def test_names_may_hold_the_signs_of_a_fault(fault, target, start_s):
    (outage,) = faults(["PV@18", "Kraków, East", "C", "me@home"], **fault).faults
    assert (outage["target"], outage["start_s"]) == (target, start_s)


def test_a_whole_name_goes_before_a_name_and_a_time():
    result = faults(["PV@18", "PV", "C"], crash="PV@18")
    assert result.faults[0]["target"] == "PV@18"
    assert "write PV@18.." in result.warnings[0]


@pytest.mark.parametrize("change", [{"params.max_time": 1e300}, {"cut": "0-1@1e300"}, {"crash": "0@1e308"}])
def test_a_huge_time_is_never_reached(change):
    assert (
        gridgossip.run("consensus-ring", system={"agents": 3}, engine="events", **change).status
        == "converged"
    )
