"""A condition of the grid and its market as named numbers, for the solution, the reference and the trace."""

from typing import Any

import numpy as np

from gridgossip.grid.case import Floats
from gridgossip.grid.dynamics.rest import Condition
from gridgossip.protocols.zonal.layout import Layout


class Readings:
    def __init__(self, layout: Layout) -> None:
        self._model, self._market = layout.model, layout.market
        self._buses, self._producers, self._ties = layout.names, layout.producer_names, layout.tie_names
        self._members = [np.flatnonzero(layout.market.cell == k) for k in range(len(layout.market.cells))]

    def of(self, condition: Condition) -> dict[str, Any]:
        model, market, (point, prices, output, kappa) = self._model, self._market, condition
        if market.threshold is not None:
            kappa = kappa / np.exp(np.log(kappa).mean())  # their common scale drifts, and means nothing
        return {
            # The median, so that a bus that has crashed or is cut off does not move its cell's price.
            "prices": _named(market.cells, np.array([np.median(prices[buses]) for buses in self._members])),
            "frequency_deviation": float(abs(point.state[model.frequencies]).max()),
            "tie_flows": _named(self._ties, market.ties.flows(point.phasors) + 0.0),
            "kappa": _named(market.cells, kappa),
            "losses": float(point.loss_share.sum()),
            "generation": _named(self._producers, output),
            "voltages": _named(self._buses, point.state[model.voltages]),
        }

    def over_time(self, condition: Condition) -> dict[str, Any]:
        """Adds each cell's frequency with its sign, as the mean of its producers' by inertia."""
        model, cells, state = self._model, self._market.cells, condition.point.state
        cell = self._market.cell[model.producers]
        momentum, inertia = (
            np.bincount(cell, model.inertia * x, len(cells)) for x in (state[model.frequencies], 1)
        )
        return self.of(condition) | {
            "frequency": {cells[k]: float(momentum[k] / inertia[k]) for k in np.flatnonzero(inertia)},
            "lowest_voltage": float(state[model.voltages].min()),
            "highest_voltage": float(state[model.voltages].max()),
        }


def _named(names: list[str] | tuple[str, ...], values: Floats) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))
