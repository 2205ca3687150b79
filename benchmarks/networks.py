"""What a backbone, a trace, a switching graph and a lie cost, and how the reading of a trace scales.

    python -m benchmarks.networks

The job is Metropolis averaging by 1,000 agents on a random 4-regular graph, timed whole, with its set-up.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

import gridgossip
from gridgossip.inputs.traces import read_trace

AGENTS, ROUTERS, ROUNDS = 1000, 200, 20_000
RNG = np.random.default_rng(0)


def cpu_s(job: Callable[[], object], repeats: int = 3) -> float:
    spent = []
    for _ in range(repeats):
        started = time.process_time()
        job()
        spent.append(time.process_time() - started)
    return min(spent)


def run(**network: Any) -> None:
    scenario = {"protocol": "consensus", "system": {"agents": AGENTS}, "network": {"graph": "regular:4"}}
    gridgossip.run(scenario, engine="fast", params={"method": "metropolis", "rounds": ROUNDS}, **network)


def backbone() -> dict[str, Any]:
    """Routers scattered over a continent, each joined to those near it."""
    graph = nx.random_geometric_graph(ROUTERS, 0.14, seed=1)
    for own in graph.nodes.values():
        east, north = own.pop("pos")
        own.update(Longitude=25 * east, Latitude=40 + 15 * north)
    return {"backbone": graph, "sites": {str(k): str(RNG.integers(ROUTERS)) for k in range(AGENTS)}}


def main() -> None:
    lossy = {"delay": "20ms", "loss": 0.1}
    jobs = {
        "plain links": lossy,
        f"a backbone of {ROUTERS} routers": lossy | backbone(),
        "a graph that switches every 5 ticks": lossy
        | {"switching": {"every": "50ms", "graphs": ["regular:4", "ring"]}},
        "a trace of 10,000 rows": {
            "trace": np.where(RNG.random(10_000) < 0.1, np.nan, RNG.uniform(0, 0.03, 10_000))
        },
        "a liar": lossy | {"lie": "3 bias=1"},
    }
    spent = {name: cpu_s(partial(run, **network)) for name, network in jobs.items()}
    for name, seconds in spent.items():
        print(f"{name:38} {seconds:6.2f} s, {spent['plain links'] / seconds:4.2f} of the speed")

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "trace.csv")
        for rows in (10_000, 100_000, 1_000_000):
            table = np.column_stack([np.arange(rows) / 100, RNG.uniform(5, 50, rows)])
            np.savetxt(file, table, "%.3f", ",", header="time,delay (ms)", comments="")
            seconds = cpu_s(partial(read_trace, file), repeats=1)
            print(f"reading {rows:>9,} rows: {seconds:6.2f} s, {1e6 * seconds / rows:4.1f} µs a row")


if __name__ == "__main__":
    main()
