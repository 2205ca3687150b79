"""Measures what a sweep adds to its runs, what a second worker gains, and a comparison on each engine.

Run it from the project's root, on Linux: python -m benchmarks.studies
The speed-up is in wall time, so it needs two idle cores.
"""

import argparse
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import Any

import gridgossip

SHORT, LONGER, COMPARED = "consensus-ring", "ieee30-lossy", "ieee30-lossless"
LOSSES = [0.0, 0.05, 0.1, 0.15, 0.2]


def loop(name: str, seeds: int) -> float:
    """Return the CPU time of the same runs in a bare loop, which keeps nothing."""
    scenarios = [gridgossip.load_scenario(name, loss=loss) for loss in LOSSES]
    for scenario in scenarios:
        gridgossip.run(scenario)  # loads the kernels
    started = time.process_time()
    for seed in range(seeds):
        for scenario in scenarios:
            gridgossip.run(replace(scenario, seed=seed))
    return time.process_time() - started


def sweep(seeds: int) -> tuple[float, float, float, float]:
    """Return the CPU time and the peak megabytes of this process, and those of its one worker."""
    study = gridgossip.sweep
    started = time.process_time()
    with tempfile.TemporaryDirectory() as out:
        runs = study(SHORT, {"loss": LOSSES}, seeds=seeds, out=out, workers=1, progress=False)
    assert (runs["status"] == "converged").sum() == seeds * len(LOSSES)
    own, worker = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return (
        time.process_time() - started,
        own.ru_maxrss / 1e3,
        worker.ru_utime + worker.ru_stime,
        worker.ru_maxrss / 1e3,
    )


def afresh(function: Any, *arguments: Any) -> Any:
    """Call a function in a new process, whose peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        return executor.submit(function, *arguments).result()


def overhead(runs: int) -> None:
    """Print the cost of `runs` short runs against a bare loop's, and the memory against a tenth as many."""
    seeds = max(10, runs // len(LOSSES))
    runs, bare_s = seeds * len(LOSSES), afresh(loop, SHORT, seeds)
    _, few_own_mb, _, few_worker_mb = afresh(sweep, seeds // 10)
    own_s, own_mb, worker_s, worker_mb = afresh(sweep, seeds)
    print(f"{runs:,} runs of {SHORT}: a bare loop takes {bare_s:.1f} s of CPU")
    print(f"  the sweep takes {own_s:.1f} s, and its worker {worker_s:.1f} s with its start")
    print(f"  overhead {(own_s + worker_s) / bare_s - 1:.1%}")
    print(
        f"  peak memory {own_mb:.0f} MB, and {worker_mb:.0f} MB in the worker; "
        f"with a tenth of the runs, {few_own_mb:.0f} and {few_worker_mb:.0f} MB"
    )


def speed_up(seconds: float) -> None:
    """Print the wall time with one worker and two, of the sweep function and of its command.

    The first includes the start of the workers. The second adds its own imports, and the report.
    """
    seeds = math.ceil(seconds / (afresh(loop, LONGER, 20) / 20))

    def function(workers: int, out: str) -> None:
        gridgossip.sweep(LONGER, {"loss": LOSSES}, seeds=seeds, workers=workers, out=out)

    def command(workers: int, out: str) -> None:
        options = [f"--seeds={seeds}", f"--vary=loss={','.join(map(str, LOSSES))}", f"--workers={workers}"]
        arguments = [sys.executable, "-m", "gridgossip", "sweep", LONGER, *options, "--out", out]
        subprocess.run(arguments, check=True, capture_output=True)

    gridgossip.sweep(LONGER, {"loss": LOSSES}, seeds=1, workers=1)  # the imports of this process
    print(f"{seeds * len(LOSSES):,} runs of {LONGER}")
    for job in (function, command):
        times = []
        for workers in (1, 2):
            with tempfile.TemporaryDirectory() as out:
                started = time.perf_counter()
                job(workers, out)
                times.append(time.perf_counter() - started)
        one, two = times
        print(
            f"  the {job.__name__}: {one:.1f} s with 1 worker, {two:.1f} s with 2; speed-up {one / two:.2f}"
        )


def compare(engine: str, seeds: int) -> tuple[float, int]:
    """Return the CPU time of a comparison and its worker, less the imports of both, and its count of runs."""

    def timed(*arguments: Any, **options: Any) -> tuple[float, int]:
        started = sum(os.times()[:4])
        table = gridgossip.compare(*arguments, engine=engine, workers=1, progress=False, **options)
        return sum(os.times()[:4]) - started, int(table["runs"].sum())

    timed(COMPARED, seeds=1)  # the imports of this process, and the kernels' cache
    own = gridgossip.load_scenario(COMPARED).protocol
    start_s, _ = timed(COMPARED, own, seeds=1)
    whole_s, runs = timed(COMPARED, vary={"loss": [0, 0.1, 0.3]}, seeds=seeds)
    return whole_s - start_s, runs


def engines(seeds: int) -> None:
    """Print the time of the comparison of every built-in dispatch protocol, on each engine."""
    (fast_s, runs), (events_s, _) = (afresh(compare, engine, seeds) for engine in ("auto", "events"))
    print(f"A comparison of {runs:,} runs of {COMPARED}, imports and drawing aside")
    print(f"  {fast_s:.1f} s of CPU, against {events_s:.1f} s on events; ratio {events_s / fast_s:.1f}")


def main() -> None:
    """Run the parts that are left above 0."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000, help="short runs, for overhead and memory")
    parser.add_argument("--seconds", type=float, default=60, help="the length of the sweep for the speed-up")
    parser.add_argument("--seeds", type=int, default=20, help="the seeds of the comparison")
    arguments = parser.parse_args()
    if arguments.runs:
        overhead(arguments.runs)
    if arguments.seconds:
        speed_up(arguments.seconds)
    if arguments.seeds:
        engines(arguments.seeds)


if __name__ == "__main__":
    main()
