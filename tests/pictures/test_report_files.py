import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridgossip
from gridgossip import Result
from gridgossip.analysis import replay

OWN = """
import numpy as np
import gridgossip
from gridgossip.charts import Chart, Curve, Panel

open("ran", "w").close()


class Holder(gridgossip.Agent):
    level = 8.0

    def behaviour(self):
        for _ in range(3):
            yield
            self.level /= 2


class Own(gridgossip.Protocol):
    System = gridgossip.Section
    units = {"level": "kV"}

    def create_agents(self):
        self.holders = [Holder(self.network, name) for name in ("error", "B", "C")]

    def solve(self):
        return {"level": {"error": 1, "B": 0.5}}

    def solution(self):
        return {"level": {holder.name: holder.level for holder in self.holders}}

    def charts(self, reference):
        return [Chart("mine", "My own.", [Panel("Squares", [Curve(7, range(3), np.arange(3) ** 2)], x="n")])]
"""


def files(folder):
    return sorted(str(file.relative_to(folder)) for file in Path(folder).rglob("*") if file.is_file())


def test_each_figure_is_saved_in_three_formats(headline, saved):
    for name in headline.figures:
        png, svg, pdf = ((saved / f"figures/{name}.{kind}").read_bytes() for kind in ("png", "svg", "pdf"))
        assert (png[:4], svg[:5], pdf[:4]) == (b"\x89PNG", b"<?xml", b"%PDF")
        assert b"/Type3" not in pdf
        assert b"/FontFile2" in pdf


@pytest.mark.slow
def test_a_saved_run_gives_the_same_report(headline, saved, cli):
    shutil.copytree(saved, "run", ignore=shutil.ignore_patterns("figures", "report.html"))
    pd.testing.assert_frame_equal(Result.load("run").agent_errors, headline.agent_errors, check_exact=True)
    assert cli("report", "run", "--figures", "svg").out.strip() == str(Path("run/report.html"))
    assert files("run/figures") == [
        "balance.svg",
        "captions.json",
        "dispatch.svg",
        "error.svg",
        "trajectories.svg",
    ]
    assert Path("run/report.html").read_bytes() == (saved / "report.html").read_bytes()


def test_only_our_own_figures_are_replaced(saved, cli):
    shutil.copytree(saved, "run")
    for name in ("mine.png", "leakage.svg"):
        Path("run/figures", name).write_text("mine")
    refused = cli("run", "consensus-ring", "--observer", "0", "--out", "run", "--force")
    assert (refused.code, "leakage.svg is in the way" in refused.err) == (2, True)
    assert Result.load("run").privacy  # the run is not lost
    assert files("run/figures") == ["leakage.svg", "mine.png"]
    assert Path("run/figures/leakage.svg").read_text() == "mine"


@pytest.mark.slow
def test_a_users_protocol_is_drawn_without_running_its_file(cli):
    Path("own.py").write_text(OWN)
    gridgossip.run({"protocol": "own.py:Own"}).save("run", figures=())
    Path("ran").unlink()
    Path("own.py").write_text(OWN + "# changed, so that it would be run afresh")
    assert cli("report", "run", "--figures", "none").code == 0
    result = Result.load("run")
    assert not Path("ran").exists()
    assert list(result.figures) == ["error", "trajectories", "mine"]
    assert result.plot("trajectories").axes[0].get_ylabel() == "Level (kV)"
    assert result.plot("mine").axes[0].lines[0].get_ydata().tolist() == [0, 1, 4]
    np.testing.assert_array_equal(result.agent_errors.iloc[[0, -1], 4:], [[7, 7.5, np.nan], [0, 0.5, np.nan]])


def test_a_run_saved_without_pictures_still_has_a_report(saved, cli):
    shutil.copytree(saved, "run", ignore=shutil.ignore_patterns("pictures.json", "agent_errors.csv"))
    assert cli("report", "run", "--figures", "none").code == 0
    assert Path("run/report.html").read_text(encoding="utf-8").count("<figure>") == 2
    assert files("run/figures") == []


