import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from pandas.testing import assert_frame_equal

import gridgossip
from gridgossip import InputError
from gridgossip.studies import cluster

VARY, SEEDS = {"loss": "0,0.3", "delay": "0,20ms"}, 60
COMMAND = [
    "-m",
    "gridgossip",
    "sweep",
    "s.toml",
    *(f"--vary={k}={v}" for k, v in VARY.items()),
    "--seeds",
    SEEDS,
]

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def wait_for(process, condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def rows_in(folder):
    file = folder / "runs.csv"
    return file.read_bytes().split(b"\n")[1:-1] if file.exists() else []


def assert_same(folder, expected):
    runs = gridgossip.load_sweep(folder).runs
    assert_frame_equal(runs.drop(columns="cpu_s"), expected.drop(columns="cpu_s"), check_exact=True)


@pytest.fixture
def expected(tmp_path):
    """The rows from one worker, of a scenario that has a file of its own."""
    (tmp_path / "s.toml").write_text('protocol = "consensus"\n[system]\nvalues = "values.csv"')
    (tmp_path / "values.csv").write_text("\n".join(str(k**2) for k in range(30)))
    runs = gridgossip.sweep(tmp_path / "s.toml", VARY, seeds=SEEDS, workers=1)
    assert set(runs["status"]) == {"converged"}
    return runs


def test_a_run_that_raises_is_recorded_and_can_be_retried(own, pool, tmp_path, caplog):
    scenario = own("Mishaps", marker=str(tmp_path / "marker"))
    vary = {"params.mishap": ["raise", "raise once", "print", "threads"]}
    runs = gridgossip.sweep(scenario, vary, seeds=1, out=tmp_path)
    assert list(runs["status"]) == ["failed", "failed", "converged", "failed"]
    assert runs["reason"][0].startswith('RuntimeError: =first line second, "line" (in details, line ')
    assert runs["reason"][3].startswith("RuntimeError: 1 1 ")
    assert "3 of 4 runs gave no verdict" in caplog.text
    assert_frame_equal(gridgossip.sweep(scenario, vary, seeds=1, out=tmp_path), runs)
    assert gridgossip.sweep(scenario, vary, seeds=1, out=tmp_path, retry=True)["status"][1] == "converged"
    assert pool.submitted == 4 + 3


@pytest.mark.parametrize("workers", [0, -1, 1.5, 10**6])
def test_bad_count_of_workers(workers):
    with pytest.raises(InputError, match="workers"):
        gridgossip.sweep("consensus-ring", workers=workers)


@posix
@pytest.mark.slow
def test_a_hang_or_a_death_costs_one_run(own, tmp_path):
    scenario = own("Mishaps", marker=str(tmp_path / "marker"))
    vary = {"params.mishap": ["die once", "die", "hang", "none"]}
    runs = gridgossip.sweep(scenario, vary, seeds=1, workers=1, timeout="2s")
    assert list(runs["status"]) == ["converged", "failed", "timeout", "converged"]
    assert "2 attempts, with signal 9" in runs["reason"][1]
    assert "more than 2 s" in runs["reason"][2]


@posix
@pytest.mark.slow
def test_two_workers_an_interruption_and_a_kill_give_the_rows_of_one(expected, start, tmp_path):
    out = tmp_path / "out"
    command = [*COMMAND, "--workers", 2, "--out", out]

    first = start(*command, cwd=tmp_path, start_new_session=True)
    wait_for(first, lambda: len(rows_in(out)) >= 20)
    os.killpg(first.pid, signal.SIGINT)  # as a terminal sends it
    said = first.communicate()[1]
    assert first.returncode == 130
    assert "the same command resumes" in said
    assert "Traceback" not in said

    second = start(*command, cwd=tmp_path)
    wait_for(second, lambda: len(rows_in(out)) >= 100)
    second.send_signal(signal.SIGSTOP)
    with pytest.raises(InputError, match="another process"):
        gridgossip.sweep(tmp_path / "s.toml", VARY, seeds=SEEDS, out=out)
    second.kill()
    second.communicate(timeout=60)  # its workers share this pipe, so they have ended too
    before = rows_in(out)
    assert len(before) < len(expected)

    assert start(*command, cwd=tmp_path).wait() == 0
    assert_same(out, expected)
    assert set(before) < set(rows_in(out))  # with their timings, so none was run again


@posix
@pytest.mark.slow
def test_a_script_needs_no_guard_and_a_busy_worker_dies_with_it(start, tmp_path):
    (tmp_path / "script.py").write_text(
        "import multiprocessing, gridgossip\n"
        "from tests.studies.own_protocols import Mishaps\n"
        "multiprocessing.set_start_method('spawn', force=True)\n"
        "class Mine(Mishaps): pass\n"
        "params = {'mishap': 'hang', 'marker': 'marker'}\n"
        "scenario = {'protocol': Mine, 'system': {'values': [1, 1]}, 'params': params}\n"
        "gridgossip.sweep(scenario, seeds=1, out='out')\n"
    )
    script = start("script.py", cwd=tmp_path)
    wait_for(script, (tmp_path / "marker").exists)
    script.kill()
    assert "Traceback" not in script.communicate(timeout=60)[1]


@posix
@pytest.mark.slow
def test_dask_gives_the_same_rows_though_a_worker_is_killed(expected, own, start, tmp_path):
    distributed, psutil = map(pytest.importorskip, ("distributed", "psutil"))
    (elsewhere := tmp_path / "elsewhere").mkdir()
    record, out = elsewhere / "scheduler.json", tmp_path / "out"
    quiet = {"stderr": subprocess.DEVNULL, "cwd": elsewhere}
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = start("-m", "dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", record, **quiet)
    wait_for(scheduler, lambda: record.exists() and record.read_text().endswith("}"))
    address = json.loads(record.read_text())["address"]
    alone = ["--no-nanny", "--nthreads", 1, "--local-directory", elsewhere]
    workers = [start("-m", "dask", "worker", address, *loopback, *alone, "--name", k, **quiet) for k in "ab"]

    with distributed.Client(address) as client:
        client.wait_for_workers(2, timeout=240)
        sockets = [s for p in (scheduler, *workers) for s in psutil.Process(p.pid).net_connections()]
        assert {s.laddr.ip for s in sockets} == {"127.0.0.1"}
        sweep = start(*COMMAND, "--scheduler", address, "--out", out, cwd=tmp_path)
        wait_for(sweep, lambda: rows_in(out))
        (tmp_path / "values.csv").unlink()
        wait_for(sweep, lambda: len(rows_in(out)) >= 40)
        assert all(client.processing().values())
        workers[0].kill()
        assert len(rows_in(out)) < len(expected)
        assert sweep.wait(240) == 0
        assert_same(out, expected)
        assert len(client.nthreads()) == 1

        borrowed = gridgossip.sweep(own("DelayedConsensus"), seeds=2, scheduler=client)
        assert list(borrowed["status"]) == ["converged"] * 2
        assert client.status == "running"

    orphan = start(
        *COMMAND[:3], "consensus-ring", "--seeds", 10**5, "--scheduler", address, "--out", out / "2"
    )
    wait_for(orphan, lambda: rows_in(out / "2"))
    scheduler.kill()
    assert "error: lost the scheduler" in orphan.communicate(timeout=120)[1]


@pytest.mark.slow
def test_an_entry_of_the_path_that_is_no_string_is_ignored(own, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])
    assert list(gridgossip.sweep(own("DelayedConsensus"), seeds=1, workers=1)["status"]) == ["converged"]


def test_a_cluster_on_another_python_is_refused_before_it_unpacks_a_task(monkeypatch):
    here = cluster._software()
    monkeypatch.setattr(cluster, "sys", SimpleNamespace(version_info=(3, 99, 0)))
    with pytest.raises(InputError, match=r"a worker has .* on Python 3\.99\. Install the same"):
        cluster.run_task(here, b"bytecode of another version")


def test_the_manual_keeps_every_http_server_of_dask_on_loopback():
    manual = (Path(__file__).parents[2] / "docs/guides/studies.md").read_text(encoding="utf-8")
    commands = re.findall(r"^dask (?:scheduler|worker) .*", manual, re.MULTILINE)
    assert len(commands) >= 2
    assert [command for command in commands if "--dashboard-address 127.0.0.1:0" not in command] == []
