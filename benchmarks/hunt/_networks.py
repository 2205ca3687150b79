"""Random graphs and faults, for the hunts whose agents average."""

from typing import Any

import numpy as np


def draw_network(rng: np.random.Generator, names: list[str], horizon_s: float) -> tuple[dict[str, Any], bool]:
    """A `[network]` table whose outages begin within the horizon, and whether every fault in it heals."""
    edges = {(names[rng.integers(k)], names[k]) for k in range(1, len(names))}
    for _ in range(rng.integers(2 * len(names)) if len(names) > 2 else 0):
        first, second = sorted(rng.choice(len(names), 2, replace=False))
        edges.add((names[first], names[second]))
    graph = [list(edge) for edge in sorted(edges)]
    network: dict[str, Any] = {"graph": graph}

    def one_of(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    def link() -> str:
        return str(one_of("-", ">").join(one_of(*graph)))

    def during(lasting: bool) -> str:
        start = one_of(0.0, rng.uniform(0, horizon_s), rng.uniform(0, horizon_s))
        return f"@{start:.3f}" + ("" if lasting else f"..{start + rng.uniform(0.02, horizon_s):.3f}")

    if rng.random() < 0.5:
        network["loss"] = rng.uniform(0, 0.4)
    if rng.random() < 0.4:
        network["delay"] = one_of(0.005, 0.01, 0.025)
    if rng.random() < 0.3:
        network |= {"jitter": 0.015, "distribution": one_of("uniform", "exponential", "lognormal")}
    if rng.random() < 0.25:
        length = one_of(4, 15, 40)
        network |= {"burst_start": rng.uniform(0.02, 0.15) / length, "burst_length": length}
    if rng.random() < 0.15:
        network |= {"duplicate": 0.1, "reorder": 0.1}
    if rng.random() < 0.15:
        network |= {"mean_uptime": one_of(2, 5, 20), "mean_downtime": one_of(0.1, 0.4)}
    outages = {
        "cut": link,
        "crash": lambda: one_of(*names),
        "partition": lambda: ",".join(names[: rng.integers(1, len(names))]),
    }
    for kind, target in outages.items():
        if rng.random() < 0.25:
            network[kind] = [target() + during(lasting=False)]
    heals = rng.random() < 0.85
    if not heals:
        kind = one_of(*outages)
        network.setdefault(kind, []).append(outages[kind]() + during(lasting=True))
    return network, heals
