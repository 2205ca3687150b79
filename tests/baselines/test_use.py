"""Copying a baseline, its name, and what it refuses."""

import ast
import inspect
import math
from pathlib import Path

import pandas as pd
import pytest

import gridgossip
from gridgossip import InputError, Simulation
from gridgossip.protocols.registry import BASELINES, find_protocol, protocol_name

SIX = "ieee30-lossless"
SHORT = {"params": {"rounds": 20}, "engine": "events"}
DIRECTED = ("leader", "tracking", "robust-tracking")


@pytest.mark.parametrize("name", BASELINES)
def test_a_copy_uses_only_public_names_and_runs_alike(name, cli):
    done = cli("new", "--protocol", name, "mine.py")
    nodes = list(ast.walk(ast.parse(Path("mine.py").read_text(encoding="utf-8"))))
    imported = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    imported += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {module for module in imported if module.startswith("gridgossip")} == {"gridgossip"}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    assert not [node.attr for node in attributes if node.attr.startswith("_")]
    assert {n.attr for n in attributes if ast.unparse(n.value) == "gridgossip"} <= set(gridgossip.__all__)
    copy, original = (
        gridgossip.run(SIX, protocol=protocol, loss=0.2, **SHORT)
        for protocol in (done.out.split("protocol=")[1].strip(), name)
    )
    pd.testing.assert_frame_equal(copy.trace, original.trace)


@pytest.mark.parametrize(
    ("name", "file", "words"),
    [
        ("extar", "a.py", "extra"),
        ("bisection", "a.py", "no baseline"),
        ("extra", "a.toml", "End its name in .py"),
    ],
)
def test_what_cannot_be_copied(name, file, words, cli):
    done = cli("new", "--protocol", name, file)
    assert (done.code, words in done.err, Path(file).exists()) == (2, True, False)


def test_an_installed_package_keeps_its_name(tmp_path, monkeypatch):
    ours = find_protocol("extra")
    (tmp_path / "their_extra.py").write_text(
        inspect.getsource(inspect.getmodule(find_protocol("dgd"))), "utf-8"
    )
    (info := tmp_path / "their_extra-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: their-extra\nVersion: 1\n")
    entries = "extra = their_extra:Dgd\nbisection = their_extra:Dgd\n"
    (info / "entry_points.txt").write_text(f"[gridgossip.protocols]\n{entries}")
    monkeypatch.syspath_prepend(tmp_path)
    result = gridgossip.run(SIX, protocol="extra", **SHORT)
    assert result.assumptions["step"] == 0.003
    (warning,) = result.warnings
    assert "installed their_extra:Dgd" in warning
    assert find_protocol("bisection").__name__ == "Bisection"  # that name was never free
    assert protocol_name(ours).endswith("extra.py:Extra")


@pytest.mark.parametrize("name", BASELINES)
def test_what_a_baseline_cannot_serve_is_refused(name):
    refusals = [
        ("ieee30-lossy", {}, "knows no losses"),
        (SIX, {"system.units.G2.zones": [[30, 40]]}, "zones, as of G2"),
        *[(SIX, {"system.units.G2.a": 0}, "G2 is linear")] * (name != "dual-admm"),
        *[(SIX, {"directed": True}, "runs one way")] * (name not in DIRECTED),
    ]
    for scenario, keys, words in refusals:
        with pytest.raises(InputError, match=words):
            Simulation(scenario, protocol=name, **keys)


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("dual-admm", {"system.units.G2.pmax": math.inf}, r"params\.rho: its default needs finite limits"),
        ("leader", {"params.leaders": ["G9"]}, "no generator 'G9'"),
        ("leader", {"params.leaders": []}, "it is empty"),
        ("extra", {"params.step": 0}, "greater than 0"),
        ("extra", {"params.trigger": {"heartbeat": 0}}, r"trigger\.heartbeat"),
    ],
)
def test_bad_settings(name, keys, words):
    with pytest.raises(InputError, match=words):
        Simulation(SIX, protocol=name, **keys)


@pytest.mark.parametrize("name", BASELINES)
def test_a_lone_unit_meets_its_load(name):
    system = {"demand": 30, "units": [{"a": 0.04, "b": 2, "pmin": 0, "pmax": 80}]}
    assert gridgossip.run({"protocol": name, "system": system}, **SHORT).status == "converged"


@pytest.mark.parametrize("name", ["leader", "centre-free", "extra", "robust-tracking", "dual-admm"])
def test_smooth_costs_and_a_unit_that_is_off(name):
    keys = {"system.units.G1.cubic": 1e-4, "system.units.G2.exp_scale": 5, "system.units.G2.exp_rate": 0.02}
    if name != "centre-free":  # which knows no limits
        keys["system.units.G3.in_service"] = False
    result = gridgossip.run(SIX, protocol=name, params={"rounds": 200}, engine="events", **keys)
    assert result.status == "converged"


def test_a_table_of_too_many_units_is_refused_before_its_rows_are_checked():
    with pytest.raises(InputError, match=r"1,000,001 rows\. Give at most 1,000,000"):
        Simulation(SIX, system={"units": [{"a": "no number"}] * 1_000_001})


@pytest.mark.parametrize("at", ["case", "optimum"])
def test_a_centrally_tuned_b_is_among_the_assumptions(at):
    system = {"case": "case9", "losses": "kron", "kron_at": at}
    told = Simulation({"protocol": "lambda-iteration", "system": system}).result().assumptions
    assert ("tuned centrally" in told.get("losses", "")) == (at == "optimum")
