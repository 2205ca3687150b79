"""The record of a run over time, thinned so that its size does not grow with the run's length."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 2000


class Sample(NamedTuple):
    round: int
    time_s: float
    error: float
    sent: int


Series = dict[str, float]


class Trace:
    """Sees every sample, and keeps every `stride`-th. When full, it drops every other row."""

    def __init__(self, tolerance: float, most: int = MAX_ROWS) -> None:
        self._tolerance, self._most = tolerance, most
        self._rows: list[tuple[Sample, tuple[str, ...], np.ndarray]] = []
        self._seen, self._stride = 0, 1
        self._keys: tuple[str, ...] = ()
        self._settled: Sample | None = None
        self._last_outside = -1

    def add(self, sample: Sample, series: Callable[[], Series]) -> None:
        if not sample.error <= self._tolerance:
            self._settled, self._last_outside = None, sample.round
        elif self._settled is None:
            self._settled = sample
        if self._seen % self._stride == 0:
            self._rows.append(self._row(sample, series()))
            if len(self._rows) == self._most:
                del self._rows[1::2]
                self._stride *= 2
        self._seen += 1

    def convergence(self, last: Sample, sampled: bool) -> dict[str, Any]:
        """When the error came within tolerance for good, and the factor by which it fell each round."""
        settled = (self._settled or last) if last.error <= self._tolerance else None
        return {
            "round": settled.round if settled else None,
            "time_s": settled.time_s if settled else None,
            "resolution": (max(1, settled.round - self._last_outside) if sampled else 1) if settled else None,
            "rate": self._rate(),
        }

    def table(self, last: Sample, series: Series) -> "pd.DataFrame":
        """The rows kept, and the present."""
        import pandas as pd

        rows = [row for row in self._rows if row[0].time_s < last.time_s] + [self._row(last, series)]
        columns = {
            key: k
            for k, key in enumerate(dict.fromkeys(key for keys in {r[1]: 0 for r in rows} for key in keys))
        }
        values = np.full((len(rows), len(columns)), math.nan)
        places = {keys: [columns[key] for key in keys] for keys in {row[1] for row in rows}}
        for k, (_, keys, numbers) in enumerate(rows):
            values[k, places[keys]] = numbers
        samples = pd.DataFrame([row[0] for row in rows])
        return pd.concat([samples, pd.DataFrame(values, columns=list(columns))], axis=1)

    def _row(self, sample: Sample, series: Series) -> tuple[Sample, tuple[str, ...], np.ndarray]:
        if (keys := tuple(series)) != self._keys:
            self._keys = keys  # rows share one tuple of names
        return sample, self._keys, np.fromiter(series.values(), float, len(series))

    def _rate(self) -> float | None:
        """Fit the second half of the error's fall or rise, where one mode rules. None if it levels off."""
        rounds, errors = np.array([(row[0].round, row[0].error) for row in self._rows]).reshape(-1, 2).T
        if len(errors) < 4 or not np.isfinite(errors).all():
            return None
        # An error that has all but vanished ends on a floor of rounding, which is left out.
        floor = 100 * max(errors.min(), 1e-15 * errors.max())
        end = rounds[np.argmax(errors <= floor)] if errors[0] > 1e4 * floor else rounds[-1]
        fitted = (end / 2 <= rounds) & (rounds <= end) & (errors > 0)
        if len(set(rounds[fitted])) < 3:
            return None
        slope = np.polyfit(rounds[fitted], np.log(errors[fitted]), 1)[0]
        return float(np.exp(slope)) if abs(slope) * end / 2 > math.log(2) else None
