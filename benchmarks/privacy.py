"""The time to measure what one observer learns of a large consensus, and to refuse one that is too large.

Run it as `python -m benchmarks.privacy`. All times are CPU time, after a small run has loaded the kernels.
"""

import time
from typing import Any

from gridgossip import InputError, Simulation

AGENTS, ROUNDS, GRAPH = 1000, 300, "small-world:4"


def consensus(agents: int, method: str, **overrides: Any) -> Simulation:
    scenario = {"protocol": "consensus", "system": {"agents": agents}, "network": {"graph": GRAPH}}
    return Simulation(scenario, params={"method": method, "rounds": ROUNDS}, **overrides)


def main() -> None:
    print(f"{AGENTS:,} agents on {GRAPH}, {ROUNDS} rounds, observer 0")
    for method in ("metropolis", "admm"):
        consensus(10, method, observer="0").run()
        unobserved_s = consensus(AGENTS, method).run().cpu_s
        started = time.process_time()
        result = consensus(
            AGENTS, method, observer="0", privacy={"prior": {"mean": 50, "deviation": 29}}
        ).run()
        total_s, left = time.process_time() - started, result.privacy_table["variance_ratio"]
        run_s, recovered = result.cpu_s, result.privacy["recovered"]
        print(
            f"{method}: the analysis took {total_s - run_s:.1f} s. The run took {run_s:.1f} s, or "
            f"{run_s / unobserved_s:.2f} times the same run unobserved. "
            f"Recovered {recovered} of {len(left)}; median variance left {left.median():.3f}."
        )
    started = time.process_time()
    try:
        consensus(10 * AGENTS, "metropolis", observer="0")
    except InputError as error:
        print(f"{10 * AGENTS:,} agents, after {time.process_time() - started:.1f} s: {error}")


if __name__ == "__main__":
    main()
