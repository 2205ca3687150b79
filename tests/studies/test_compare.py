import json
import math
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gridgossip
from gridgossip import InputError
from gridgossip.analysis.studies.curves import band, curve_of
from gridgossip.charts import Chart, Curve, Panel
from gridgossip.protocols.registry import BUILT_IN
from gridgossip.reports.plots.figures import drawing_of, figure_of
from gridgossip.studies.combinations import Combinations
from gridgossip.studies.contenders import Arena, Contender, read_contenders
from gridgossip.studies.study import Study

pytestmark = pytest.mark.usefixtures("pool")

FILE = Path(__file__).with_name("own_protocols.py")
DECAY, FUSSY, FLOW = (f"{FILE}:{name}" for name in ("Decay", "Fussy", "DelayedConsensus"))
SCENARIO = {"protocol": DECAY, "system": {"values": [1, 1]}}
COLUMNS = ["runs", "converged", "rounds", "time_s", "messages", "bytes", "error"]


def rounds_to(accuracy, step):
    return math.ceil(math.log(accuracy) / math.log(1 - step))


@pytest.mark.slow
def test_the_figures_are_those_up_to_the_tolerance():
    typed = [DECAY, f"{DECAY} step=0.8", f"{DECAY} step = 0.1, ticks=30"]
    table = gridgossip.compare(SCENARIO, typed, seeds=2)
    assert list(table) == ["protocol", *COLUMNS]
    assert list(table["protocol"]) == typed
    for row, step in enumerate((0.5, 0.8)):
        k = rounds_to(1e-6, step)
        expected = [2, 2, k, k / 100, 2 * k, 32 * k, (1 - step) ** 40]
        assert table.loc[row, COLUMNS].tolist() == pytest.approx(expected, rel=1e-9, abs=0)
    assert table.loc[2, COLUMNS].tolist() == pytest.approx([2, 0, *[math.nan] * 4, 0.9**30], nan_ok=True)


def test_each_row_is_the_median_of_the_runs_with_the_same_seeds():
    protocols = ["consensus", "consensus method=push-sum"]
    table = gridgossip.compare("consensus-ring", protocols, {"loss": "0,20%"}, seeds=3, seed=7, delay="20ms")
    assert table[["protocol", "loss"]].to_numpy().tolist() == [[p, x] for x in (0, 0.2) for p in protocols]
    changes = {"loss": 0.2, "delay": "20ms", "params.method": "push-sum"}
    alone = [gridgossip.run("consensus-ring", seed=seed, **changes).convergence for seed in (7, 8, 9)]
    medians = pd.DataFrame(alone)[["round", "time_s", "messages", "bytes"]].median()
    assert table.loc[3, ["rounds", "time_s", "messages", "bytes"]].tolist() == medians.tolist()


def test_all_meet_the_scenarios_accuracy():
    assert list(gridgossip.compare(SCENARIO, [DECAY, FUSSY], seeds=1)["rounds"]) == [20, 20]
    table = gridgossip.compare(SCENARIO, [DECAY, FUSSY], seeds=1, params={"accuracy": 0.01})
    assert (list(table["rounds"]), table.attrs["accuracy"]) == ([7, 7], 0.01)


@pytest.mark.slow
def test_a_small_problem_is_judged_as_finely_as_in_a_single_run():
    units = [{"a": a, "b": b, "pmin": 0, "pmax": 6e-4} for a, b in ((4e3, 2), (3e3, 3), (5e3, 4))]
    watts = {"protocol": "dual-admm", "system": {"demand": 9e-4, "units": units}}
    alone = gridgossip.run(watts, protocol="dgd")
    assert (alone.status, alone.tolerance) == ("inaccurate", pytest.approx(1.8e-7))
    table = gridgossip.compare(watts, ["dgd", "dual-admm"], seeds=1)
    assert (list(table["converged"]), table.attrs["accuracy"]) == ([0, 1], alone.tolerance)
    ours = gridgossip.load_scenario(watts, protocol="dgd").protocol_class

    class Mine(ours):
        class Params(ours.Params):
            accuracy: float = 0.5

    table = gridgossip.compare(watts, [Mine, "dual-admm"], seeds=1)
    assert (list(table["converged"]), table.attrs["accuracy"]) == ([0, 1], alone.tolerance)


