import json
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import gridgossip
from gridgossip import InputError
from gridgossip.analysis.studies.summary import wilson
from gridgossip.cli import main
from gridgossip.reports.tables import summary_columns

pytestmark = pytest.mark.usefixtures("pool")


def test_each_row_is_the_run_of_its_setting_and_seed():
    vary = {"loss": "0,20%", "delay": ["20ms", 0]}
    runs = gridgossip.sweep("consensus-ring", vary, seeds=2, seed=7, graph="path")
    places = [[loss, delay, seed] for loss in (0, 0.2) for delay in (0.02, 0) for seed in (7, 8)]
    assert runs.iloc[:, :3].to_numpy().tolist() == places
    for row in runs.itertuples():
        alone = gridgossip.run("consensus-ring", graph="path", loss=row.loss, delay=row.delay, seed=row.seed)
        assert (row.status, row.rounds, row.sim_time_s, row.error, row.messages, row.reason) == (
            alone.status,
            alone.rounds,
            alone.sim_time_s,
            alone.error,
            alone.messages["sent"],
            alone.reason,
        )
    assert runs["error"].nunique() == 8


def test_values_that_are_not_numbers_get_labels(tmp_path):
    graphs = {"=star": nx.star_graph(9), "NA": nx.path_graph(10), "1": "complete"}
    runs = gridgossip.sweep("consensus-ring", {"graph": graphs, "cut": [[]]}, seeds=1, out=tmp_path)
    assert list(runs["graph"]) == ["=star", "NA", "1"]
    assert (runs["messages"] / runs["rounds"]).round().tolist() == [18, 18, 90]
    assert (tmp_path / "runs.csv").read_text().splitlines()[1].startswith("'=star,[],0,converged")
    assert "\n'=star" in (tmp_path / "summary.csv").read_text()
    assert list(gridgossip.sweep("consensus-ring", {"graph": [nx.path_graph(10)]}, seeds=1)["graph"]) == [
        "#1"
    ]


def test_a_varied_fault_adds_to_a_fixed_one():
    runs = gridgossip.sweep("consensus-ring", {"cut": "[],5-6"}, seeds=1, cut="0-1")
    assert list(runs["status"]) == ["converged", "stalled"]


def test_no_keys_is_one_setting():
    assert list(gridgossip.summarize(gridgossip.sweep("consensus-ring", seeds=3))["converged"]) == [3]


