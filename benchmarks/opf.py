"""Optimal power flow by areas: rounds on the standard cases and under faults, and the cost of a large one.

Run it from the project's root, with the extras `ac` and `cases`: python -m benchmarks.opf [TABLE ...]
"""

import argparse
import resource
import time
from collections import Counter
from typing import Any

import gridgossip
from gridgossip.grid.opf.central import solve_centrally

AREAS = (2, 3, 5, 8)
SEEDS = range(10)
# A message that takes up to 40 ms is read from 0 to 3 rounds late.
FAULTS: dict[str, dict[str, Any]] = {
    "10% lost": {"loss": 0.1},
    "30% lost, late": {"loss": 0.3, "jitter": "40ms"},
}


def scenario(case: str, areas: int, **params: Any) -> dict[str, Any]:
    return {"protocol": "opf", "system": {"case": case, "areas": areas}, "params": params}


def ending(result: gridgossip.Result) -> str:
    return str(result.rounds) if result.status == "converged" else f"{result.status} at {result.rounds}"


def rounds_by_areas(model: str, cases: list[str]) -> None:
    print(f"{model.upper()}: the round in which the areas stop, for {AREAS} areas, and the largest error")
    for case in cases:
        results = [gridgossip.run(scenario(case, areas, model=model)) for areas in AREAS]
        cells = "".join(f"{ending(result):>20}" for result in results)
        print(f"{case:8}{cells}{max(result.error or 0 for result in results):10.1e}", flush=True)


def dc() -> None:
    rounds_by_areas("dc", ["case14", "case30", "case39", "case57", "case118", "case300"])


def ac() -> None:
    rounds_by_areas("ac", ["case14", "case30", "case57", "case118"])


def faults() -> None:
    """The built-in scenarios on 10 seeds."""
    runs = [(name, "scaled", fault) for name in ("opf118-dc", "opf30-ac") for fault in FAULTS]
    for name, method, fault in [*runs, ("opf118-dc", "admm", "10% lost")]:
        results = [
            gridgossip.run(name, params={"method": method}, seed=seed, **FAULTS[fault]) for seed in SEEDS
        ]
        rounds, gaps = [r.rounds for r in results], [abs(r.details["cost_gap"]) for r in results]
        print(
            f"{name:10}{method:7}{fault:15}{dict(Counter(result.status for result in results))}, "
            f"{min(rounds)} to {max(rounds)} rounds, cost gap {min(gaps):.1e} to {max(gaps):.1e}",
            flush=True,
        )


def large(case: str = "case1354pegase", areas: int = 8) -> None:
    """DC, beside the central solve. Memory is the process's peak, so this table comes first."""

    def peak_mb() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    gridgossip.run(scenario("case9", 2))  # loads the libraries
    grid, idle_mb, started = gridgossip.load_case(case), peak_mb(), time.process_time()
    solve_centrally(grid, "dc")
    central_s, central_mb = time.process_time() - started, peak_mb()
    result = gridgossip.run(scenario(case, areas))
    print(
        f"{case} in {areas} areas, with {len(result.solution['tie_flow'])} ties: {result.status} in "
        f"{result.rounds} rounds, error {result.error:.1e}, {result.messages['bytes'] / 1e6:.1f} MB sent\n"
        f"  central {central_s:6.2f} CPU s, peak {central_mb:.0f} MB, from {idle_mb:.0f} MB before it\n"
        f"  areas   {result.cpu_s:6.2f} CPU s ({result.cpu_s / central_s:.0f} times), peak {peak_mb():.0f} MB"
    )


TABLES = {table.__name__: table for table in (large, dc, ac, faults)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.opf", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(TABLES)}; by default all")
    chosen = parser.parse_args().tables or TABLES
    for name in set(chosen) - TABLES.keys():
        parser.error(f"there is no table {name!r}. Choose from {', '.join(TABLES)}.")
    for name in TABLES:
        if name in chosen:
            TABLES[name]()
