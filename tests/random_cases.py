"""Seeded random graphs, faults and fleets for the property tests."""

import networkx as nx
import numpy as np


def random_graph(rng, names):
    """A random tree with a few more edges."""
    edges = {(names[rng.integers(k)], names[k]) for k in range(1, len(names))}
    for _ in range(rng.integers(len(names) + 1) if len(names) > 2 else 0):
        edges.add(tuple(names[k] for k in sorted(rng.choice(len(names), 2, replace=False))))
    return [list(edge) for edge in sorted(edges)]


def random_span(rng, horizon_s):
    start = rng.uniform(0, horizon_s)
    # Half of the faults fall on a tick, where the order of events matters most.
    digits = rng.choice([2, 4])
    return f"@{start:.{digits}f}..{start + rng.uniform(0.02, horizon_s):.{digits}f}"


def random_network(rng, names, horizon_s=2.0):
    """A `[network]` table whose faults all heal."""
    graph = random_graph(rng, names)
    network = {"graph": graph, "loss": rng.choice([0, 0.1, 0.3]), "delay": rng.choice([0, 0.01, 0.025])}
    if rng.random() < 0.6:
        network |= {"jitter": 0.015, "distribution": rng.choice(["uniform", "exponential", "lognormal"])}
    if rng.random() < 0.3:
        network |= {"burst_start": 0.02, "burst_length": 4, "duplicate": 0.1, "reorder": 0.1}
    if rng.random() < 0.2:
        network |= {"mean_uptime": 20, "mean_downtime": 0.3}
    if rng.random() < 0.5:
        network["cut"] = [
            rng.choice(["-", ">"]).join(graph[rng.integers(len(graph))]) + random_span(rng, horizon_s)
        ]
    if rng.random() < 0.4:
        network["crash"] = [rng.choice(names) + random_span(rng, horizon_s)]
    if rng.random() < 0.4:
        network["partition"] = [",".join(names[: len(names) // 2]) + random_span(rng, horizon_s)]
    if rng.random() < 0.3:
        network["links"] = {"-".join(graph[0]): {"delay": 0.07, "loss": 0.4}}
    return {key: value.item() if isinstance(value, np.generic) else value for key, value in network.items()}


def random_consensus(seed, **params):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 10))
    values = rng.normal(0, 10.0 ** rng.integers(-3, 5), (n, rng.choice([1, 3])))
    network = random_network(rng, [str(k) for k in range(n)], horizon_s=0.8)
    return {
        "protocol": "consensus",
        "seed": seed,
        "system": {"values": values},
        "network": network,
        "params": params,
    }


def random_unit(rng, kinds):
    pmin = float(rng.choice([0, 10, 25]))
    pmax = pmin + float(rng.integers(20, 200))
    unit = {"pmin": pmin, "pmax": pmax, "a": rng.uniform(0.002, 0.05), "b": rng.uniform(2, 12)}
    match rng.choice(kinds):
        case "linear":
            unit |= {"a": 0.0, "b": float(rng.choice([6, 8, 8, 10]))}
        case "cubic":
            unit["cubic"] = rng.uniform(1e-6, 1e-4)
        case "exponential":
            unit |= {"exp_scale": rng.uniform(5, 50), "exp_rate": rng.uniform(0.005, 0.02)}
        case "piecewise":
            outputs = np.linspace(pmin, pmax, 4)
            costs = np.cumsum([0, *np.sort(rng.choice([4.0, 6, 8, 10, 12], 3)) * np.diff(outputs)])
            unit = {"pmin": pmin, "pmax": pmax, "points": np.column_stack([outputs, costs]).tolist()}
        case "zoned":
            unit["zones"] = [
                [pmin + share * (pmax - pmin) for share in zone] for zone in ((0.2, 0.4), (0.6, 0.7))
            ]
    return unit


def random_dispatch(
    seed, kinds=("quadratic", "linear", "cubic", "exponential", "piecewise", "zoned"), **params
):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 8))
    units = [random_unit(rng, kinds) for _ in range(n)]
    low, high = (sum(unit[key] for unit in units) for key in ("pmin", "pmax"))
    system = {"units": units, "demand": low + rng.uniform(0.1, 0.85) * (high - low)}
    if rng.random() < 0.6:
        root = rng.normal(0, 1, (n, n + 2))
        system["losses"] = {"B": root @ root.T * 1e-4 / n, "B0": rng.normal(0, 0.003, n), "B00": 0.1}
    network = random_network(rng, [f"G{k + 1}" for k in range(n)], horizon_s=5)
    return {
        "protocol": "lambda-iteration",
        "seed": seed,
        "system": system,
        "network": network,
        "params": params,
    }


def metropolis_matrix(graph):
    nodes = sorted(graph)
    weights = np.zeros((len(nodes), len(nodes)))
    for u, v in nx.Graph(graph).edges:
        weights[u, v] = weights[v, u] = 1 / (1 + max(graph.degree[u], graph.degree[v]))
    return weights + np.diag(1 - weights.sum(axis=1))


def outcome(result):
    """All of a result that a seed fixes."""
    return {key: value for key, value in result.to_dict().items() if key not in ("cpu_s", "engine")}
