"""How time and memory grow with agents and rounds, and what a short run costs in imports and compiling.

    python -m benchmarks.scaling

Each run has a process of its own, so that its peak memory is its own. Unix only.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import Any, NamedTuple

IMPORTS = "import mesa, numba, scipy.optimize, matplotlib"
REPEATS = 5
FIRST_RUNS = [
    "ieee30-lossy --delay 20ms --jitter 10ms --loss 0.2 --cut G1-G2@1s..5s",
    "consensus-ring",
    "consensus-ring --set network.burst_start=0.01",
]


class Usage(NamedTuple):
    ns_per_message: float
    other_s: float  # set-up, the reference, the spectral figures and the result
    peak_mb: float


def consensus(agents: int, rounds: int | None, engine: str = "fast") -> Usage:
    """The throughput job at another size. With no `rounds`, the defaults: admm and its stop rule."""
    params = {"method": "metropolis", "rounds": rounds} if rounds else {}
    job = {"system": {"agents": agents}, "params": params, "engine": engine}
    printed = subprocess.check_output([sys.executable, "-m", "benchmarks.scaling", json.dumps(job)])
    return Usage(*json.loads(printed))


def measure(job: dict[str, Any]) -> Usage:
    import gridgossip

    network = {"graph": "regular:4", "loss": 0.1, "delay": "20ms"}
    gridgossip.run("consensus-ring", **network, **job | {"system": {"agents": 10}})  # loads the loop
    started = time.process_time()
    result = gridgossip.run("consensus-ring", **network, **job)
    other_s = time.process_time() - started - result.cpu_s
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Usage(1e9 * result.cpu_s / result.messages["delivered"], other_s, peak_mb)


def cpu_s(*arguments: str, **environment: str) -> float:
    started = os.times()
    subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment
    )
    return sum(os.times()[2:4]) - sum(started[2:4])


def cold_starts() -> None:
    """Each command in turn, from an empty cache. Each time is the least of three."""
    times: dict[str, list[tuple[float, float]]] = {command: [] for command in FIRST_RUNS}
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            for command, pairs in times.items():
                run = partial(cpu_s, "-m", "gridgossip", "run", *command.split(), NUMBA_CACHE_DIR=cache)
                pairs.append((run(), run()))
    print(f"\n{'':100}{'cold s':>8}{'warm s':>8}{'ratio':>7}")
    for command, pairs in times.items():
        cold, warm = map(min, zip(*pairs, strict=True))
        print(f"{command:100}{cold:8.1f}{warm:8.1f}{cold / warm:7.1f}")


def compare(title: str, small: tuple[Any, ...], large: tuple[Any, ...]) -> None:
    print(f"\n{title:44}{'ns/message':>12}{'other CPU s':>13}{'peak MB':>9}")
    usages = [consensus(*job) for job in (small, large)]
    for (agents, rounds, *_), usage in zip((small, large), usages, strict=True):
        label = f"{agents:,} agents, " + (f"{rounds:,} rounds" if rounds else "stop rule")
        print("  {:42}{:12,.1f}{:13.2f}{:9,.0f}".format(label, *usage))
    print("  {:42}{:12.2f}{:13.2f}{:9.2f}".format("ratio", *(b / a for a, b in zip(*usages, strict=True))))


def main() -> None:
    compare("Ten times the agents", (10_000, 1000), (100_000, 1000))
    compare("The same with admm", (10_000, None), (100_000, None))
    compare("Ten times the rounds, fast", (1000, 20_000), (1000, 200_000))
    compare("Ten times the rounds, events", (20, 5000, "events"), (20, 50_000, "events"))
    commands = [("-m", "gridgossip", "run", "ieee30-lossy", "--loss", "0.2"), ("-c", IMPORTS)]
    times = [[cpu_s(*command) for command in commands] for _ in range(REPEATS)]
    run, imports = map(min, zip(*times, strict=True))
    print(f"\nrun ieee30-lossy --loss 0.2: {run:.2f} s\n{IMPORTS}: {imports:.2f} s")
    print(f"ratio {run / imports:.2f}")
    cold_starts()


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(json.loads(sys.argv[1]))))
    else:
        main()
