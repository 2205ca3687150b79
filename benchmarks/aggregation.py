"""A day of rolling dispatch on case118, with 10 aggregators of 30 DERs and 3 critical lines.

Run as `python -m benchmarks.aggregation`.
"""

import time
from typing import Any

import numpy as np

import gridgossip
from gridgossip.networks.randomness import stream

INTERVALS, AGGREGATORS, DERS = 288, 10, 30
LIMITS = {"8-9": 300, "38-65": 80, "89-92": 120}


def day() -> dict[str, Any]:
    """Each aggregator's DERs lie anywhere on the grid, at prices around the generators' own."""
    rng = stream(0, "benchmark")
    ders = [
        {
            "aggregator": f"A{1 + k // DERS}",
            "bus": int(rng.integers(1, 119)),
            "price": rng.uniform(20, 45),
            "pmax": rng.uniform(1, 5),
        }
        for k in range(AGGREGATORS * DERS)
    ]
    hours = np.arange(INTERVALS) / 12
    loads = 0.9 - 0.2 * np.cos(2 * np.pi * (hours - 4) / 24) + rng.normal(0, 0.005, INTERVALS)
    system = {"case": "case118", "ders": ders, "limits": LIMITS, "critical": list(LIMITS)}
    return {"protocol": "aggregation", "system": system | {"load_factors": loads.tolist()}}


def main() -> None:
    gridgossip.run("aggregation-4bus", params={"intervals": 1})  # imports and compiles
    for bid in ("exact", "factors"):
        started = time.process_time()
        result = gridgossip.run(day(), params={"bid": bid})
        total_s, intervals = time.process_time() - started, result.solution["intervals"]
        binding = [
            sum(abs(best["flows"][line]) > limit - 1e-4 for best in result.reference["intervals"])
            for line, limit in LIMITS.items()
        ]
        print(
            f"{bid}: {result.status} in {total_s:.1f} s of CPU, {result.cpu_s:.1f} s of it simulating; "
            f"{result.messages['sent']:,} messages, {result.details.get('queries', 0):,} queries\n"
            f"  largest gap {max(abs(interval['gap']) for interval in intervals):.2g} $/h, "
            f"largest overload {max(interval['overload'] for interval in intervals):.2g} MW; "
            f"the lines bind in {binding} intervals"
        )


if __name__ == "__main__":
    main()
