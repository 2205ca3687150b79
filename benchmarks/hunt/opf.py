"""Tiny random DC optimal power flows in random areas, judged by PYPOWER's `rundcopf`.

PYPOWER gets the case in ordinary units. The product gets it with the money and the power rescaled.
"""

import warnings
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from pypower import idx_brch, idx_bus, idx_gen
from pypower.api import makeBdc, ppoption, rundcopf, totcost

import gridgossip
from benchmarks.hunt.tally import Judgement, Trial

RUNS = 300

Case = dict[str, Any]


def draw(rng: np.random.Generator) -> Trial:
    case = random_case(rng)
    money, power = float(rng.choice([1e-4, 1, 1, 1e3])), float(rng.choice([1e-3, 1, 1, 1]))
    count = int(rng.integers(2, min(4, len(case["bus"])) + 1))
    areas: Any = count
    if rng.random() < 0.3:  # areas need not be connected
        labels = rng.permutation(np.arange(len(case["bus"])) % count)
        areas = {str(k + 1): (np.flatnonzero(labels == k) + 1).tolist() for k in range(count)}
    method = "scaled" if rng.random() < 0.9 else str(rng.choice(["admm", "app", "atc"]))
    scenario = {
        "protocol": "opf",
        "seed": int(rng.integers(2**31)),
        "system": {"case": rescaled(case, money, power), "areas": areas},
        "network": random_faults(rng, count),
        "params": {} if method == "scaled" else {"method": method, "max_rounds": 600},
    }
    return Trial(scenario, partial(judge, case, money, power), heals=method == "scaled")


def random_case(rng: np.random.Generator) -> Case:
    """3 to 8 buses, with taps, shifts, shunts, parallel lines, every kind of cost, and some ratings."""
    count = int(rng.integers(3, 9))
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], (count, 1))
    bus[:, idx_bus.BUS_I], bus[rng.integers(count), idx_bus.BUS_TYPE] = np.arange(1, count + 1), 3
    bus[:, idx_bus.PD] = rng.uniform(10, 120, count) * (rng.random(count) < 0.7)
    bus[-1, idx_bus.PD] += 30
    bus[:, idx_bus.GS] = 3.0 * (rng.random(count) < 0.1)
    load = bus[:, idx_bus.PD].sum()

    ends = [rng.permutation([rng.integers(k), k]) for k in range(1, count)]
    ends += [rng.choice(count, 2, replace=False) for _ in range(rng.integers(count))]
    branch, lines = np.tile([0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, -360, 360.0], (len(ends), 1)), len(ends)
    branch[:, :2] = np.array(ends) + 1
    branch[:, idx_brch.BR_X] = 10 ** rng.uniform(-2, -0.4, lines)
    branch[:, idx_brch.BR_R] = branch[:, idx_brch.BR_X] * rng.uniform(0, 0.4, lines)
    branch[:, idx_brch.RATE_A] = load * rng.uniform(0.15, 0.7, lines) * (rng.random(lines) < 0.5)
    branch[:, idx_brch.TAP] = rng.uniform(0.9, 1.1, lines) * (rng.random(lines) < 0.2)
    branch[:, idx_brch.SHIFT] = rng.uniform(-3, 3, lines) * (rng.random(lines) < 0.1)

    units = int(rng.integers(2, 6))
    gen = np.zeros((units, 21))
    gen[:, idx_gen.GEN_BUS] = rng.integers(1, count + 1, units)
    gen[:, [idx_gen.VG, idx_gen.MBASE, idx_gen.GEN_STATUS]] = 1, 100, 1
    gen[:, idx_gen.PMAX] = load / units * rng.uniform(0.9, 3, units)
    gen[:, idx_gen.PMIN] = gen[:, idx_gen.PMAX] * rng.choice([0, 0, 0.2, -0.2], units)
    costs = np.array([_random_cost(rng, *row[[idx_gen.PMIN, idx_gen.PMAX]]) for row in gen])
    return {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch, "gencost": costs}