def test_a_protocol_with_an_accuracy_of_its_own_meets_the_fitted_one():
    ours = gridgossip.load_scenario("consensus-ring").protocol_class

    class Mine(ours):
        class Params(ours.Params):
            accuracy: float = 0.5

    vary = {"system.values": {"near": [1000, 1001, 1002], "far": [0, 1, 2]}}
    arena = Arena(Study({"protocol": "consensus", "system": {"values": [1, 2, 3]}}, 1), None, list(vary))
    given = [arena.scenario(Contender("", Mine), each).params.accuracy for each in Combinations(vary)]
    assert given == pytest.approx([1e-4 * 2 / 1002, 1e-6])


def test_a_protocol_with_a_tolerance_of_its_own_is_pointed_out():
    class Lax(gridgossip.load_scenario(SCENARIO).protocol_class):
        def tolerance(self):
            return 0.1

    table = gridgossip.compare(SCENARIO, {"strict": DECAY, "lax": (Lax, {"step": 0.6})}, seeds=1)
    assert table.attrs["accuracy"] is None
    assert "strict by 1e-06, lax by 0.1" in table.attrs["warnings"][0]


def test_a_protocol_that_raises_is_not_passed_off_as_one_that_does_not_converge(tmp_path):
    protocols = {"broken": f"{FILE}:Mishaps mishap=raise", "whole": DECAY}
    table = gridgossip.compare(SCENARIO, protocols, seeds=2, out=tmp_path)
    assert list(table["converged"]) == [0, 2]
    assert "broken gave no verdict in 2 of its runs" in (tmp_path / "comparison.md").read_text()
    assert len(gridgossip.plot_sweep(tmp_path).axes) == 3 + 4


def test_a_protocol_that_cannot_serve_is_listed_with_the_reason(cli):
    Path("s.toml").write_text("[system]\nvalues = [1, 1]")
    command = ["compare", "s.toml", "--protocol", FUSSY, "--protocol", DECAY, "--protocol", "bisection"]
    command += ["--vary", "loss=0,0.1", "--seeds", 1]
    done = cli(*command)
    assert done.code == 0
    assert "Fussy cannot serve loss=0.1: it needs links that lose nothing." in done.out
    assert "bisection cannot serve the scenario: system: unknown key 'values'" in done.out
    done = cli(*command, "--json", "--strict")
    data = json.loads(done.out, parse_constant=pytest.fail)
    assert [row["runs"] for row in data["rows"]] == [1, 1, 0, 0, 1, 0]
    assert (data["rows"][3]["rounds"], data["rows"][3]["reason"]) == (None, data["unserved"][1]["reason"])
    assert done.code == 1


def test_the_default_is_the_scenarios_own_and_every_built_in_of_its_problem(monkeypatch):
    for name in ("Fussy", "Decay"):
        monkeypatch.setitem(BUILT_IN, name.lower(), f"tests.studies.own_protocols:{name}")
    from tests.studies.own_protocols import Decay

    class Mine(Decay):
        pass

    table = gridgossip.compare(SCENARIO | {"protocol": Mine}, seeds=1, loss=0.1)
    assert list(table["protocol"]) == ["Mine", "decay"]
    assert [entry["protocol"] for entry in table.attrs["unserved"]] == ["fussy"]


def test_a_parameter_goes_to_those_that_have_it():
    table = gridgossip.compare(SCENARIO, {"a": FLOW, "b": DECAY}, {"params.step": [0.5, 0.8]}, seeds=1)
    assert table[["params.step", "rounds"]].to_numpy().tolist() == [[0.5, 0], [0.5, 20], [0.8, 0], [0.8, 9]]
    assert table.attrs["warnings"] == ["params.step has no effect on a, for want of such a parameter."]


def test_a_parameter_meant_for_another_protocol_is_pointed_out():
    table = gridgossip.compare(SCENARIO | {"params": {"step": 0.8}}, {"own": DECAY, "other": FUSSY}, seeds=1)
    assert list(table["rounds"]) == [9, 9]
    assert [warning[:23] for warning in table.attrs["warnings"]] == ["other takes params.step"]


