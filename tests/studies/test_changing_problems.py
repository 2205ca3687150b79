"""Studies of a problem that changes give its settling and its tracking."""

from pathlib import Path

import pandas as pd
import pytest

import gridgossip
from gridgossip.analysis.studies.changes import TRACKING, columns_for
from gridgossip.reports.tables import summary_columns
from gridgossip.studies.tuning import best_settings

BY_EVENT = ["settling_rounds_1", "settling_rounds_2", "settling_rounds_3"]
LONGEST = ["settling_rounds", "settling_s"]


def steps(*times):
    return {"events": [{"at": at, "demand": 310 + k} for k, at in enumerate(times)]}


@pytest.mark.parametrize(
    ("system", "columns"),
    [
        ({}, []),
        (steps(0, 1, 1), [BY_EVENT[0], *LONGEST, *TRACKING]),
        (steps(*range(1, 9)), [*LONGEST, *TRACKING]),
        ({"profile": [{"at": 1, "demand": 310}]}, TRACKING),
    ],
)
def test_only_the_columns_that_apply_are_added(system, columns):
    assert columns_for(gridgossip.load_scenario("ieee30-lossless", system=system)) == columns


@pytest.mark.slow
def test_a_comparison_gives_the_figures_of_its_runs(pool, tmp_path):
    protocols = {"whole": "dual-admm", "longer": "dual-admm rounds=2100"}
    table = gridgossip.compare("ieee30-steps", protocols, seeds=1, loss=0.2, out=tmp_path)
    details = gridgossip.run("ieee30-steps", loss=0.2).details
    rounds = [stage["settling_rounds"] for stage in details["stages"][1:]]
    expected = [*rounds, max(rounds), max(rounds) / 100, *(details[name] for name in TRACKING)]
    assert table.loc[0, [*BY_EVENT, *LONGEST, *TRACKING]].tolist() == pytest.approx(expected)
    text = Path(tmp_path, "comparison.md").read_text()
    assert f"| whole | 1/1 | {' | '.join(map(str, rounds))} |" in text
    assert "| rounds from 0 s |" in text
    assert "count from 0 s, through every change" in text
    assert "ran for different times" in text
    labels = [panel.get_ylabel() for panel in gridgossip.plot_sweep(tmp_path, "cost").axes]
    assert "Longest settling (rounds)" in [" ".join(label.split()) for label in labels]


@pytest.mark.slow
def test_a_sweep_of_zonal_control_gives_the_settling_time(pool):
    stages = [{"at": 0}, {"at": 1}]
    changes = {"system": {"stages": stages}, "params": {"duration": 2}}
    runs = gridgossip.sweep("zonal57-uniform", seeds=1, **changes)
    last = gridgossip.run("zonal57-uniform", **changes).details["stages"][1]
    assert runs["settling_s"].tolist() == [last["settling_time_s"]]


def test_a_run_that_was_cut_short_does_not_look_good():
    same = dict.fromkeys(
        ["seed", "error", "rounds", "sim_time_s", "messages", "settling_rounds", "regret"], 7
    )
    runs = pd.DataFrame(same | {"setting": [0, 1], "status": ["converged", "diverged"]})
    columns = summary_columns(gridgossip.summarize(runs))
    assert (columns["longest settling (rounds)"], columns["regret ($)"]) == (["7", "-"], ["7", "inf"])


def test_tuning_goes_by_the_slowest_stage_and_not_by_the_last():
    same = {"protocol": "p", "status": "converged", "error": 0.0, "tuned": ["a", "b"], "setting": [0, 1]}
    runs = pd.DataFrame(same | {"converged_round": [1510, 1520], "settling_rounds": [400, 30]})
    assert best_settings(runs) == [1]