def _random_cost(rng: np.random.Generator, low: float, high: float) -> list[float]:
    kind, constant = rng.choice(["quadratic", "quadratic", "linear", "piecewise"]), rng.choice([0, 500, 1e6])
    if kind == "piecewise":
        outputs = np.linspace(low, high, 4)
        costs = constant + np.cumsum([0, *np.sort(rng.uniform(10, 60, 3)) * np.diff(outputs)])
        return [1, 0, 0, 4, *np.column_stack([outputs, costs]).ravel()]
    square = 10 ** rng.uniform(-3, -0.5) * (kind == "quadratic")
    return [2, 0, 0, 3, square, rng.uniform(10, 50), constant, 0, 0, 0, 0, 0]


def rescaled(case: Case, money: float, power: float = 1.0) -> Case:
    """The same problem with every price times `money`, and every MW times `power`."""
    case = deepcopy(case)
    case["bus"][:, [idx_bus.PD, idx_bus.GS]] *= power
    case["gen"][:, [idx_gen.PMIN, idx_gen.PMAX]] *= power
    case["branch"][:, [idx_brch.RATE_A, idx_brch.BR_R, idx_brch.BR_X]] *= power, 1 / power, 1 / power
    for row in case["gencost"]:
        if row[0] == 1:
            row[4:] *= np.resize([power, money * power], len(row) - 4)
        else:
            row[4:7] *= money / power, money, money * power
    return case


def random_faults(rng: np.random.Generator, areas: int) -> dict[str, Any]:
    """They all heal."""
    network: dict[str, Any] = {"loss": float(rng.choice([0, 0.1, 0.3]))}
    if rng.random() < 0.4:
        network |= {"delay": float(rng.uniform(0, 0.02)), "jitter": 0.02}
    if rng.random() < 0.25:
        network |= {"burst_start": 0.02, "burst_length": 8, "duplicate": 0.1, "reorder": 0.1}
    if rng.random() < 0.2:
        network["drift"] = 0.05
    for kind in ("crash", "partition"):
        if rng.random() < 0.25:
            start = rng.uniform(0, 0.6)
            network[kind] = [f"{rng.integers(areas) + 1}@{start:.3f}..{start + rng.uniform(0.05, 3):.3f}"]
    return network


def judge(case: Case, money: float, power: float, result: gridgossip.Result) -> Judgement | None:
    """PYPOWER cannot prove that there is no solution, so its failure counts as agreeing with `infeasible`."""
    options = ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_GRADTOL=1e-9, PDIPM_COMPTOL=1e-9, PDIPM_COSTTOL=1e-12)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        best = rundcopf(deepcopy(case), options)
    if result.reference is None:
        return Judgement(solution_right=False, reference_right=not best["success"])
    if not best["success"]:
        return None
    least = totcost(case["gencost"], best["gen"][:, idx_gen.PG]).sum()
    stake = abs(least - totcost(case["gencost"], np.zeros(len(case["gen"]))).sum())

    def is_right(answer: dict[str, Any], accuracy: float) -> bool:
        dispatch = np.array(list(answer["dispatch"].values())) / power
        costs = np.array([totcost(case["gencost"], dispatch).sum(), answer["cost"] / money / power])
        # Each bus may be out of balance by the accuracy, and a flow may carry all of that.
        slack_mw = accuracy * case["baseMVA"] * (len(case["bus"]) + 1)
        return bool(
            abs(costs - least).max() <= 1.01 * accuracy * stake and _breach_mw(case, dispatch) <= slack_mw
        )

    return Judgement(is_right(result.solution, 1e-4), is_right(result.reference, 1e-6))


def _breach_mw(case: Case, dispatch: np.ndarray) -> float:
    base, bus, branch, gen = case["baseMVA"], case["bus"].copy(), case["branch"].copy(), case["gen"]
    bus[:, idx_bus.BUS_I] -= 1
    branch[:, :2] -= 1
    into_buses, into_lines, bus_shift, line_shift = makeBdc(base, bus, branch)
    surplus = np.bincount(gen[:, idx_gen.GEN_BUS].astype(int) - 1, dispatch, len(bus))
    surplus -= bus[:, idx_bus.PD] + bus[:, idx_bus.GS]
    angles = np.linalg.lstsq(into_buses.toarray(), surplus / base - bus_shift, rcond=1e-10)[0]
    ratings = branch[:, idx_brch.RATE_A]
    overloads = (abs(into_lines @ angles + line_shift) * base - ratings)[ratings > 0]
    return max(
        abs(surplus.sum()), *overloads, *(dispatch - gen[:, idx_gen.PMAX]), *(gen[:, idx_gen.PMIN] - dispatch)
    )