def test_tuning_picks_the_fastest_on_seeds_of_its_own(tmp_path, pool):
    protocols = {"free": DECAY, "fixed": f"{DECAY} step=0.5", "other": FLOW}
    options = {"tune": {"step": "0,0.1,0.5,0.9,1.4,3"}, "seeds": 2, "seed": 5, "out": tmp_path}
    table = gridgossip.compare(SCENARIO, protocols, **options)
    assert table.attrs["tuned"] == {"free": {"step": 0.9}}
    assert (list(table["tuned"]), table["rounds"][1]) == (["step=0.9", "", ""], 20)
    assert table["error"][0] == pytest.approx(0.1**40, rel=1e-9, abs=0)
    assert [warning[:30] for warning in table.attrs["warnings"]] == ["free was tuned without step=0:"]
    assert set(gridgossip.load_sweep(tmp_path).runs["seed"]) == {5, 6}
    assert set(gridgossip.load_sweep(tmp_path / "tuning").runs["seed"]) == {7, 8}
    assert_frame_equal(gridgossip.compare(SCENARIO, protocols, **options), table)
    assert pool.submitted == (5 + 3) * 2


def test_tuning_says_when_its_choice_is_in_doubt():
    table = gridgossip.compare(SCENARIO, {"slow": DECAY}, tune={"step": [0.01, 0.1]}, seeds=1)
    never, at_an_end = table.attrs["warnings"]
    assert table.attrs["tuned"] == {"slow": {"step": 0.1}}
    assert ("converged with no value" in never, "at an end" in at_an_end) == (True, True)


@pytest.mark.parametrize(
    ("protocols", "options", "cause"),
    [
        (["concensus"], {}, "Did you mean 'consensus'"),
        ([f"{DECAY} stpe=1"], {}, "Did you mean 'step'"),
        ([FLOW, f"{DECAY} step=-1"], {}, "step=-1': params.step: .*greater than 0"),
        ([f"{DECAY} accuracy=1"], {}, "same accuracy"),
        ([f"{DECAY} step=1 step=2"], {}, "given twice"),
        ([DECAY, DECAY], {}, "comes twice"),
        ([], {}, "there are none"),
        ([3], {}, "not a protocol"),
        ([FUSSY, "bisection"], {"loss": 0.1}, "no protocol can serve"),
        ([DECAY], {"vary": {"loss": [0, 150]}}, "(?s)at loss=150: .*out of range"),
        ([DECAY], {"vary": {"loss": [0, 150]}, "tune": {"step": [1]}}, "at loss=150"),
        ([DECAY], {"vary": {"protocol": [FLOW]}}, "as --protocol"),
        ([DECAY], {"params.stpe": 1}, "no protocol here has params.stpe"),
        ([f"{DECAY} step=1"], {"vary": {"params.step": [1]}}, "varied, and also given"),
        ([FLOW], {"tune": {"step": [1]}}, "no protocol here has params.step"),
        ([DECAY], {"tune": {"step": [-1]}}, "takes none of the values"),
        ([DECAY], {"tune": {"step": [1]}, "params.step": 1}, "also set"),
        ([DECAY], {"tune": "step=1"}, "Give a dict"),
    ],
)
def test_bad_input_is_refused_before_any_run(protocols, options, cause, pool, tmp_path):
    with pytest.raises(InputError, match=cause):
        gridgossip.compare(SCENARIO, protocols, out=tmp_path / "out", **options)
    assert (pool.submitted, (tmp_path / "out").exists()) == (0, False)


def test_a_protocols_text_may_hold_spaces_and_tables(tmp_path):
    shutil.copy(FILE, file := tmp_path / "my work.py")
    (one,) = read_contenders(f'{file}:Mishaps marker="a b=c" params.gain={{x = 1, y = [2, 3]}} mishap=none')
    assert one.params == {
        "params.marker": "a b=c",
        "params.gain": {"x": 1, "y": [2, 3]},
        "params.mishap": "none",
    }


