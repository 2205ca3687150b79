import json
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import gridgossip

HEADLINE = [
    "run",
    "ieee30-lossy",
    "--delay",
    "20ms",
    "--jitter",
    "10ms",
    "--loss",
    "0.2",
    "--cut",
    "G1-G2@1s..5s",
]
ROOT = Path(__file__).parents[2]


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_the_headline_command(cli):
    ran = cli(*HEADLINE)
    assert ran.code == 0
    for text in (
        "converged",
        "6.8599",
        "52.3596",
        "60.0506",
        "41.3819",
        "45.9894",
        "53.4370",
        "51.8821",
        "lost",
    ):
        assert text in ran.out


def test_json_holds_the_whole_result_and_runs_again(cli):
    result = strict_json(cli(*HEADLINE, "--json", "--seed", 7, "--set", "params.method=push-sum").out)
    assert result.keys() >= {
        "format",
        "version",
        "engine",
        "error",
        "tolerance",
        "cpu_s",
        "convergence",
        "reference",
    }
    assert (result["scenario"]["seed"], result["scenario"]["params"]["method"]) == (7, "push-sum")
    again = gridgossip.run(result["scenario"]).to_dict()
    assert again | {"cpu_s": 0} == result | {"cpu_s": 0}


def test_the_exit_code_ignores_the_verdict_unless_strict(cli):
    infeasible = ["run", "ieee30-lossy", "--set", "system.demand=9000"]
    assert strict_json(cli(*infeasible, "--json").out)["status"] == "infeasible"
    assert (cli(*infeasible).code, cli(*infeasible, "--strict").code, cli(*HEADLINE, "--strict").code) == (
        0,
        1,
        0,
    )


@pytest.mark.parametrize("name", gridgossip.list_scenarios())
def test_new_writes_a_self_contained_commented_file(cli, name):
    assert name in cli("list").out
    assert cli("new", name, "mine.toml").code == 0
    text = Path("mine.toml").read_text(encoding="utf-8")
    assert text.startswith("# ")
    assert "extends" not in tomllib.loads(text)
    assert gridgossip.load_scenario("mine.toml").to_dict() == gridgossip.load_scenario(name).to_dict()


def test_new_overwrites_nothing_unasked(cli):
    Path("mine.toml").write_text("precious")
    assert cli("new", "gaing6", "mine.toml").code == 2
    assert Path("mine.toml").read_text() == "precious"


def test_help_and_list_do_not_load_the_simulator():
    script = (
        "import sys, gridgossip.cli; gridgossip.list_scenarios(); print({'mesa', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).strip() == "set()"


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["events", "fast"])
def test_ctrl_c_keeps_what_the_run_has(tmp_path, engine):
    command = [
        sys.executable,
        "-m",
        "gridgossip",
        "run",
        "consensus-ring",
        "--set",
        "params.rounds=1000000000",
    ]
    with subprocess.Popen(
        [*command, "--engine", engine, "--json", "--out", tmp_path / "out"],
        cwd=ROOT,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a shell's background job ignores it
    ) as process:
        next(line for line in process.stderr if line.startswith("Round"))
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    result = gridgossip.Result.load(tmp_path / "out")
    assert (process.returncode, result.status) == (130, "stalled")
    assert "interrupted" in result.reason
    assert "Traceback" not in err
    assert result.rounds == strict_json(out)["rounds"] > 0
    assert result.messages["sent"] == 20 * result.rounds


def test_ctrl_c_in_python_raises_with_the_result_and_the_run_can_go_on():
    simulation = gridgossip.Simulation("ieee30-lossy")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(gridgossip.Interrupted) as interruption:
            simulation.run(lambda rounds, *_: rounds > 100 and signal.raise_signal(signal.SIGINT))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert interruption.value.result.status == "stalled"
    assert simulation.run().solution == gridgossip.run("ieee30-lossy").solution


def test_the_summary_shows_what_moves_in_the_last_intervals(cli):
    ran = cli("run", "aggregation-4bus", "--set", "params.bid=factors", "--set", "params.factors=estimate")
    swing = next(line.split() for line in ran.out.splitlines() if "dispatch D2" in line)
    assert sorted(swing[2:4]) == ["1.0000", "4.0000"]
