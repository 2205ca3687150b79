"""What a wrong dispatch costs, and what a liar gains by it. All money is at the true costs."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.grid.dispatch_problem import Problem


def harm(problem: Problem, outputs: Floats, best: Mapping[str, Any] | None) -> Floats:
    """For each row of outputs, cost − best cost − best price × mismatch, in $/h.

    Without the last term a shortfall would look like a saving. It is NaN if `best` lacks either figure.
    """
    cost, price = ((best or {}).get(key) for key in ("cost", "price"))
    if cost is None or price is None:
        return np.full(len(outputs), math.nan)
    excess: Floats = problem.fleet.costs(outputs) - cost - price * problem.mismatches(outputs)
    return excess.clip(0.0)


def cost_of_lying(
    problem: Problem, outputs: Floats, prices: list[float], best: Mapping[str, Any], liars: Collection[int]
) -> dict[str, Any]:
    """The `harm`, and each liar's `gain`: its profit at the mean of `prices`, less that at the optimum."""
    price, gains = sum(prices) / len(prices) if prices else math.nan, {}
    with np.errstate(invalid="ignore", over="ignore"):
        for k in sorted(liars):
            unit, output = problem.units[k], float(outputs[k])
            due = best["dispatch"][unit.name]
            gains[unit.name] = price * output - unit.cost(output) - (best["price"] * due - unit.cost(due))
        return {"harm": float(harm(problem, outputs[None], best)[0]), "gain": gains}