@pytest.mark.parametrize("name", ["pictures.json", "agent_errors.csv", "trace.csv"])
@pytest.mark.parametrize("text", ["", "{}", "round,time_s,error,sent\n0,soon,1,0\n"])
def test_a_damaged_folder_is_refused(saved, cli, name, text):
    shutil.copytree(saved, "run")
    Path("run", name).write_text(text)
    refused = cli("report", "run")
    assert (refused.code, refused.err.count("\n")) == (2, 1)


def test_bad_options_are_refused_before_the_run(cli):
    assert "holds no result.json or sweep.json" in cli("report", "nowhere").err
    assert "'jpg' is no format" in cli("run", "gaing6", "--out", "run", "--figures", "png,jpg").err
    assert "Add --out" in cli("run", "gaing6", "--figures", "png").err
    assert files(".") == []


@pytest.mark.slow
def test_a_plain_run_and_its_notebook_display_import_no_matplotlib():
    code = (
        "import atexit, sys, gridgossip, gridgossip.cli;"
        "atexit.register(lambda: print('matplotlib' in sys.modules));"
        "gridgossip.run('ieee30-lossy')._repr_html_(); gridgossip.cli.main(['run', 'ieee30-lossy'])"
    )
    root = Path(gridgossip.__file__).parents[1]
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=root)
    assert done.stdout.endswith("False\n")


@pytest.mark.slow
@pytest.mark.parametrize(("agents", "graph", "shown"), [(2000, "ring", 300), (150, "complete", 100)])
def test_a_large_graph_is_replayed_in_part(agents, graph, shown):
    result = gridgossip.run("consensus-ring", system={"agents": agents}, graph=graph, params={"rounds": 600})
    kept = result.pictures.replay
    assert (len(kept.agents), kept.all_agents) == (shown, agents)
    assert len(kept.links) == (2 * 299 if graph == "ring" else 100 * 99)
    assert len(result.agent_errors) <= replay.MAX_FRAMES
    assert result.agent_errors.iloc[-1, 4:].max() <= result.error


@pytest.mark.slow
def test_the_report_of_a_huge_run_stays_under_5_mb(tmp_path):
    names = [f"{k}{'<' * 300}" for k in range(1000)]
    result = gridgossip.run(
        "consensus-ring",
        system={"values": dict(zip(names, range(1000), strict=True))},
        network={"graph": "regular:30", "mean_uptime": 0.5, "mean_downtime": 0.05, "loss": 0.3},
        params={"rounds": 300, "method": "metropolis"},
    )
    result.save(tmp_path, figures="none")
    assert (tmp_path / "report.html").stat().st_size < 5e6
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("too many to keep", "300 of the 1,000", "too large for this page"))


CASES = [(name, {}) for name in gridgossip.list_scenarios() if not name.startswith("zonal")] + [
    ("zonal57-congestion", {"params.duration": 30, "system.stages": [{"at": 0, "p": {"5": 0.01}}]}),
    ("ieee30-lossy", {"system.demand": 1e5}),
    ("ieee30-lossy", {"crash": "G1"}),
    ("consensus-ring", {"system": {"values": [1]}}),
    ("consensus-ring", {"system": {"values": [[1, 2], [3, 4]]}, "observer": "0"}),
    ("aggregation-4bus", {"params.bid": "union-jack"}),
    ("aggregation-30bus", {"params.max_bid_rows": 1, "params.intervals": 2}),
    ("aggregation-4bus", {"crash": "ISO"}),
    ("pmu9-outage", {"crash": "ISO", "params.duration": 30}),
    ("feeder33-free", {"crash": "DSO"}),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(("name", "changes"), CASES, ids=str)
def test_every_kind_of_run_is_drawn_from_its_folder(name, changes, tmp_path, open_report):
    simulation = gridgossip.Simulation(name, engine="auto", **changes)
    assert "error" in simulation.result().figures  # before anything has happened, too
    result = simulation.run()
    result.save(tmp_path, figures="none")
    assert Result.load(tmp_path).figures == result.figures
    page = open_report(tmp_path)
    shown = [label.split()[1] for label in page.locator("figcaption b").all_inner_texts()]
    assert page.locator("figure img").count() == len(shown)
    assert len(result.figures) >= 2
    for name in result.figures.keys() - set(shown):  # only a figure with nothing in it is left out
        assert all("No values" in [text.get_text() for text in axes.texts] for axes in result.plot(name).axes)
    assert page.locator("#graph .agent").count() == len(simulation.agents)
