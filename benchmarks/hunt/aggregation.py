"""Small aggregation markets, judged by SciPy's SLSQP on a DC flow written here."""

import numpy as np

from benchmarks.hunt._markets import Rng, random_faults, random_market, random_scale
from benchmarks.hunt.tally import Judgement, Trial

RUNS = 300


def draw(rng: Rng, mw: float | None = None, price: float | None = None) -> Trial:
    """`mw` and `price` replace the drawn scales, and leave the rest of the trial as it is."""
    units = int(rng.integers(2, 4))
    market = random_market(rng, units, ders=int(rng.integers(1, 4)), ac=False)
    mw, price = (given or drawn for given, drawn in [(mw, random_scale(rng)), (price, random_scale(rng))])
    ders = [
        {"aggregator": f"A{k % 2}", "bus": int(bus) + 1, "price": price * offer, "pmax": mw * pmax}
        for k, (bus, offer, pmax) in enumerate(
            zip(market.bus[units:], market.price[units:], market.pmax[units:], strict=True)
        )
    ]
    network, heals = random_faults(rng, "A0-ISO", "G2", healed_s=1500, period_s=1, burst=2)
    params = [{}, {}, {"max_bid_rows": 0}, {"bid": "factors"}][rng.integers(4)]
    scenario = {
        "protocol": "aggregation",
        "seed": int(rng.integers(2**31)),
        "system": market.system(units, mw, price) | {"ders": ders},
        "network": network | {"period": 1},
        "params": params | {"intervals": 16},
    }

    def judge(result):
        if (best := market.optimum()) is None:
            return None

        def is_right(answer):
            outputs = np.array(list(answer["dispatch"].values())) / mw
            # Drawn prices never tie, so each DER's output is unique, however small.
            in_place = abs(outputs - best)[units:].max() <= 1e-2 * market.pmax[units:].sum()
            return bool(in_place and market.is_right(outputs, best, 1e-4))

        return Judgement(is_right(result.solution), bool(result.reference) and is_right(result.reference))

    return Trial(scenario, judge, heals and "bid" not in params)
