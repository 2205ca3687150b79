"""A program written against a release keeps working. Never rewrite these records; add a folder."""

import json
import runpy
from pathlib import Path

import pytest

import gridgossip
from gridgossip.simulation import declared_figures
from tests.released import fixed_runs, surface

RELEASE = Path(__file__).parents[1] / "data" / "release-0.1"
OFFERED = json.loads((RELEASE / "surface.json").read_text())
FIXED_RUNS = json.loads((RELEASE / "fixed_runs.json").read_text())


def serves(now, released):
    """Whether every call of the released signature means the same today."""
    named = {name: (kind, default) for name, kind, default in now}
    positional = [name for name, kind, _ in released if kind.startswith("POSITIONAL")]
    added = named.keys() - {name for name, *_ in released}
    return (
        list(named)[: len(positional)] == positional
        and all(name in named and named[name][0] == kind for name, kind, _ in released)
        and all(default in ("required", named[name][1]) for name, _, default in released)
        and all(named[name][1] != "required" or named[name][0].startswith("VAR") for name in added)
    )


def test_names_and_signatures():
    now = dict(surface.names())
    assert sorted(OFFERED["names"].keys() - now.keys()) == []
    assert [name for name, old in OFFERED["names"].items() if old and not serves(now[name] or [], old)] == []


def test_commands_and_options():
    assert set(OFFERED["options"]) - set(surface.options()) == set()


def test_scenario_keys():
    assert set(OFFERED["scenario_keys"]) - set(surface.scenario_keys()) == set()


@pytest.mark.parametrize("name", OFFERED["result_keys"])
def test_result_keys(name):
    assert set(OFFERED["result_keys"][name]) - set(surface.result_keys(name)) == set()


@pytest.mark.parametrize("engine", ["events", "auto"])
@pytest.mark.parametrize("name", FIXED_RUNS)
def test_runs_of_a_fixed_length(name, engine):
    now, released = fixed_runs.figures(name, engine), FIXED_RUNS[name]
    assert now == released | {"values": pytest.approx(released["values"], rel=1e-11, abs=1e-9)}


@pytest.mark.parametrize("program", sorted(RELEASE.glob("*.py")), ids=lambda path: path.stem)
def test_programs_print_what_they_did(program, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(program), run_name="program")
    assert capsys.readouterr().out == program.with_suffix(".out").read_text()


def test_plain_names_are_still_a_subclass_s_own():
    """The release used none of these, so its users' protocols may."""
    names = [
        "history",
        "score",
        "snapshot",
        "note",
        "changes",
        "changing",
        "goal",
        "last_round",
        "reach",
        "held",
        "step",
        "start",
        "send",
        "figures",
        "settling",
        "columns",
    ]
    example = Path(__file__).parents[2] / "examples" / "innovations.toml"
    plain = gridgossip.load_scenario(example).protocol_class

    class Keeping(plain):
        def create_agents(self):
            super().create_agents()
            for name in names:
                setattr(self, name, [name])

    short = {"params": {"rounds": 20}, "loss": 0.1}
    kept, usual = (gridgossip.run(example, protocol=protocol, **short) for protocol in (Keeping, plain))
    assert (kept.reason, kept.solution) == (usual.reason, usual.solution)
    assert declared_figures(gridgossip.Simulation(example, protocol=Keeping)) == {}
