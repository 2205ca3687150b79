import sys

import numpy as np
import pandas as pd
import pytest

import gridgossip
from tests.opf.cases import scenario, tables

HALVES = {"Süd": [1, 2, 3, 4, 5], "north": [6, 7, 8, 9, 10, 11, 12, 13, 14]}
ROWS = [{"bus": bus, "area": name} for name, buses in HALVES.items() for bus in buses]


def start(*arguments, **params):
    return gridgossip.Simulation(scenario(*arguments, **params)).result()


@pytest.mark.parametrize("form", ["lists", "rows", "frame", "csv", "xlsx"])
def test_areas_come_as_lists_or_as_a_table(form, tmp_path):
    frame, file = pd.DataFrame(ROWS), tmp_path / f"areas.{form}"
    if form in ("csv", "xlsx"):
        (frame.to_csv if form == "csv" else frame.to_excel)(file, index=False)
    result = start("case14", {"lists": HALVES, "rows": ROWS, "frame": frame}.get(form, str(file)))
    assert result.details["areas"] == result.scenario["system"]["areas"] == HALVES


def test_areas_come_from_the_case_or_by_number():
    assert start("case30", "area").details["areas"]["2"] == [12, 13, 14, 15, 16, 17, 18, 19, 20, 23]
    assert list(start("case14", 2).details["areas"].values()) == list(HALVES.values())
    assert len(start("case14", 14).details["areas"]) == 14


def test_one_area_solves_alone_and_is_pointed_out():
    result = gridgossip.run(scenario("case14", "area"))
    assert (result.status, result.messages["sent"]) == ("converged", 0)
    assert "only one area" in result.warnings[0]


def test_a_limit_holds_for_each_parallel_branch():
    flows = start("case118", 3, {"49-42": 30}).reference["tie_flow"]
    assert [flows["42-49#1"], flows["42-49#2"]] == pytest.approx([-30, -30])


def changed(key, row, columns, value):
    case = tables("case14")
    case[key][row, columns] = value
    return case


def with_costs(costs):
    return tables("case14") | {"gencost": costs and np.tile(costs, (5, 1))}


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (scenario("case14", {"a": [1, 2]}), "system.areas: no area has bus 3, 4"),
        (scenario("case14", HALVES | {"c": [5]}), "bus 5 is in areas Süd and c"),
        (scenario("case14", [*ROWS, {"bus": 1, "area": "north"}]), "bus 1 is in areas Süd and north"),
        (scenario("case14", HALVES | {"c": [99]}), "no bus 99"),
        (scenario("case14", 15), "only 14 buses"),
        (scenario("case14", 0), "gives no areas"),
        (scenario("case14", "zones"), "gives no areas"),
        (scenario("case14", "missing.csv"), "missing.csv"),
        (scenario("case14", 2, {"1-9": 5}), "system.limits: case14 has no line 1-9"),
        (scenario("case14", 2, {"1-2": 5, "2-1": 6}), "the same line"),
        (scenario("case14", 2, {"1-2": 0}), "greater than 0"),
        (scenario(changed("branch", 13, 10, 0), 2), "bus 8 is on an island"),
        (scenario(changed("branch", 0, 3, 0), 2), "line 1-2 has no reactance"),
        (scenario(changed("branch", 0, [2, 3], 0), 2, model="ac"), "line 1-2 has no reactance"),
        (scenario(changed("gen", 1, 4, 99), 2, model="ac"), "QMIN and QMAX of G2"),
        (scenario(changed("bus", 2, 12, 1.2), 2, model="ac"), "VMIN and VMAX of bus 3"),
        (scenario(with_costs(None), 2), "no cost for G1"),
        (
            scenario(with_costs([2, 0, 0, 4, 1, 1, 1, 1]), 2),
            "system.case: the cost of G1 has a power above 2",
        ),
        (scenario(with_costs([2, 0, 0, 3, -1, 1, 1]), 2), "Give a convex cost"),
        (scenario("case14", 2, method="atc", alpha=0.5), "such as 1.05"),
        (scenario("case30", "area") | {"network": {"graph": "path"}}, "areas 1 and 3 share a tie"),
    ],
)
def test_bad_input_is_refused(study, words):
    with pytest.raises(gridgossip.InputError, match=words):
        gridgossip.run(study)


def test_ac_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    monkeypatch.delitem(sys.modules, "gridgossip.grid.opf.ac", raising=False)
    with pytest.raises(gridgossip.InputError, match=r"pip install 'gridgossip\[ac\]'"):
        gridgossip.run("opf30-ac")
    assert gridgossip.run(scenario("case9", 2)).status == "converged"


@pytest.mark.parametrize(("method", "key"), [("scaled", "alpha"), ("admm", "rho")])
def test_a_setting_of_another_method_is_pointed_out(method, key):
    result = start("case14", 2, method=method, **{key: 5})
    assert result.warnings == [f'params.{key} has no effect on the method "{method}".']
    assert key not in result.assumptions


@pytest.mark.slow
def test_a_saved_run_has_its_figures_and_runs_again(tmp_path):
    result = gridgossip.run(scenario("case14", HALVES, {"1-2": 100}), loss=0.1)
    result.save(tmp_path / "run")
    assert {"areas", "residuals", "dispatch"} <= {file.stem for file in (tmp_path / "run").rglob("*.png")}
    assert gridgossip.run(tmp_path / "run/result.json").solution == result.solution


def test_the_drawing_shows_each_bus_in_its_area_and_each_tie():
    result = gridgossip.run(scenario("case14", HALVES, {"1-2": 100}))
    (chart,) = [chart for chart in result.pictures.charts if chart.name == "areas"]
    places = {
        mark.label: {point for point in zip(mark.x, mark.y, strict=True) if np.isfinite(point[0])}
        for mark in chart.panels[0].marks
    }
    assert [len(places[label]) for label in (*HALVES, "At its rating")] == [5, 9, 1]
    assert [len(places["Ties"] & places[name]) for name in HALVES] == [2, 3]  # 4-7, 4-9 and 5-6
