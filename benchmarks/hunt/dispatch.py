"""Economic dispatch with every kind of cost, at any scale of power and money.

Each problem is drawn and solved in ordinary units, and only the scenario is rescaled. The outside solver
tries every choice of sides of the zones. It bisects on the price, and with losses it sweeps over the units,
one at a time, until none moves.
"""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import brentq

import gridgossip
from benchmarks.hunt._networks import draw_network
from benchmarks.hunt.tally import Judgement, Trial

RUNS = 10_000
_BEYOND = 2_000.0  # MW: more than any drawn fleet could take from one unit


@dataclass
class Plant:
    pmin: float
    pmax: float
    a: float = 0.0
    b: float = 0.0
    c: float = 0.0
    cubic: float = 0.0
    exp_scale: float = 0.0
    exp_rate: float = 0.0
    kinks: list[tuple[float, float]] = field(default_factory=list)
    """From each of these outputs on, the marginal cost is so much higher."""
    zones: list[tuple[float, float]] = field(default_factory=list)

    @property
    def straight(self) -> bool:
        return self.a < 1e-9 and not self.cubic and not self.exp_scale

    def cost(self, p: float) -> float:
        steps = sum(rise * max(p - at, 0) for at, rise in self.kinks)
        return (
            ((self.cubic * p + self.a) * p + self.b) * p
            + self.exp_scale * math.exp(self.exp_rate * p)
            + steps
        )

    def ranges(self) -> list[tuple[float, float]]:
        edges = [self.pmin, *(edge for zone in self.zones for edge in zone), min(self.pmax, _BEYOND)]
        return list(zip(edges[::2], edges[1::2], strict=True))

    def best(self, paid: float, bend: float, low: float, high: float) -> float:
        """The P from low to high that minimises cost(P) + bend·P²/2 - paid·P."""
        slope, bend = self.b - paid, bend + 2 * self.a
        for at, rise in self.kinks:
            if slope + bend * at >= 0:
                high = min(high, max(at, low))
                break
            low, slope = max(low, min(at, high)), slope + rise

        def excess(p: float) -> float:
            steep = self.exp_scale * self.exp_rate * math.exp(self.exp_rate * p)
            return slope + (bend + 3 * self.cubic * p) * p + steep

        if excess(low) >= 0:
            return low
        if excess(high) <= 0:
            return high
        return float(brentq(excess, low, high, xtol=1e-13)) if self.cubic or self.exp_scale else -slope / bend

    def row(self, mw: float, money: float) -> dict[str, Any]:
        """The unit in a scenario whose powers are `mw` times as large, and whose costs `money` times."""
        row: dict[str, Any] = {"pmin": self.pmin * mw, "pmax": self.pmax * mw}
        row["zones"] = [[low * mw, high * mw] for low, high in self.zones]
        if self.kinks:
            corners = [self.pmin, *(at for at, _ in self.kinks), self.pmax]
            return row | {"points": [[p * mw, self.cost(p) * money] for p in corners]}
        powers = {"c": 0, "b": 1, "a": 2, "cubic": 3, "exp_scale": 0}
        terms = {key: getattr(self, key) * money / mw**power for key, power in powers.items()}
        return row | terms | {"exp_rate": self.exp_rate / mw}


