"""The time of an audit of examples/tracking.py on each engine, for fleets of several sizes.

Run it as `python -m benchmarks.audit`, or with the numbers of units after that. Times are CPU time in one
process, without compiling. The audit has its default settings. Above 10 units, only the fast engine is timed.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import gridgossip
from gridgossip.studies.audit import audit

TRACKING = Path(__file__).parents[1] / "examples" / "tracking.toml"


def fleet(count: int) -> dict[str, Any]:
    """The six units of the example, repeated with costs that differ by up to 10%."""
    six, rng = gridgossip.load_scenario(TRACKING).to_dict()["system"]["units"], np.random.default_rng(0)
    units = [six[k % 6] | {"name": f"G{k + 1}"} for k in range(count)]
    for unit in units[6:]:
        unit["a"], unit["b"] = rng.uniform(0.9, 1.1, 2) * (unit["a"], unit["b"])
    return {"units": units, "demand": 50 * count}


def main(counts: list[int]) -> None:
    for count in counts:
        options: dict[str, Any] = {"system": fleet(count), "observer": "G2", "workers": 1, "progress": False}
        fast = audit(TRACKING, engine="fast", **options)
        line = (
            f"{count} units: {fast.recovered} of {len(fast.secrets)} secrets recovered and {fast.excess} "
            f"with excess, in {fast.reruns:,} re-runs and {fast.cpu_s:.1f} s"
        )
        if count <= 10:
            events = audit(TRACKING, engine="events", **options)
            findings = ["recovered", "method", "excess"]
            same = "the same" if fast.table[findings].equals(events.table[findings]) else "OTHER"
            line += f"; events takes {events.cpu_s / fast.cpu_s:.1f} times as long, with {same} findings"
        print(line, flush=True)


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [6, 10, 20])
