"""Averages and maxima at any scale and offset, judged in exact fractions."""

from fractions import Fraction

import numpy as np

import gridgossip
from benchmarks.hunt._networks import draw_network
from benchmarks.hunt.tally import Judgement, Trial

RUNS = 10_000


def draw(rng: np.random.Generator) -> Trial:
    count, entries = int(rng.integers(2, 13)), int(rng.choice([1, 1, 3]))
    spreads = 10.0 ** rng.integers(-6, 7, entries)
    offsets = spreads * rng.choice([0, 0, 1e3, -1e6], entries)
    values = offsets + spreads * rng.normal(size=(count, entries))
    names = [str(k) for k in range(count)]
    network, heals = draw_network(rng, names, horizon_s=0.8)
    method = str(rng.choice(["admm", "push-sum", "metropolis", "gossip"], p=[0.55, 0.35, 0.05, 0.05]))
    operation = "max" if rng.random() < 0.1 else "average"
    params = {"method": method, "operation": operation}
    exact = method in ("admm", "push-sum")  # the others lose part of the sum with each lost message
    if not (heals and exact):
        params |= {"max_rounds": 5_000}

    def judge(result: gridgossip.Result) -> Judgement:
        # Without a roll call, the survivors of a lasting crash are judged on their own values.
        gone = {crash.partition("@")[0] for crash in network.get("crash", []) if ".." not in crash}
        judged = list(result.reference["estimates"])
        if set(judged) not in (set(names), set(names) - gone):
            return Judgement(False, False)
        own = values[[int(name) for name in judged]]
        mean = [float(sum(map(Fraction, column)) / len(column)) for column in own.T.tolist()]
        answer = own.max(axis=0) if operation == "max" else np.array(mean)
        rounding = 1e-14 * abs(values).max(axis=0)
        allowed = np.minimum(1e-6 * abs(values).max(), 1e-4 * np.ptp(values, axis=0)) + rounding

        def within(estimates: dict[str, object], limit: np.ndarray) -> bool:
            found = np.array([estimates[name] for name in judged], float).reshape(len(judged), -1)
            return bool((abs(found - answer) <= limit).all())

        return Judgement(
            within(result.solution["estimates"], allowed), within(result.reference["estimates"], rounding)
        )

    scenario = {
        "protocol": "consensus",
        "seed": int(rng.integers(2**31)),
        "system": {"values": (values[:, 0] if entries == 1 else values).tolist()},
        "network": network,
        "params": params,
    }
    return Trial(scenario, judge, heals and exact)