@dataclass
class Fleet:
    plants: list[Plant]
    demand: float
    B: np.ndarray
    B0: np.ndarray

    def mismatch(self, outputs: np.ndarray) -> float:
        return float(outputs.sum() - outputs @ self.B @ outputs - self.B0 @ outputs - self.demand)

    def cost(self, outputs: np.ndarray) -> float:
        return sum(plant.cost(p) for plant, p in zip(self.plants, outputs.tolist(), strict=True))

    def solve(self) -> list[tuple[float, float, np.ndarray]]:
        """The cost, price and outputs of the optimum for each feasible choice of sides, cheapest first."""
        found = []
        for box in product(*(plant.ranges() for plant in self.plants)):
            low, high = np.array(box).T
            # A unit that is held where the others' limits just balance leaves a mismatch of rounding.
            if self.mismatch(low) <= 1e-12 and self.mismatch(high) >= -1e-12:
                price, outputs = self._solve_box(box, low, high)
                found.append((self.cost(outputs), price, outputs))
        return sorted(found, key=lambda each: each[0])

    def _solve_box(self, box: Any, low: np.ndarray, high: np.ndarray) -> tuple[float, np.ndarray]:
        below, above, outputs = (1e-3, low), (1e16, high), low.tolist()
        while above[0] - below[0] > 1e-12 * above[0]:
            price = math.sqrt(below[0] * above[0])
            self._respond(price, outputs, box)
            if self.mismatch(end := np.array(outputs)) < 0:
                below = price, end
            else:
                above = price, end
        short, over = self.mismatch(below[1]), self.mismatch(above[1])
        part = short / (short - over) if short < min(0, over) else 0
        return above[0], below[1] + part * (above[1] - below[1])

    def _respond(self, price: float, outputs: list[float], box: Any) -> None:
        rows, linear = self.B.tolist(), self.B0.tolist()
        for _ in range(300):
            moved = 0.0
            for k, (plant, row) in enumerate(zip(self.plants, rows, strict=True)):
                others = math.fsum(map(float.__mul__, row, outputs)) - row[k] * outputs[k]
                best = float(plant.best(price * (1 - 2 * others - linear[k]), 2 * price * row[k], *box[k]))
                moved, outputs[k] = max(moved, abs(best - outputs[k])), best
            if moved < 1e-10 or not rows[0][0]:
                return
        raise ArithmeticError("the sweeps did not settle")


def draw_plant(rng: np.random.Generator, lossy: bool, zoned: bool) -> Plant:
    pmin, width = float(rng.choice([0, 0, 10, 25])), float(rng.integers(20, 200))
    plant = Plant(pmin, pmin + width, rng.uniform(0.002, 0.05), rng.uniform(2, 12), rng.choice([0, 500, 1e6]))
    match rng.choice(["quadratic"] * 3 + ["linear", "flat", "cubic", "steep", "piecewise", "tiny", "open"]):
        case "linear":
            plant.a, plant.b = 0.0, float(rng.choice([6, 8, 8, 10]))
        case "flat":
            plant.a, plant.b = 10.0 ** rng.uniform(-14, -5), 8.0
        case "cubic":
            plant.cubic = rng.uniform(1e-6, 1e-4)
        case "steep":
            plant.exp_scale, plant.exp_rate = rng.uniform(0.5, 50), rng.uniform(1, 30) / plant.pmax
        case "piecewise":
            plant.a, plant.b = 0.0, float(rng.choice([4, 6]))
            plant.kinks = [(pmin + part * width, float(rng.choice([2, 4]))) for part in (0.25, 0.5)]
        case "tiny":
            plant.a, plant.b, plant.pmax = 0.0, 8.0, pmin + 0.005
        case "open" if not lossy:
            plant.pmax, zoned = math.inf, False
    if zoned:
        width = plant.pmax - pmin
        plant.zones = [(pmin + 0.3 * width, pmin + rng.uniform(0.35, 0.8) * width)]
    return plant


def draw_fleet(rng: np.random.Generator) -> Fleet:
    count, lossy, zoned = int(rng.integers(2, 7)), rng.random() < 0.35, int(rng.choice([0, 0, 0, 1, 2]))
    plants = [draw_plant(rng, lossy, k < zoned) for k in range(count)]
    if rng.random() < 0.25:
        plants[-1] = plants[0]
    least = sum(plant.pmin for plant in plants)
    most = sum(min(plant.pmax, 400) for plant in plants)
    root = rng.normal(size=(count, count + 3))
    matrix = lossy * 4e-5 / count * (root @ root.T + 2 * np.eye(count))
    linear = lossy * rng.normal(0, 0.003, count)
    part = rng.uniform(0.05, 0.75) if rng.random() < 0.97 else rng.choice([-0.2, 1.2])
    return Fleet(plants, least + part * (most - least), matrix, linear)


