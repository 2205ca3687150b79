"""Runs of a fixed length, whose values, rounds and message counts no release may change.

`python tests/released/fixed_runs.py`, run on a release, prints the `fixed_runs.json` that is kept for it.
"""

import json
from itertools import product

import gridgossip

NETWORKS = {
    "perfect": {},
    "lossy": {"loss": 0.3, "delay": "15ms", "jitter": "30ms"},
    "bursts": {"burst_start": 0.05, "burst_length": 4, "duplicate": 0.2, "reorder": 0.2},
    "lognormal": {"jitter": "10ms", "distribution": "lognormal", "quantum": 0.01},
    "outages": {"loss": 0.1, "cut": ["1-2@50ms..150ms"], "crash": ["4@100ms..200ms"]},
}


def consensus(method, network, **params):
    return {
        "protocol": "consensus",
        "seed": 3,
        "system": {"values": params.pop("values", [3.0, 14.0, 15.0, 92.0, 65.0, 35.0, 89.0])},
        "network": network,
        "params": {"method": method, "rounds": 40} | params,
    }


SCENARIOS = {
    f"{method} {name}": consensus(method, network)
    for method, (name, network) in product(("admm", "metropolis", "push-sum", "gossip"), NETWORKS.items())
} | {
    "directed": consensus("push-sum", NETWORKS["lossy"] | {"directed": True}),
    "vectors": consensus("admm", NETWORKS["lossy"], values=[[k, k * k, -1.0] for k in range(5)]),
    "maximum": consensus("admm", NETWORKS["lossy"], operation="max", rounds=5),
    "lockstep": consensus("metropolis", NETWORKS["lossy"], timing="lockstep"),
    "drift": consensus("push-sum", {"drift": 0.05, "loss": 0.1}),
    "nested": {
        "extends": "ieee30-lossless",
        "network": {"loss": 0.1},
        "params": {
            "method": "metropolis",
            "rounds": 60,
            "search": "bisection",
            "bracket": [0, 20],
            "steps": 12,
        },
    },
}


def figures(name, engine):
    result = gridgossip.run(SCENARIOS[name], engine=engine)
    return {
        "rounds": result.rounds,
        "messages": {key: count for key, count in result.messages.items() if key != "bytes"},
        "values": result.table["solution"].tolist(),
    }


if __name__ == "__main__":
    rows = (f"{json.dumps(name)}: {json.dumps(figures(name, 'events'))}" for name in SCENARIOS)
    print("{" + ",\n".join(rows) + "}")