@pytest.mark.slow
def test_the_folder_has_the_printed_rows_and_resumes(cli, pool):
    Path("s.toml").write_text(f"protocol = '{DECAY}'\n[system]\nvalues = [1, 1]")
    command = ["compare", "s.toml", "--vary", "params.step=0.1,0.5", "--seeds", 2, "--out", "out", "--json"]
    printed = json.loads(cli(*command, "--figures", "none").out)
    assert printed == json.loads(Path("out/comparison.json").read_text())
    assert_frame_equal(pd.read_csv("out/comparison.csv"), pd.DataFrame(printed["rows"]))
    assert "| Decay | 0.5 | 2/2 | 20 | 0.2 | 40 | 640 | 9.09e-13 |" in Path("out/comparison.md").read_text()
    assert r"Decay & 0.1 & 0/2 & -- & -- & -- & -- & 0.0148 \\" in Path("out/comparison.tex").read_text()

    Path("out/comparison.tex").write_text("retouched")
    Path("out/runs.csv").write_bytes(b"".join(Path("out/runs.csv").read_bytes().splitlines(True)[:2]))
    assert json.loads(cli(*command, "--figures", "none").out) == printed
    assert (pool.submitted, Path("out/comparison.tex").read_text()) == (4 + 3, "retouched")


NAMES = ["[a]_b & 5% #1 $x^2$ {y} ~ \\input{z}", "*<b>|--\"'`", "=λ Σ ς é ł ą 中 µ\n^^M"]


@pytest.fixture
def awkward(tmp_path):
    protocols = dict(zip(NAMES, (DECAY, DECAY, FUSSY), strict=True))
    gridgossip.compare(SCENARIO, protocols, {"loss": [0, 0.1]}, seeds=1, out=tmp_path)
    return tmp_path


def test_names_stay_text(awkward):
    latex, markdown = ((awkward / f"comparison.{kind}").read_text(encoding="utf-8") for kind in ("tex", "md"))
    assert (
        r"{[}a{]}\_b \& 5\% \#1 \$x\textasciicircum{}2\$ \{y\} \textasciitilde{} \textbackslash{}input"
        in latex
    )
    assert r"| \*\<b\>\|--" in markdown
    assert pd.read_csv(awkward / "comparison.csv")["protocol"][2] == f"'{NAMES[2]}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(awkward):
    paper = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{comparison}\end{document}"
    (awkward / "paper.tex").write_text(paper)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=awkward, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_the_figures_overlay_the_protocols(tmp_path):
    steps = {"half": 0.5, "tenth": 0.1}
    protocols = {name: f"{DECAY} step={step}" for name, step in steps.items()}
    table = gridgossip.compare(SCENARIO, protocols, {"loss": [0, 0.1]}, seeds=1, out=tmp_path)
    for name, per_round in {"rounds": 1, "messages": 2, "bytes": 32}.items():
        _, panel = gridgossip.plot_sweep(tmp_path, f"error-by-{name}").axes
        for line, step in zip(panel.lines, steps.values(), strict=False):
            x, y = line.get_xydata().T
            assert len(x) >= 25
            assert y == pytest.approx(np.maximum((1 - step) ** (x / per_round), 1e-9), rel=1e-3, abs=0)
    share, rounds, _, _ = gridgossip.plot_sweep(tmp_path, "cost").axes
    assert [line.get_ydata().tolist() for line in share.lines] == [[1, 1], [0, 0]]
    assert rounds.lines[0].get_xydata().tolist() == [[0, 20], [0.1, 20]]
    with pytest.raises(InputError, match="as `out`"):
        gridgossip.plot_sweep(table)


def test_a_band_spans_the_seeds_and_holds_a_run_that_has_ended():
    curves = [f"0 0 0 100|1 2 32 {k}" + "|2 4 64 0" * (k > 4) for k in range(21)]
    x, (median, low, high) = band(curves, "messages")
    assert (x.tolist(), median.tolist(), low.tolist(), high.tolist()) == ([2, 4], [10, 0], [1, 0], [19, 3])


def test_a_protocol_that_stands_still_is_drawn_so():
    x, (median, _, _) = band(["0 0 0 200|40 480 0 3|80 960 0 0"], "messages")
    assert np.interp([12, 470, 490, 950, 960], x, median).tolist() == [200, 200, 3, 3, 0]


