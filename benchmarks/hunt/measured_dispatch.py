"""Small measured dispatches, judged by SciPy's SLSQP on DC and AC flows written here."""

import numpy as np

from benchmarks.hunt._markets import Rng, random_faults, random_market, random_scale
from benchmarks.hunt.tally import Judgement, Trial

RUNS = 300


def draw(rng: Rng, mw: float | None = None, price: float | None = None) -> Trial:
    """`mw` and `price` replace the drawn scales, and leave the rest of the trial as it is."""
    units, ac = int(rng.integers(2, 4)), bool(rng.random() < 0.4)
    market = random_market(rng, units, ders=0, ac=ac)
    mw, price = (given or drawn for given, drawn in [(mw, random_scale(rng)), (price, random_scale(rng))])
    network, heals = random_faults(rng, "G2-ISO", "PMU2", healed_s=4, period_s=1 / 30, burst=2)
    mode, wrong = str(rng.choice(["measured", "model"], p=[0.75, 0.25])), str(rng.choice(market.grid.lines))
    scenario = {
        "protocol": "measured-dispatch",
        "seed": int(rng.integers(2**31)),
        "system": market.system(units, mw, price) | {"model_errors": {wrong: rng.uniform(0.7, 1.5)}},
        "network": network,
        "params": {
            "mode": mode,
            "physics": "ac" if ac else "dc",
            "fluctuation": 0.3 * mw,
            "interval": 2,
            "duration": 16,
            "window": 61,
        },
    }

    def judge(result):
        if (best := market.optimum()) is None:
            return None

        def is_right(answer, share):
            return market.is_right(np.array(list(answer["dispatch"].values())) / mw, best, share)

        reference = result.reference
        priced = bool(reference) and all(
            abs(
                reference["lmp"][str(market.bus[k] + 1)] / price - market.price[k] - market.slope[k] * best[k]
            )
            < 0.01
            for k in np.flatnonzero((best > 0.01) & (best < market.pmax - 0.01))
        )
        return Judgement(
            is_right(result.solution, 1e-3 if ac else 1e-4), priced and is_right(reference, 1e-5)
        )

    return Trial(scenario, judge, heals and mode == "measured")
