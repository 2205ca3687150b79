"""Clears random markets with the default settings: 24 small ones, then 200 DERs on large feeders.

Run it from the project's root, with the `cases` extra: python -m benchmarks.dso_market
"""

import resource
import time
from typing import Any

import numpy as np

import gridgossip
from gridgossip.grid.feeder.limits import amperes_per_unit
from gridgossip.inputs.case import load_case
from gridgossip.networks.randomness import stream
from gridgossip.protocols.dso_market.system import DsoSystem

STEEP, FLAT = (1.0, 10.0), (1e-4, 1.0)


def random_market(case: str, count: int, slopes: tuple[float, float], seed: int) -> dict[str, Any]:
    """A scenario whose DERs could serve most of the load, at prices either side of the substation's.

    Every line is rated. The ratings and the voltage band leave a little room around one random dispatch,
    so the market has a solution and many of its limits bind.
    """
    rng, grid = stream(seed, "market", case, count), load_case(case)
    sizes = rng.uniform(0.5, 1.5, count) * 0.8 * abs(grid.buses.load_mw).sum() / count
    slope_p, slope_q = np.exp(rng.uniform(*np.log(slopes), (2, count)))
    columns = {
        "bus": rng.choice(grid.buses.number[1:], count, replace=False),
        "pmax": sizes,
        "qmin": -sizes / 2,
        "qmax": sizes / 2,
        "price_p": rng.uniform(7, 13, count),
        "price_q": rng.uniform(2, 4, count),
        "slope_p": slope_p,
        "slope_q": slope_q,
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    system = {
        "case": case,
        "ders": [dict(zip(columns, row, strict=True)) for row in rows],
        "substation": {"voltage": 1, "price_p": 10, "price_q": 3, "slope_p": slopes[0], "slope_q": slopes[0]},
    }
    market = DsoSystem.model_validate(system)
    fleet = market.fleet()
    flow = market.operator().flow(rng.uniform(fleet.low / 2, fleet.high))
    branches, voltages = grid.branches, abs(flow.voltage)
    currents = abs(flow.currents).max(axis=0) * rng.uniform(1.05, 1.5, len(branches)) + sizes.mean() / 20
    amperes = currents * amperes_per_unit(grid)[grid.index(branches.from_bus)]
    lines = [f"{start}-{end}" for start, end in zip(branches.from_bus, branches.to_bus, strict=True)]
    limits = {
        "vmin": voltages.min() - 0.002,
        "vmax": voltages.max() + 0.002,
        "ratings_a": dict(zip(lines, amperes.tolist(), strict=True)),
    }
    return {"protocol": "dso-market", "seed": seed, "system": system | limits}


def small_markets() -> list[tuple[str, int, tuple[float, float], int]]:
    """The arguments of `random_market` for 24 markets of 10 to 50 DERs."""
    return [
        (case, count, slopes, seed)
        for slopes in (STEEP, FLAT)
        for case in ("case69", "case141")
        for seed, count in enumerate((10, 18, 26, 34, 42, 50))
    ]


def clear(case: str, count: int, slopes: tuple[float, float], seed: int) -> None:
    scenario, started = random_market(case, count, slopes, seed), time.process_time()
    result = gridgossip.run(scenario)
    seconds, gap = time.process_time() - started, result.solution["cost"] / result.reference["cost"] - 1
    print(
        f"{case:13} {count:4} {slopes[0]:6g} to {slopes[1]:<3g} {result.status:10} {result.rounds:6} "
        f"{len(result.details['multipliers']):7} {gap:9.4%} {result.solution['ac_violation']:9.0e} "
        f"{result.cpu_s:8.1f} {seconds:8.1f}"
    )


def main() -> None:
    """Print a row for each market. The total adds the set-up, the AC optimum and the result to the market."""
    print("case          DERs slopes        status     rounds binding  cost gap violation market s  total s")
    for market in small_markets():
        clear(*market)
    for case in ("case533mt_hi", "case1197"):
        for slopes in (STEEP, FLAT):
            clear(case, 200, slopes, 0)
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
