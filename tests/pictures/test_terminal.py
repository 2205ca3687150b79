"""What is printed is short, fits the terminal, and has its units."""

import io
from dataclasses import replace

import pytest
from rich.console import Console

import gridgossip
from gridgossip.analysis.error_measure import ErrorMeasure
from gridgossip.cli.summary import print_summary
from gridgossip.cli.terminal import print_table
from gridgossip.reports import stages, wording
from gridgossip.studies import progress


def printed(show, width):
    console = Console(file=io.StringIO(), width=width, markup=False)
    show(console)
    return console.file.getvalue()


@pytest.mark.parametrize("width", [35, 60, 120])
def test_a_table_fits_and_splits_no_number_or_name(width):
    headings = ["protocol", *(f"error of run {k}" for k in range(7))]
    rows = [[name, *(f"-9.6{k}e-13" for k in range(7))] for name in ("substation_north_east", "[b] mine")]
    text = printed(lambda console: print_table(console, headings, rows), width)
    assert max(map(len, text.splitlines())) <= width
    assert all(text.split().count(cell) == 2 for cell in rows[0][1:])
    for line in text.splitlines():
        assert "e-13" not in line or line.startswith(("substation_north_east", "[b] mine"))


def test_a_narrow_summary_keeps_each_unit_with_its_numbers(headline):
    text = printed(lambda console: print_summary(headline, console), 60)
    assert max(map(len, text.splitlines())) <= 60
    assert "price, $/MWh 6.8599 6.8599" in " ".join(text.split())


def test_the_rate_is_a_share_a_round(headline):
    share = 100 * (1 - headline.convergence["rate"])
    assert wording.effort(headline)["error"] == f"falls by {share:.3g}% a round"


@pytest.mark.parametrize(
    ("label", "unit", "sentence"),
    [
        ("Error", "MW", "It is 2 MW."),
        ("Distance from equilibrium (p.u.)", None, "It is 2 p.u."),
        ("Error / largest input", None, "It is 2. The error is relative to the largest input."),
        ("Cost gap, or overload (MW)", None, "It is 2. The error is the cost gap, or overload in MW."),
        ("RMS gap", None, "It is 2. The error is the RMS gap."),
        ("Error", None, "It is 2."),
    ],
)
def test_an_error_has_its_unit_or_its_meaning(label, unit, sentence):
    measure = ErrorMeasure.from_label(label, unit)
    assert measure.explained(f"It is {measure.amount(2)}") == sentence


@pytest.mark.parametrize(("key", "value"), [("max_rounds", 3), ("max_time", 0.03)])
def test_a_spent_budget_names_its_key(key, value):
    result = gridgossip.run("consensus-ring", params={key: value}, engine="events")
    assert f"ran out. That budget is params.{key}." in result.reason


@pytest.mark.slow
def test_the_leakage_follows_the_verdict(cli):
    lines = cli("run", "consensus-ring", "--observer", 1).out.splitlines()
    assert lines[1].startswith("converged: ")
    assert lines[3].startswith("privacy: agent 1 recovered 9 of 9")


@pytest.mark.slow
def test_a_long_answer_is_short(cli):
    text = cli("run", "opf118-dc").out
    assert "(worst of 118)" in text
    assert len(text.splitlines()) < 25


@pytest.mark.slow
def test_zonal_control_has_a_row_for_each_stage(cli):
    lines = cli("run", "zonal57-uniform", "--set", "params.duration=10").out.splitlines()
    assert len(lines) < 20
    assert sum("38-48 at " in line for line in lines) == 1
    assert any("error (p.u.)" in line for line in lines)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("sweep consensus-ring --out o --figures none", "The error is relative to the largest input."),
        ("compare consensus-ring --protocol consensus", "The error is relative to the largest input."),
        ("margin ieee30-lossless --vary loss=0..0.1 --points 2", "error (MW)"),
        ("weak-points ieee30-lossless --only agents --during 0.1s..0.2s", "error (MW)"),
    ],
)
def test_a_study_gives_its_errors_unit(cli, monkeypatch, command, words):
    monkeypatch.delenv("COLUMNS")
    assert words in cli(*command.split(), "--seeds", 1, "--workers", 1).out


class Equal(gridgossip.DispatchProtocol):
    @staticmethod
    def behaviour(agent, params):
        agent.output = agent.share_mw
        yield


@pytest.mark.slow
def test_losses_that_are_ignored_are_pointed_out():
    result = gridgossip.run("ieee30-lossy", protocol=Equal)
    assert f"equals the line losses of {result.solution['losses']:.3g} MW" in result.reason
    assert "losses" not in gridgossip.run("ieee30-lossless", protocol=Equal).reason


@pytest.mark.slow
def test_the_lack_of_an_estimator_is_said_once(cli):
    text = cli("run", "ieee30-lossless", "--protocol", "extra", "--observer", "G2").out
    assert text.count("no estimator") == 1


@pytest.mark.parametrize(
    ("more", "fix"),
    [(["extra", "--protocol", "dgd"], "gridgossip compare"), (["extra step=1"], "--set params.step=1")],
)
def test_a_run_takes_one_protocol_and_no_more(cli, more, fix):
    done = cli("run", "ieee30-lossless", "--protocol", *more)
    assert (done.code, fix in done.err) == (2, True)


@pytest.mark.slow
def test_intervals_are_counted_from_one():
    result = gridgossip.run("aggregation-30bus", params={"bid": "factors", "intervals": 12})
    text = printed(lambda console: print_summary(result, console), 120)
    assert "intervals 10 11 12 reference 12" in " ".join(text.split())


@pytest.mark.parametrize("at_most", [False, True])
def test_work_that_may_end_early_is_given_no_time_left(at_most, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_S", 0)
    with progress.counting("fit", 0, 8000, shown=True, at_most=at_most) as advance:
        advance()
        advance()
    text = capsys.readouterr().err
    assert ("2 of at most 8,000 runs" in text, " left" in text) == (at_most, not at_most)


@pytest.mark.parametrize(
    "details",
    [
        {"passes": [1, 2]},
        {"passes": None},
        {"tracking_error_mw": 0.1},
        {"tracking_error_mw": 0.1, "stages": [{"at": 1}]},
        {"tie_limits": {}, "stages": 2},
    ],
)
def test_a_users_details_may_have_the_names_of_ours(headline, details):
    result = replace(headline, details=details)
    assert "passes" not in wording.effort(result)
    assert stages.stage_table(result) is None
    assert "error" in result.figures
