"""A condition of the grid and its market as named numbers, for the solution, the reference and the trace."""

from statistics import median
from typing import Any

import numpy as np

from gridgossip.grid.dynamics.equilibrium import Condition
from gridgossip.protocols.base import TRACED_PER_KEY
from gridgossip.protocols.zonal.layout import Layout


class Readings:
    def __init__(self, layout: Layout) -> None:
        self._model, self._market = model, market = layout.model, layout.market
        cells = np.arange(len(market.cells))
        self._members = [np.flatnonzero(market.cell == k) for k in cells]
        inertia = (market.cell[model.producers] == cells[:, None]) * model.inertia
        producing = inertia.any(axis=1)
        self._centres_of_inertia = inertia[producing] / inertia[producing].sum(axis=1, keepdims=True)
        self._names = {
            "prices": market.cells,
            "tie_flows": layout.tie_names,
            "kappa": market.cells,
            "generation": layout.producer_names,
            "voltages": layout.names,
            "frequency": [market.cells[k] for k in cells[producing]],
        }
        self._traced = {
            key: [f"{key}.{name}" for name in names[:TRACED_PER_KEY]] for key, names in self._names.items()
        }

    def of(self, condition: Condition) -> dict[str, Any]:
        return {
            key: dict(zip(self._names[key], value, strict=True)) if key in self._names else value
            for key, value in self._values(condition).items()
        }

    def over_time(self, condition: Condition) -> dict[str, float]:
        """A row of the trace. It adds each cell's frequency with its sign, and the range of voltages."""
        values, row = self._values(condition), dict[str, float]()
        values["frequency"] = self._centres_of_inertia @ condition.point.state[self._model.frequencies]
        values["lowest_voltage"], values["highest_voltage"] = min(values["voltages"]), max(values["voltages"])
        for key, value in values.items():
            row.update(zip(self._traced[key], value, strict=False) if key in self._traced else [(key, value)])
        return row

    def _values(self, condition: Condition) -> dict[str, Any]:
        model, market, (point, prices, output, kappa) = self._model, self._market, condition
        if market.threshold is not None:
            kappa = kappa / np.exp(np.log(kappa).mean())  # their common scale drifts, and means nothing
        return {
            # The median, so that a bus that has crashed or is cut off does not move its cell's price.
            "prices": [median(prices[buses].tolist()) for buses in self._members],
            "frequency_deviation": float(abs(point.state[model.frequencies]).max()),
            "tie_flows": (market.ties.flows(point.phasors) + 0.0).tolist(),  # an open line has no -0.0
            "kappa": kappa.tolist(),
            "losses": float(point.loss_share.sum()),
            "generation": output.tolist(),
            "voltages": point.state[model.voltages].tolist(),
        }
