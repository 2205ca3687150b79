"""The state of the feeder and its prices, laid out for the result."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridgossip.arrays import Floats, Phasors
from gridgossip.grid.feeder.flow import Flow
from gridgossip.grid.feeder.limits import amperes_per_unit
from gridgossip.grid.feeder.linear import PRICE_PARTS, LinearModel
from gridgossip.grid.feeder.problem import Operator

_TRACED = ("voltage_pu", "loss_p", "congestion_p", "voltage_p", "loss_q", "congestion_q", "voltage_q")
_TRACED_BUSES = 150


def bus_columns(model: LinearModel, weights: Phasors, flow: Flow | None) -> dict[str, Any]:
    """Each bus's true voltage, and its two prices with their four parts. No flow means a collapse."""
    parts = model.price_parts(weights)
    named = {"price": parts.sum(axis=0), **dict(zip(PRICE_PARTS, parts, strict=True))}
    return (
        {"voltage_pu": _voltages(model, flow)}
        | {f"{name}_p": part.real for name, part in named.items()}
        | {f"{name}_q": part.imag for name, part in named.items()}
    )


def _voltages(model: LinearModel, flow: Flow | None) -> Floats:
    return np.abs(flow.voltage) if flow else np.full(len(model.flow.voltage), np.nan)


def line_columns(operator: Operator, flow: Flow | None) -> dict[str, Any]:
    """Each branch's true current at its more loaded end, in the amperes of its `from` bus."""
    grid, ratings = operator.feeder.grid, operator.limits.ratings
    amperes = amperes_per_unit(grid)[grid.index(grid.branches.from_bus)]
    currents = abs(flow.currents).max(axis=0) if flow else np.full(len(ratings), np.nan)
    return {
        "from_bus": grid.branches.from_bus,
        "to_bus": grid.branches.to_bus,
        "current_a": currents * amperes,
        "rating_a": ratings * amperes,
        "loading": np.where(np.isfinite(ratings), currents / ratings, np.nan),
    }


def multipliers(model: LinearModel, weights: Phasors) -> dict[str, float]:
    """What one more p.u. of room would save, in $/h, for each limit that is charged for."""
    limits = model.operator.limits
    charges = weights[limits.reading]
    # An upper and a lower limit share one reading, and pull it in opposite directions.
    outward = limits.sign * (charges.conj() * model.flow.readings[limits.reading]).real > 0
    charged: dict[str, float] = {}
    for limit in np.flatnonzero((abs(charges) > 1e-6) & (outward | (limits.reading >= len(limits.vmin)))):
        name = limits.name(int(limit))
        charged[name] = charged.get(name, 0.0) + float(abs(charges[limit]))
    return charged


class BusTrace:
    """Names the bus columns for the trace, as `loss_p.18`. On a large feeder the DERs' buses come first."""

    def __init__(self, operator: Operator) -> None:
        numbers = operator.feeder.grid.buses.number
        preferred = dict.fromkeys([*operator.sites.tolist(), *range(len(numbers))])
        self._chosen = np.sort(list(preferred)[:_TRACED_BUSES])
        by_bus = [f"{key}.{bus}" for key in _TRACED for bus in numbers[self._chosen].tolist()]
        self._names = ["energy_p", "energy_q", *by_bus]

    def series(self, model: LinearModel, weights: Phasors, flow: Flow | None) -> Iterator[tuple[str, float]]:
        parts = model.price_parts(weights)
        energy, rest = complex(parts[0, 0]), parts[1:]
        by_bus = np.concatenate([_voltages(model, flow)[None], rest.real, rest.imag]).take(self._chosen, 1)
        return zip(self._names, [energy.real, energy.imag, *by_bus.ravel().tolist()], strict=True)
