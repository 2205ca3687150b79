"""The verdict of a consensus in which the mean cannot be had: the honest must agree within their inputs."""

from typing import Any

import numpy as np

from gridgossip.arrays import Floats

_ROUNDING = 1e-12


class Hull:
    """From the least to the greatest honest input, for each entry. Values go by round, entry and agent."""

    def __init__(self, inputs: Floats) -> None:
        self._low, self._high, self._mean = inputs.min(axis=0), inputs.max(axis=0), inputs.mean(axis=0)
        self._slack = _ROUNDING * abs(inputs).max(axis=0)
        self._kept = True

    def errors(self, values: Floats) -> Floats:
        """By round and entry, the larger of the spread and the distance outside. It notes any excursion."""
        low, high = values.min(axis=2), values.max(axis=2)
        outside = np.maximum(self._low - low, high - self._high)
        self._kept &= bool((outside <= self._slack).all())
        return np.asarray(np.maximum(high - low, outside))

    def agent_errors(self, values: Floats) -> Floats:
        """Each one's distance from the point of the hull that is nearest to their median."""
        return np.asarray(abs(values - np.median(values, axis=2).clip(self._low, self._high)[:, :, None]))

    def details(self, present: Floats) -> dict[str, Any]:
        def plain(by_entry: Floats) -> Any:
            return by_entry.tolist() if len(by_entry) > 1 else by_entry[0].tolist()

        self.errors(present)
        return {
            "hull": plain(np.column_stack([self._low, self._high])),
            "inside_hull": self._kept,
            "spread": plain(np.ptp(present[0], axis=1)),
            "shift": plain(present[0].mean(axis=1) - self._mean),
        }
