"""Measures dual-admm on a large fleet that follows a day's load: python -m benchmarks.load_profile"""

import time

import numpy as np

import gridgossip

ROWS, ROUNDS_PER_ROW, ROUNDS_AFTER = 96, 30, 300


def scenario(count: int) -> dict:
    """Seeded units on a random 4-regular graph. The demand swings by a fifth about half their capacity."""
    rng = np.random.default_rng(0)
    costs = zip(rng.uniform(0.02, 0.05, count), rng.uniform(2, 4, count), strict=True)
    demands = 50 * count * (1 + 0.2 * np.sin(2 * np.pi * np.arange(ROWS) / ROWS))
    return {
        "protocol": "dual-admm",
        "system": {
            "units": [{"a": a, "b": b, "pmin": 10, "pmax": 100} for a, b in costs],
            "profile": [{"at": k * ROUNDS_PER_ROW / 100, "demand": mw} for k, mw in enumerate(demands)],
        },
        "network": {"graph": "regular:4"},
        "params": {"rounds": ROWS * ROUNDS_PER_ROW + ROUNDS_AFTER},
    }


def per_message_ns(count: int) -> float:
    """The CPU time of all the rounds, with their scoring and the central solutions, but not of the set-up."""
    simulation = gridgossip.Simulation(scenario(count), engine="fast")
    started = time.process_time()
    result = simulation.run()
    seconds, sent = time.process_time() - started, result.messages["sent"]
    assert result.status == "converged", result.reason
    print(f"{count:,} units: {sent:,} messages in {seconds:.1f} s, {1e9 * seconds / sent:.0f} ns each")
    return 1e9 * seconds / sent


if __name__ == "__main__":
    small, large = per_message_ns(1000), per_message_ns(10_000)
    print(f"ratio {large / small:.2f}")