@pytest.mark.parametrize(
    ("vary", "options", "cause"),
    [
        ({"loss": [0, 150]}, {}, "at loss=150: .*out of range"),
        ({"loss": "0..20ms:10ms"}, {}, "not a share"),
        ({"cut": "0-1,0-5"}, {}, "at cut=0-5: .*no link"),
        ({"params.timing": "clocked,lockstep"}, {"engine": "fast"}, "fast engine cannot"),
        ({"los": [0]}, {}, "Did you mean 'loss'"),
        ({"loss": "0.1,10%"}, {}, "comes twice"),
        ({"loss": [0], "network.loss": [0.1]}, {}, "varied again"),
        ({"loss": [0]}, {"loss": 0.1}, "also set"),
        ({"network.cut": [[]]}, {"cut": "0-1"}, "also set"),
        ({"seed": [1, 2]}, {}, "--seeds"),
        ({"loss": "0..1:0.001", "delay": "0..1000"}, {}, "more than 100,000 settings"),
        (["loss"], {}, "Give a dict"),
        ({}, {"seeds": 0}, "seeds"),
        ({}, {"timeout": 0}, "timeout"),
        ({}, {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "one of them"),
    ],
)
def test_bad_input_is_refused_before_any_run(vary, options, cause, pool, tmp_path):
    with pytest.raises(InputError, match=cause):
        gridgossip.sweep("consensus-ring", vary, out=tmp_path / "out", **options)
    assert pool.submitted == 0
    assert not (tmp_path / "out").exists()


def test_a_python_cost_function_travels_and_is_part_of_the_sweep(tmp_path):
    def sweep(slope):
        units = [
            {"function": lambda p: 0.01 * p**2 + slope * p, "pmin": 0, "pmax": 100},
            {"a": 0.01, "b": 2, "pmin": 0, "pmax": 100},
        ]
        scenario = {"protocol": "bisection", "system": {"units": units, "demand": 50}}
        return gridgossip.sweep(scenario, {"system.units.2.b": [2.0, 2.5]}, seeds=1, out=tmp_path)

    assert list(sweep(2.0)["status"]) == ["converged"] * 2
    assert list(sweep(2.0)["system.units.2.b"]) == [2.0, 2.5]
    with pytest.raises(InputError, match="different sweep"):
        sweep(2.1)


def test_a_protocol_file_travels_and_is_part_of_the_sweep(tmp_path, pool):
    source = Path(__file__).with_name("own_protocols.py").read_text()

    def sweep(name, text):
        (tmp_path / name).write_text(text)
        system = {"values": [0, 2]}
        scenario = gridgossip.load_scenario(
            {"protocol": f"{tmp_path / name}:DelayedConsensus", "system": system}
        )
        (tmp_path / name).unlink()
        vary = {"params.ticks": [5, 200]}
        return gridgossip.sweep(scenario, vary, seeds=1, out=tmp_path / "out", params={"gain": 7})

    assert list(sweep("mine.py", source)["status"]) == ["inaccurate", "converged"]
    sweep("moved.py", "# A comment changes nothing.\n" + source)
    assert pool.submitted == 2
    with pytest.raises(InputError, match="the code in it differs"):
        sweep("mine.py", source.replace("0.01 *", "0.02 *"))


def test_protocols_can_be_compared():
    class Mine(gridgossip.load_scenario("ieee30-lossless").protocol_class):
        def rounds(self):
            return 7

    runs = gridgossip.sweep("ieee30-lossless", {"protocol": ["bisection", Mine]}, seeds=1)
    assert list(runs["protocol"]) == ["bisection", "Mine"]
    assert list(runs["rounds"]) == [gridgossip.run("ieee30-lossless").rounds, 7]


@pytest.mark.parametrize(("successes", "trials"), [(0, 1), (1, 1), (0, 20), (7, 20), (20, 20), (999, 1000)])
def test_wilson_interval(successes, trials):
    assert wilson(successes, trials) == pytest.approx(
        binomtest(successes, trials).proportion_ci(0.95, "wilson")
    )


def test_summary_keeps_hopeless_runs_out_of_effort_and_in_the_error():
    rounds = [10, 20, 60, 1, 2, np.nan]
    runs = pd.DataFrame(
        {
            "loss": 0.1,
            "seed": range(6),
            "status": [*["converged"] * 3, "diverged", "stalled", "timeout"],
            **dict.fromkeys(("rounds", "sim_time_s", "messages"), rounds),
            "error": [1, 2, 3, np.nan, 4, np.nan],
            "setting": 0,
        }
    )
    (row,) = gridgossip.summarize(runs).to_dict("records")
    assert [row[name] for name in ("runs", "share", "diverged", "stalled", "failed")] == [6, 0.5, 1, 1, 1]
    assert (row["rounds_median"], row["rounds_q25"], row["messages_q95"]) == pytest.approx((20, 15, 56))
    assert (row["error_median"], row["error_q75"], row["error_q95"]) == (3, 4, math.inf)
    assert gridgossip.summarize(runs[:0]).empty


@pytest.mark.slow
def test_command(tmp_path, capsys):
    arguments = [
        "sweep",
        "consensus-ring",
        "--vary",
        "params.max_rounds=5,500",
        "--seeds",
        "2",
        "--loss",
        "10%",
    ]
    with pytest.raises(SystemExit, match="0"):
        main([*arguments, "--out", str(tmp_path)])
    assert "2 stalled" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="1"):
        main([*arguments, "--out", str(tmp_path), "--json", "--strict"])
    settings = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["settings"]
    assert [(row["params.max_rounds"], row["share"]) for row in settings] == [(5, 0), (500, 1)]
    assert settings[0]["rounds_median"] is None
    assert (pd.read_csv(tmp_path / "runs.csv")["messages_lost"] > 0).all()
    with pytest.raises(SystemExit, match="2"):
        main(["sweep", "consensus-ring", "--vary", "loss", "--out", str(tmp_path)])


@pytest.mark.slow
def test_privacy_figures_are_gathered_beside_a_run_with_no_observer():
    runs = gridgossip.sweep("ieee30-lossless", {"observer": "[],G2"}, seeds=1)
    alone = gridgossip.run("ieee30-lossless", observer="G2").privacy
    assert runs.loc[0, ["secrets", "recovered"]].isna().all()
    assert runs.loc[1, ["secrets", "recovered"]].tolist() == [len(alone["secrets"]), alone["recovered"]]
    assert gridgossip.summarize(runs)["recovered_median"][1] == alone["recovered"]