def system_of(fleet: Fleet, mw: float, money: float) -> dict[str, Any]:
    system = {"units": [plant.row(mw, money) for plant in fleet.plants], "demand": fleet.demand * mw}
    if fleet.B.any():
        system["losses"] = {"B": (fleet.B / mw).tolist(), "B0": fleet.B0.tolist()}
    return system


def is_optimal(fleet: Fleet, optima: list[Any], outputs: np.ndarray, allowed: float) -> bool:
    """Whether the outputs balance, keep every limit, cost the least, and are right where that is unique."""
    least, price, _ = optima[0]
    pairs = list(zip(fleet.plants, outputs.tolist(), strict=True))
    legal = all(
        any(low - allowed <= p <= high + allowed for low, high in plant.ranges()) for plant, p in pairs
    )
    mismatch = fleet.mismatch(outputs)
    if not legal or abs(mismatch) > allowed:
        return False
    if fleet.cost(outputs) - least - price * mismatch > (len(pairs) * allowed + 1e-9) * max(price, 20):
        return False
    # Straight costs may tie, and then the cost alone decides. Losses break such ties.
    decided = np.array([fleet.B.any() or not plant.straight for plant in fleet.plants])
    equally_cheap = [best for cost, _, best in optima if cost <= least + 1e-6 * price]
    blur = np.array([1e-7 + (2e-12 * price / plant.a if plant.a >= 1e-9 else 0) for plant in fleet.plants])
    return any((abs(outputs - best) <= allowed + blur)[decided].all() for best in equally_cheap)


def draw(rng: np.random.Generator) -> Trial:
    fleet = draw_fleet(rng)
    mw, money = (float(rng.choice(sizes)) for sizes in ([1, 1, 1e-4, 1e-2, 1e3], [1, 1, 1e-4, 100, 1e4]))
    network, heals = draw_network(rng, [f"G{k + 1}" for k in range(len(fleet.plants))], horizon_s=4)
    method = str(rng.choice(["admm", "push-sum", "metropolis"], p=[0.7, 0.25, 0.05]))
    should_converge = heals and method != "metropolis"  # it loses part of the sum with each lost message
    # A budget far below the default keeps a stall cheap, and can only lower the count that converge.
    params = {"method": method, "max_rounds": 500_000 if should_converge else 20_000}
    allowed = min(1e-3 / mw, 1e-4 * sum(plant.pmax - plant.pmin for plant in fleet.plants))

    def judge(result: gridgossip.Result) -> Judgement | None:
        # Without a roll call, a unit that crashes for good stays where it is, in the reference too.
        crashes = [crash.partition("@")[0] for crash in network.get("crash", []) if ".." not in crash]
        held = Fleet(list(fleet.plants), fleet.demand, fleet.B, fleet.B0)
        if crashes and any(fault["kind"] == "crash" and not fault["end_s"] for fault in result.faults):
            for name in crashes if method != "admm" else ():
                k, p = int(name[1:]) - 1, result.solution["dispatch"][name] / mw
                held.plants[k] = Plant(**vars(fleet.plants[k]) | {"pmin": p, "pmax": p, "zones": []})
        try:
            optima = held.solve()
        except ArithmeticError:
            return None
        if not optima or result.reference is None:
            return Judgement(False, not optima and result.reference is None)
        found, reference = (
            np.array(list(answer["dispatch"].values())) / mw for answer in (result.solution, result.reference)
        )
        return Judgement(
            is_optimal(held, optima, found, 1.01 * allowed), is_optimal(held, optima, reference, allowed / 10)
        )

    scenario = {
        "protocol": "lambda-iteration",
        "seed": int(rng.integers(2**31)),
        "system": system_of(fleet, mw, money),
        "network": network,
        "params": params,
    }
    return Trial(scenario, judge, should_converge)
