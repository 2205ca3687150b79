"""The audit as a tool: its re-runs, options, files, workers and refusals."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import gridgossip
from gridgossip import InputError, Simulation, load_scenario
from gridgossip.analysis.studies.audit import load_audit
from gridgossip.cli import main
from gridgossip.privacy.audit.epsilon import least_epsilon
from gridgossip.privacy.audit.numbers import are_equal
from gridgossip.privacy.audit.ridge import predict
from gridgossip.studies.audit.rerun import Reruns, prepared
from tests.privacy.audited import MeanLoad, Tracking, audit, consensus, mean_load

SAMPLE = Path(__file__).parents[1] / "data" / "audit-1"
QUICK = {"runs": 100, "inversion_runs": 0, "engine": "events"}


def command(text, capsys):
    with pytest.raises(SystemExit) as ending:
        main(text.split())
    return ending.value.code, capsys.readouterr()


def test_the_ridge_chooses_the_penalty_that_leaving_out_each_row_does():
    rng = np.random.default_rng(0)
    for columns in (3, 30):
        x = rng.normal(size=(13, columns))
        y = x[:, :1] + 0.7 * rng.normal(size=(13, 1))

        def fit(rows, penalty, new, x=x, y=y):
            centred = x[rows] - x[rows].mean(axis=0)
            inverse = np.linalg.inv(centred.T @ centred + penalty * np.eye(x.shape[1]))
            return y[rows].mean() + (x[new] - x[rows].mean(axis=0)) @ inverse @ centred.T @ y[rows]

        known = np.arange(12)
        best = min(
            12 * 10.0 ** np.arange(4, -7, -1),
            key=lambda penalty: sum((fit(known[known != k], penalty, k) - y[k]) ** 2 for k in known).item(),
        )
        assert predict(x[:12], y[:12], x[12:])[0] == pytest.approx(fit(known, best, 12), rel=1e-4)


@pytest.mark.parametrize(("true", "least", "most"), [(1, 0, 2), (2, 20, 20)])
def test_how_often_an_epsilon_of_one_is_refuted(true, least, most):
    draws = np.random.default_rng(0).laplace(scale=1 / true, size=(20, 2, 1000, 1))
    assert least <= sum(least_epsilon(one, other + 1) > 1 for one, other in draws) <= most


def test_a_rerun_keeps_the_fates_and_the_members_draws_and_no_others():
    scenario = load_scenario(mean_load(noise=1.0, rounds=1), loss=0.4)
    reruns, simulation = Reruns(scenario, "events"), Simulation(scenario)
    real, fresh = reruns.real(30), reruns.run(reruns.build({}, 99), 30)
    assert real.protocol.solution() == simulation.run().solution
    assert set(real.numbers.slots) == set(fresh.numbers.slots)
    moved = real.numbers.values != fresh.numbers.values
    assert moved.sum() == len(simulation.view().heard) > 0
    assert real.protocol.network.random.random() != fresh.protocol.network.random.random()
    assert real.protocol.network.rng.random() != fresh.protocol.network.rng.random()


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [{}, {"loss": 0.3, "jitter": "25ms", "duplicate": 0.2, "tap": "G4>G5"}, {"defence": "masks"}],
    ids=str,
)
def test_a_rewound_loop_gives_the_view_that_the_events_engine_does(more):
    scenario = load_scenario("ieee30-lossless", protocol=Tracking, observer="G2", **more)
    rewound, plain = prepared(30, scenario, "fast"), Reruns(scenario, "events")
    assert rewound._rewinding
    for rounds in (30, 7):
        one, other = (each.run(each.build({("G4", "a"): 0.05}, rounds), rounds) for each in (rewound, plain))
        assert are_equal(one.numbers, other.numbers)


@pytest.mark.slow
def test_leaving_out_the_exchange_of_keys_changes_no_other_number():
    scenario = load_scenario(consensus(5, "ring", 9, defence="masks"), observer="0", delay="15ms")
    short, whole = (Reruns(scenario, engine).real(8) for engine in ("fast", "events"))
    held = {slot: rest for slot, *rest in zip(*whole.numbers, strict=True)}
    assert all(held[slot] == rest for slot, *rest in zip(*short.numbers, strict=True))
    assert len(short.numbers.slots) > 10


@pytest.mark.parametrize(
    ("scenario", "key"),
    [
        ({"protocol": "consensus", "system": {"agents": 4}}, ("2", "value")),
        ({"protocol": "consensus", "system": {"values": [[1, 2], [3, 4]]}}, ("1", "value[2]")),
        ({"protocol": "consensus", "system": {"case": "case9"}}, ("5", "value")),
        ({"protocol": "bisection", "system": {"case": "case9"}}, ("G2", "b")),
        ({"protocol": "bisection", "system": {"case": "case9"}}, ("7", "load")),
        ("gaing6", ("G3", "a")),
        ("aggregation-4bus", None),
        ("feeder33-free", None),
    ],
)
def test_a_secret_is_planted_and_all_others_stay(scenario, key):
    reruns = Reruns(load_scenario(scenario), "events")
    expected = {agent: dict(own) for agent, own in reruns.truths.items()}
    agent, name = key or next((agent, name) for agent, own in expected.items() for name in own if own[name])
    expected[agent][name] *= 1.01
    assert reruns.build({(agent, name): expected[agent][name]}, 0).secrets() == expected


def test_secrets_that_cannot_vary_are_listed():
    class Odd(MeanLoad):
        def secrets(self):
            return {name: own | {"double": 2 * own["load"]} for name, own in super().secrets().items()}

        def knowledge(self, name):
            return {"handed": {"C": {"load": self.system.loads["C"]}}}

    loads = {"A": 1, "B": 2, "C": 3, "D": 0}
    found = audit(
        {"protocol": Odd, "system": {"loads": loads}, "params": {"rounds": 1}}, observer="A", **QUICK
    )
    assert [(row["agent"], row["secret"], row["recovered"]) for row in found.secrets] == [("B", "load", True)]
    assert found.secrets[0]["prior_mean"] != 2
    reasons = {(row["agent"], row["secret"]): row["reason"] for row in found.skipped}
    assert reasons["C", "load"] == "handed to the observer"
    assert reasons["D", "load"] == "0, with no prior given"
    assert reasons["B", "double"] == "not found in [system]"


def test_a_figure_that_all_are_told_counts_as_seen():
    class Told(MeanLoad):
        def assumptions(self):
            return {"step": 3 * self.system.loads["C"]}

    assert audit(mean_load(rounds=0) | {"protocol": Told}, **QUICK).table["recovered"].tolist() == [
        0,
        1,
        0,
        0,
    ]


def test_a_narrow_prior_is_not_taken_for_a_leak():
    scenario = mean_load(rounds=0) | {"privacy": {"observer": "A"}}
    assert audit(scenario, spread="0.01%", **QUICK).recovered == 0


def test_keys_of_a_users_own_are_pointed_out():
    found = audit(mean_load(masks=100, keys=True, rounds=1), **QUICK)
    assert found.opaque_keys
    assert any("may miss leaks" in note for note in found.notes)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"privacy.observer": []}, "nobody observes"),
        ({"privacy.observer": list("ABCDE")}, "holds every secret"),
        ({"runs": 99}, "runs: should be greater than or equal to 100"),
        ({"prior": {"lode": (0, 1)}}, "Did you mean 'load'"),
        ({"prior": {"load": 3}}, "Give a mean and a deviation"),
        ({"epsilon": 1}, "Add --sensitivity"),
        ({"sensitivity": 1, "victim": "A.load"}, "no secret that the audit varies"),
        ({"inversion_runs": 10}, "too many to invert"),
        ({"budget": "1ms"}, "Reduce --runs, --rounds"),
        ({"runs": 100_000, "params.rounds": 100, "rounds": 100}, "too large.*Reduce --rounds or --runs"),
        ({"system.loads": {str(k): k for k in range(1, 60)}}, "too many for a regression"),
        ({"timeout": 5}, "no timeout"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        audit(mean_load(), **QUICK | options)


def test_a_prior_that_is_mostly_invalid_is_refused():
    with pytest.raises(InputError, match="Narrow the prior"):
        audit("ieee30-lossless", protocol=Tracking, observer="G2", prior={"a": (-1, 0.1)}, **QUICK)


@pytest.mark.slow
def test_workers_and_a_cluster_find_the_same():
    distributed = pytest.importorskip("distributed")
    options = {"runs": 100, "sensitivity": 1, "inversion_runs": 400, "engine": "events"}
    here = audit(mean_load(rounds=1), **options)
    loopback = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    loopback |= {"host": "127.0.0.1", "protocol": "tcp://"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster:
        there = [audit(mean_load(rounds=1), **options, workers=None, scheduler=cluster)]
    for found in (*there, audit(mean_load(rounds=1), **options, workers=2)):
        assert (found.secrets, found.epsilon, found.inversion) == (here.secrets, here.epsilon, here.inversion)


@pytest.mark.slow
def test_the_command_saves_a_report_that_leads_with_the_finding(tmp_path, capsys):
    line = f"audit consensus-ring --observer 0 --runs 100 --rounds 2 --inversion-runs 0 --out {tmp_path}"
    code, printed = command(f"{line} --engine events --strict --figures svg", capsys)
    saved = json.loads((tmp_path / "audit.json").read_text())
    assert (code, saved["format"], saved["recovered"], saved["truncated"]) == (1, 1, 4, True)
    assert f">{printed.out.splitlines()[0]}</h1>" in (tmp_path / "report.html").read_text()
    assert "private" not in printed.out
    assert {file.name for file in (tmp_path / "figures").glob("*.svg")} == {"leakage.svg", "rounds.svg"}
    code, printed = command(line, capsys)
    assert code == 2
    assert "--force" in printed.err


@pytest.mark.slow
def test_more_noise_costs_accuracy_and_leaks_less(tmp_path):
    scenario = consensus(4, "complete", 2, defence="laplace", epsilon=1, sensitivity=1, observer="0")
    found = audit(scenario, {"privacy.epsilon": [0.1, 10]}, out=tmp_path, **QUICK)
    noisy, clear = found.table.to_dict("records")
    assert noisy["error"] == gridgossip.run(scenario, **{"privacy.epsilon": 0.1}).error > clear["error"]
    assert noisy["excess_bits"] < 0.2 < 1.5 < clear["excess_bits"]
    assert load_audit(tmp_path).settings == found.settings
    assert (tmp_path / "figures" / "trade-off.pdf").exists()


@pytest.mark.parametrize("name", ["one", "varied"])
def test_a_stored_audit_opens(name, tmp_path, capsys):
    shutil.copy(SAMPLE / f"{name}.json", tmp_path / "audit.json")
    assert load_audit(tmp_path).to_dict().keys() >= json.loads((SAMPLE / f"{name}.json").read_text()).keys()
    assert command(f"report {tmp_path} --figures none", capsys)[0] == 0
    assert "Finding none does not prove privacy" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("text", "words"), [('{"format": 2}', "reads format 1"), ('{"format": 1}', "not a whole")]
)
def test_a_file_that_is_no_audit_is_refused(text, words, tmp_path):
    (tmp_path / "audit.json").write_text(text)
    with pytest.raises(InputError, match=words):
        load_audit(tmp_path)
