"""Studies of a problem that changes give its settling and its tracking."""

from pathlib import Path

import pandas as pd
import pytest

import gridgossip
from gridgossip.analysis.studies.changes import TRACKING
from gridgossip.reports.tables import summary_columns
from gridgossip.simulation import declared_figures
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
        ({"misreports": [{"unit": "G1", "scale": 2}]}, ["harm"]),
        ({"profile": [{"at": 1, "demand": 310}]}, TRACKING),
    ],
)
def test_only_the_columns_that_apply_are_added(system, columns):
    simulation = gridgossip.Simulation("ieee30-lossless", protocol="dual-admm", system=system)
    assert declared_figures(simulation).keys() == {*columns}


def test_any_protocol_can_declare_its_settling(pool, own, tmp_path):
    scenario = own("Kicked", ticks=60)
    table = gridgossip.compare(scenario, {"mine": scenario["protocol"]}, seeds=1, out=tmp_path)
    # The error halves in each round, from 1 and then from 0.001, until it is within 1e-6.
    assert table.filter(like="settling").to_dict("records") == [
        {"settling_rounds_1": 20, "settling_rounds_2": 10, "settling_rounds": 20}
    ]
    assert "| mine | 1/1 | 20 | 10 |" in (tmp_path / "comparison.md").read_text()
    cut_short = gridgossip.sweep(own("Kicked", ticks=45), seeds=1)
    assert cut_short.filter(like="settling").isna().to_numpy().tolist() == [[False, True, True]]


@pytest.mark.parametrize(
    ("figures", "words"),
    [({"setling_s": [1]}, "Did you mean 'settling_s'"), ({"settling_s": 1}, "should be a valid list")],
)
def test_a_wrong_declaration_is_refused_before_any_run(pool, own, figures, words):
    class Wrong(gridgossip.load_scenario(own("Decay")).protocol_class):
        def figures_for_studies(self):
            return figures

    with pytest.raises(gridgossip.InputError, match=f"figures_for_studies.*{words}"):
        gridgossip.sweep(own("Decay"), protocol=Wrong)
    assert pool.submitted == 0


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