def test_the_privacy_columns_of_a_consensus_and_its_defences(tmp_path):
    shared = {
        "observer": "0",
        "params": {"method": "metropolis", "rounds": 40},
        "privacy": {"prior": {"mean": 50, "deviation": 29}, "epsilon": 0.5, "sensitivity": 1},
    }
    defences = ["none", "masks", "decaying", "laplace"]
    runs = gridgossip.sweep("consensus-ring", {"defence": defences}, seeds=1, out=tmp_path, **shared)
    bare, masked, _, noisy = (row for _, row in runs.iterrows())
    # A ring gives every value away. Masks cost a key and an acknowledgement on each of its ten links.
    assert bare[["secrets", "recovered", "exact", "excess_bits"]].tolist() == [9, 9, 9, math.inf]
    assert bare[["accuracy_lost", "extra_rounds", "extra_messages", "total_epsilon"]].isna().all()
    assert masked[["recovered", "exact", "extra_rounds", "extra_messages"]].tolist() == [0, 0, 2, 20]
    assert noisy["total_epsilon"] == 0.5
    for row in runs[1:].itertuples():
        alone = gridgossip.run("consensus-ring", defence=row.defence, **shared).privacy_table
        assert row.variance_ratio == pytest.approx(alone["variance_ratio"].min())
        assert row.excess_bits == pytest.approx(alone["excess_bits"].max())
        assert row.accuracy_lost == pytest.approx(row.error - bare["error"])
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert summary["excess_bits_median"].tolist() == pytest.approx(runs["excess_bits"].tolist())


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["ieee30-lossless", "feeder33-free", "ieee14-zones", "zonal57-free", "aggregation-4bus", "pmu9-outage"],
)
def test_every_protocol(name):
    budget = {"params.max_rounds": 300}
    (row,) = gridgossip.sweep(name, {"loss": [0.1]}, seeds=1, **budget).itertuples()
    alone = gridgossip.run(name, loss=0.1, **budget)
    assert (row.status, row.rounds, row.messages) == (alone.status, alone.rounds, alone.messages["sent"])
    assert row.error == pytest.approx(alone.error, rel=1e-6)


def test_the_engine_can_be_varied(tmp_path):
    runs = gridgossip.sweep("consensus-ring", {"engine": "events,fast"}, seeds=1, loss=0.2, out=tmp_path)
    assert list(runs["engine"]) == list(gridgossip.summarize(runs)["engine"]) == ["events", "fast"]
    assert runs["messages"].nunique() == 1
    with pytest.raises(InputError, match=r"at engine=fast: .*fast engine cannot"):
        gridgossip.sweep("consensus-ring", {"engine": "events,fast"}, observer="0")
    with pytest.raises(InputError, match="also set"):
        gridgossip.sweep("consensus-ring", {"engine": "events,fast"}, engine="fast")


def test_a_run_of_fixed_length_is_summarised_and_drawn_to_tolerance(own, caplog):
    runs = gridgossip.sweep(own("Decay"), {"params.step": [0.5, 0.8]}, seeds=2)
    summary = gridgossip.summarize(runs)
    assert list(summary["rounds_median"]) == [40, 40]
    # 0.5^20 and 0.2^9 are the first powers below 1e-6. Two messages of 16 bytes leave in each round.
    names = ["converged_round_median", "converged_messages_median", "converged_bytes_median", "bytes_median"]
    assert summary[names].to_numpy().tolist() == [[20, 40, 640, 1280], [9, 18, 288, 1280]]
    assert summary_columns(summary)["rounds to tol."] == ["20", "9"]
    drawn = {
        axes.get_ylabel(): axes.lines[0].get_ydata().tolist() for axes in gridgossip.plot_sweep(runs).axes
    }
    assert (drawn["Rounds to tolerance"], drawn["Bytes to tolerance"]) == ([20, 9], [640, 288])
    assert (list(runs["warnings"]), caplog.text) == ([""] * 4, "")


def test_a_study_beyond_the_limit_is_refused_before_any_setting_is_set_up():
    with pytest.raises(InputError, match="limit of 10,000,000 runs"):
        gridgossip.sweep("consensus-ring", {"loss": [150, 0]}, seeds=5_000_001)