def test_a_swing_between_the_rows_of_a_trace_is_not_drawn_as_convergence():
    rounds = np.arange(0, 4000, 2)
    trace = pd.DataFrame({"round": rounds, "sent": rounds, "bytes": rounds, "error": 1e-9, "error_max": 5.0})
    assert set(band([curve_of(trace, None)], "rounds")[1][0, :-1]) == {5}


def test_more_protocols_than_colours_each_get_a_look_of_their_own():
    curves = [Curve(f"protocol {k}", [0, 1], [k, k]) for k in range(12)]
    figure = figure_of([drawing_of(Chart("many", "", [Panel("y", curves, legend=True)]))])
    assert len({(line.get_color(), line.get_marker()) for line in figure.axes[0].lines}) == 12
    assert len(figure.legends[0].texts) == 12


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_folder_says_what_the_error_of_ones_own_protocol_is(tmp_path):
    class Scaled(gridgossip.load_scenario(SCENARIO).protocol_class):
        def prepare(self):
            self.error_label = "Error / first value"

    gridgossip.compare(SCENARIO, [Scaled], seeds=1, out=tmp_path / "table")
    for kind in ("md", "tex"):
        assert "is relative to the first value." in (tmp_path / f"table/comparison.{kind}").read_text()
    runs = gridgossip.sweep(SCENARIO, protocol=Scaled, seeds=1, out=tmp_path / "sweep")
    for source in (runs[runs["seed"] == 0], tmp_path / "sweep"):
        label = gridgossip.plot_sweep(source).axes[1].get_ylabel()
        assert " ".join(label.split()) == "Final error (relative to the first value)"
    mixed = gridgossip.compare(SCENARIO, [Scaled, DECAY], seeds=1).attrs
    assert ("error_meaning" in mixed, "measured in different ways" in mixed["warnings"][0]) == (False, True)


def test_an_older_comparison_keeps_its_unit(tmp_path):
    shutil.copytree(FILE.parents[1] / "data" / "comparison-1", tmp_path, dirs_exist_ok=True)
    file = tmp_path / "sweep.json"
    file.write_text(file.read_text().replace('"error_unit": ""', '"error_unit": "MW"'))
    assert gridgossip.load_sweep(tmp_path).manifest.error_measure.unit == "MW"


def test_a_protocols_text_may_begin_with_its_name(tmp_path):
    shutil.copy(FILE, file := tmp_path / "a=b c.py")
    expected = {
        f"Proposed={DECAY}": ("Proposed", DECAY, {}),
        "Push sum = bisection method=push-sum": ("Push sum", "bisection", {"params.method": "push-sum"}),
        "Small step=extra step=0.001": ("Small step", "extra", {"params.step": 0.001}),
        "bisection search=bisection": (None, "bisection", {"params.search": "bisection"}),
        f"{file}:Decay step=1": (None, f"{file}:Decay", {"params.step": 1}),
        f"Odd path={file}:Decay": ("Odd path", f"{file}:Decay", {}),
    }
    for text, (name, source, params) in expected.items():
        (one,) = read_contenders(text)
        assert (one.label, one.source, one.params) == (name or text, source, params)
    for text, cause in {
        "bisecton search=bisection": "'bisecton'",
        "A=extar": "'extar'",
        "=extra": "NAME=",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_contenders(text)


@pytest.mark.slow
def test_a_taken_folder_is_refused_with_a_fix_that_works(cli):
    Path("s.toml").write_text(f"protocol = '{DECAY}'\n[system]\nvalues = [1, 1]")
    command = ["compare", "s.toml", "--seeds", 1, "--out", "out", "--figures", "none"]
    assert f"Open {Path('out/report.html')}." in cli(*command).err
    assert "holds a different comparison" in cli(*command, "--loss", 0.1).err
    command += ["--tune", "step=0.5,0.9"]
    for name in cli(*command).err.partition(" holds ")[2].partition(" from ")[0].split(", "):
        Path("out", name).rename(name)
    assert cli(*command).code == 0
