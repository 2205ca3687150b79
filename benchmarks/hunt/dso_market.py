"""Small DSO markets, judged by SciPy's SLSQP on an AC flow written here."""

import math

import numpy as np

from benchmarks.hunt._markets import Rng, cheapest, random_faults, random_grid, random_scale
from benchmarks.hunt.tally import Judgement, Trial

RUNS = 300
IMPORT_PRICES = np.array([30.0, 5.0])


def draw(rng: Rng, mw: float | None = None, price: float | None = None) -> Trial:
    """`mw` and `price` replace the drawn scales, and leave the rest of the trial as it is."""
    grid, count = (
        random_grid(rng, 2, base=10, r_over_x=1, loops=int(rng.integers(2))),
        int(rng.integers(1, 4)),
    )
    sites, sizes = (
        rng.integers(1, len(grid.load), count),
        rng.choice([0.005, 0.5]) * rng.uniform(0.5, 1.5, count),
    )
    low, high = np.concatenate([0 * sizes, -sizes / 2]), np.concatenate([sizes, sizes / 2])
    offers = IMPORT_PRICES.repeat(count) * rng.uniform(0.7, 1.3, 2 * count)
    slopes = np.tile(rng.choice([0, 1e-3, 5], count) / sizes, 2)
    mw, price = (given or drawn for given, drawn in [(mw, random_scale(rng)), (price, random_scale(rng))])

    def flow(dispatch):
        return grid.ac_flow(np.eye(len(grid.load))[:, sites] @ (dispatch[:count] + 1j * dispatch[count:]))

    # The limits leave a little room around one dispatch, so there is a solution and they often bind.
    witness = rng.uniform(low, high)
    voltage, currents, _ = flow(witness)
    vmin = abs(voltage).min() - sizes.sum() * rng.choice([3e-4, 0.1])
    rated = int(rng.integers(len(currents)))
    rating = abs(currents[rated]) + sizes.sum() * rng.choice([0.05, 2])

    def cost(dispatch):
        supply = flow(dispatch)[2]
        return dispatch @ (offers + slopes * dispatch / 2) + IMPORT_PRICES @ [supply.real, supply.imag]

    def room(dispatch):
        voltage, currents, _ = flow(dispatch)
        return np.append(100 * (abs(voltage[1:]) - vmin), rating - abs(currents[rated])) / sizes.sum()

    columns = {"bus": sites + 1, "pmax": mw * sizes, "qmin": -mw * sizes / 2, "qmax": mw * sizes / 2}
    for k, kind in enumerate("pq"):
        own = slice(k * count, (k + 1) * count)
        columns |= {f"price_{kind}": price * offers[own], f"slope_{kind}": price / mw * slopes[own]}
    network, heals = random_faults(rng, "DSO-G1", "G1", healed_s=1, period_s=0.01, burst=30)
    scenario = {
        "protocol": "dso-market",
        "seed": int(rng.integers(2**31)),
        "system": {
            "case": grid.case(mw),
            "vmin": vmin,
            "ratings_a": {grid.lines[rated]: mw * rating * 1000 / (math.sqrt(3) * 11)},
            "substation": {"price_p": price * IMPORT_PRICES[0], "price_q": price * IMPORT_PRICES[1]},
            "ders": [{key: column[k].item() for key, column in columns.items()} for k in range(count)],
        },
        "network": network,
        "params": {"max_rounds": 3000} | ({} if heals else {"roll_call": False}),
    }

    def judge(result):
        worth, usual = IMPORT_PRICES.repeat(count) @ high, cost(witness)
        best = cheapest(lambda dispatch: (cost(dispatch) - usual) / worth, room, low, high, witness)
        if best is None:
            return None

        def is_right(answer, share):
            dispatch = np.array([*answer["p"].values(), *answer["q"].values()]) / mw
            return bool(abs(cost(dispatch) - cost(best)) <= share * worth and room(dispatch).min() > -1e-3)

        # A rating is held by a polygon, which may cost 1e-3 of the worth. Other limits are exact.
        sound = bool(result.reference) and is_right(result.reference, 1e-6)
        return Judgement(is_right(result.solution, 1e-3 if room(best)[-1] < 0.02 else 1e-4), sound)

    return Trial(scenario, judge, heals)
