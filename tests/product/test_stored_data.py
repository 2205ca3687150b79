"""Files that a release wrote must open whole in every later one. Never rewrite these; add a folder."""

import json
import shutil
from pathlib import Path

import pytest

import gridgossip
from gridgossip.analysis.studies.comparison import comparison_of
from gridgossip.studies.compare import as_data

FORMAT_1 = Path(__file__).parents[1] / "data" / "format-1"


def test_a_scenario_file():
    assert gridgossip.run(FORMAT_1 / "scenario.toml").solution["price"] == pytest.approx(6.859879, abs=1e-6)


def test_a_saved_run_loads_and_runs_again():
    saved = gridgossip.Result.load(FORMAT_1 / "run")
    stored = json.loads((FORMAT_1 / "run" / "result.json").read_text())
    assert {key: getattr(saved, key) for key in stored} == stored
    assert len(saved.message_log) == saved.messages["sent"]
    again = gridgossip.run(saved.scenario)
    assert again.messages | {"bytes": 0} == saved.messages | {"bytes": 0}
    assert again.messages["bytes"] == 16 * saved.messages["sent"]  # one number, and the sequence number
    assert again.solution["estimates"] == pytest.approx(saved.solution["estimates"])


def test_a_sweep_folder():
    sweep = gridgossip.load_sweep(FORMAT_1 / "sweep")
    assert sweep.complete
    assert list(sweep.runs.loss) == [0, 0, 0.2, 0.2]
    assert list(sweep.summary.converged_round_median) == [27, 39.5]


def test_a_comparison_folder(cli):
    shutil.copytree(FORMAT_1.with_name("comparison-1"), "table")
    stored = json.loads(Path("table/comparison.json").read_text())
    assert as_data(comparison_of(gridgossip.load_sweep("table"))) == stored
    assert cli("report", "table", "--figures", "none").code == 0
    page = Path("table/report.html").read_text(encoding="utf-8")
    assert (page.count("<figure>"), "cannot serve" in page) == (4, True)


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_each_still_gets_its_report(kind, cli):
    shutil.copytree(FORMAT_1 / kind, kind)
    assert cli("report", kind, "--figures", "none").code == 0
    assert "converged" in Path(kind, "report.html").read_text(encoding="utf-8")
