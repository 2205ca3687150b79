import shutil
from dataclasses import make_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridgossip

EXAMPLES = Path(__file__).parents[2] / "examples"
SCENARIO = EXAMPLES / "innovations.toml"


def test_the_example_is_short_and_reaches_the_papers_dispatch():
    assert len((EXAMPLES / "innovations.py").read_text().splitlines()) <= 40
    result = gridgossip.run(SCENARIO)
    assert result.status == "converged"
    outputs = list(result.solution["dispatch"].values())
    assert outputs == pytest.approx([57.43, 59.91, 37.06, 43.24, 51.18, 51.18], abs=0.02)


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        ({"delay": "30ms", "loss": 0.3}, "inaccurate"),
        ({"cut": "G1-G2@10s..11s"}, "converged"),
        ({"crash": "G3@1s"}, "stalled"),
        ({"system": {"demand": 900}}, "infeasible"),
        ({"loss": 0.2, "params": {"timing": "lockstep", "rounds": 2000}}, "converged"),
    ],
)
def test_it_gets_faults_and_a_verdict(fault, status):
    assert gridgossip.run(SCENARIO, **fault).status == status


@pytest.mark.slow
def test_it_gets_a_message_log_and_runs_again_from_another_folder(cli):
    assert cli("run", SCENARIO, "--set", "params.rounds=20", "--out", "run", "--messages").code == 0
    saved = gridgossip.Result.load("run")
    assert len(saved.message_log) == 20 * 12
    assert gridgossip.run("run/result.json").solution == saved.solution


def test_an_edited_file_is_read_again(tmp_path):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    assert gridgossip.load_scenario(tmp_path / SCENARIO.name).params.rounds == 5000
    file = tmp_path / "innovations.py"
    file.write_text(file.read_text().replace("5000", "6000"))
    assert gridgossip.load_scenario(tmp_path / SCENARIO.name).params.rounds == 6000


def test_an_entry_point_gives_a_protocol_a_name(tmp_path, monkeypatch):
    shutil.copy(EXAMPLES / "innovations.py", tmp_path / "their_package.py")
    (info := tmp_path / "their_package-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: their-package\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[gridgossip.protocols]\ntheirs = their_package:Innovations\n")
    monkeypatch.syspath_prepend(tmp_path)
    result = gridgossip.run("ieee30-lossless", protocol="theirs", params={"rounds": 9})
    assert (result.rounds, result.scenario["protocol"]) == (9, "theirs")


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (None, "there is no file"),
        ("x = (", "SyntaxError"),
        ("\n1 / 0", "line 2: ZeroDivisionError"),
        ("class Mined: ...", "Did you mean 'Mined'"),
        ("class Mine: ...", "subclass of gridgossip.Protocol"),
        (
            "import gridgossip\nclass Mine(gridgossip.Protocol): ...",
            "lacks create_agents, solution, solve, System",
        ),
    ],
)
def test_a_broken_protocol_gets_a_clear_message(cli, code, words):
    if code:
        Path("mine.py").write_text(code)
    ran = cli("run", "ieee30-lossless", "--set", "protocol=mine.py:Mine")
    assert ran.code == 2
    assert words in ran.err


def answering(found, expected):
    """A scenario whose one agent stops at once, with this solution and this reference."""

    class Idler(gridgossip.Agent):
        def behaviour(self):
            yield

    class Fixed(gridgossip.Protocol):
        System = gridgossip.Section

        def create_agents(self):
            Idler(self.network, "A")

        def solve(self):
            return expected

        def solution(self):
            return found

    return {"protocol": Fixed}


@pytest.mark.parametrize(
    "holder",
    [np.array, np.bool_, lambda x: np.full((2, 2), x), pd.Series, make_dataclass("Held", ["x"])],
)
def test_numbers_are_judged_whatever_holds_them(holder):
    result = gridgossip.run(answering({"x": holder(0.0), "cost": 3}, {"x": holder(1.0), "cost": 3}))
    assert (result.status, result.error) == ("inaccurate", 1)
    assert result.table.difference.min() == -1


def test_a_reference_with_no_number_is_refused():
    with pytest.raises(gridgossip.InputError, match="no number to judge by"):
        gridgossip.run(answering({"leader": "B"}, {"leader": "A"}))


def dispatching(behaviour):
    return type("Mine", (gridgossip.DispatchProtocol,), {"behaviour": staticmethod(behaviour)})


def test_a_unit_beyond_its_limit_is_wrong_even_at_the_least_cost():
    def first_takes_all(agent, params):
        yield
        agent.output = 150.0 if agent.name == "G1" else 0.0

    system = {"units": [{"a": 0, "b": 5, "pmin": 0, "pmax": 100}] * 2, "demand": 150}
    result = gridgossip.run({"protocol": dispatching(first_takes_all), "system": system})
    assert (result.status, result.error, result.details["unique"]) == ("inaccurate", 50, False)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("step", [5, 0.505])
def test_too_long_a_step_ends_diverged_before_anything_overflows(step):
    result = gridgossip.run(SCENARIO, params={"consensus_step": step})
    assert result.status == "diverged"
    assert "prices grow without bound" in result.reason


def test_a_solution_that_turns_nan_is_said_to():
    def fail(agent, params):
        yield
        agent.output = np.nan

    result = gridgossip.run("ieee30-lossless", protocol=dispatching(fail))
    assert result.status == "diverged"
    assert "began at 240 MW, but the solution now holds a value that is not finite" in result.reason


def test_its_generators_can_talk_along_the_power_lines():
    scenario = {"extends": "ieee118-dispatch", "system": {"losses": "none"}}
    ours = gridgossip.Simulation(scenario).graph
    theirs = gridgossip.Simulation(scenario, protocol=f"{EXAMPLES}/innovations.py:Innovations").graph
    assert len(theirs) == 54
    assert set(map(frozenset, theirs.edges)) == set(map(frozenset, ours.subgraph(theirs).edges))


@pytest.mark.parametrize(
    ("behaviour", "words"),
    [
        (lambda agent, params: None, "has no `yield`"),
        (lambda agent, params: (yield 0.5), "G1 yielded 0.5"),
        (lambda agent, params: (yield from agent.sleep(1)), "not `yield from`"),
    ],
)
def test_a_slip_in_waiting_gets_a_clear_message(behaviour, words):
    with pytest.raises(gridgossip.InputError, match=words):
        gridgossip.run("ieee30-lossless", protocol=dispatching(behaviour))
