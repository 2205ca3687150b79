"""The record of a run over time: its error, its effort and the numbers of its solution."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gridgossip.analysis.thinning import Rows, ThinnedTable, stacked
from gridgossip.arrays import Floats

MAX_ROWS = 2000
RECENT_ROWS = 1200

_BATCH = 256  # single samples that wait to be added together
_VISIBLE = 0.01  # of a column's whole range


class Sample(NamedTuple):
    round: int
    time_s: float
    error: float
    sent: int
    bytes: int


ERROR = Sample._fields.index("error")
EXTREMES = ("error_min", "error_max")
GENERAL_COLUMNS = (*Sample._fields, *EXTREMES)
"""Those of every trace. The protocol's own follow."""
REFERENCE = "reference"
"""Where the problem changes, the column `reference.price` holds what `price` should be, and so on."""

Series = Mapping[str, float]


class Trace:
    """Sees every sample, and keeps at most `MAX_ROWS` of them. `recent` are kept whole, to show a cycle."""

    def __init__(self, tolerance: float, recent: int = RECENT_ROWS) -> None:
        self._most_recent = recent
        self._tolerance = tolerance
        self._table = ThinnedTable(MAX_ROWS)
        self._columns: dict[str, int] = {}
        self._waiting: list[tuple[float, ...]] = []
        self._waiting_keys: tuple[str, ...] = ()
        self._recent: deque[Floats] = deque()
        self._last_time_s = -math.inf
        self._settled: Sample | None = None
        self._last_outside = -1
        self._changed = False
        self._thinned: Rows | None = None

    def add(self, sample: Sample, series: Callable[[], Series], always: bool = False) -> None:
        """Add one sample. Its series is only read if its row can be kept, or `always`, for the extremes."""
        seen = self._table.seen + len(self._waiting)
        if always or self._table.keeps(seen, seen + 1):
            numbers = series()
            if (keys := tuple(numbers)) != self._waiting_keys:
                self._flush()
                self._waiting_keys = keys
            self._waiting.append((*sample, *numbers.values()))
        else:
            self._waiting.append(sample)
        self._last_time_s = sample.time_s
        if len(self._waiting) == _BATCH:
            self._flush()

    def extend(self, samples: Floats, keys: Sequence[str], series: Floats) -> None:
        """Add many samples: a row of the fields of `Sample`, and a row of the series, for each."""
        self._flush()
        self._take(np.hstack([samples, series]), keys)
        self._last_time_s = _sample(samples[-1]).time_s

    def note_change(self) -> None:
        """The problem has changed. A load that cycles is no cycle of the agents, and no one rate fits."""
        self._flush()
        self._recent, self._changed = deque(rows[-1:] for rows in list(self._recent)[-1:]), True

    def ending_in(self, last: Sample, series: Callable[[], Series]) -> Self:
        """A copy that ends in the present. The run may go on from this one."""
        self._flush()
        ended = copy(self)
        ended._table, ended._columns, ended._recent = (
            self._table.copy(),
            dict(self._columns),
            copy(self._recent),
        )
        ended._waiting = []
        if last.time_s > self._last_time_s:
            ended.add(last, series, always=True)
            ended._flush()
        return ended

    def convergence(self, last: Sample, sampled: bool) -> dict[str, Any]:
        """When the error came within tolerance for good, and the factor by which it fell each round."""
        settled = (self._settled or last) if last.error <= self._tolerance else None
        return {
            "round": settled and settled.round,
            "time_s": settled and settled.time_s,
            "messages": settled and settled.sent,
            "bytes": settled and settled.bytes,
            "resolution": settled and (max(1, settled.round - self._last_outside) if sampled else 1),
            "rate": None if self._changed else _rate(self._rows().values, self._tolerance),
        }

    def table(self) -> pd.DataFrame:
        """The rows kept."""
        rows, first = self._rows(), len(Sample._fields)
        general = sample_columns(rows.values)
        general |= zip(EXTREMES, (rows.lows[:, ERROR], rows.highs[:, ERROR]), strict=True)
        # A protocol's own series keeps its name, should it be one of ours.
        general = {name: column for name, column in general.items() if name not in self._columns}
        return side_by_side(general, list(self._columns), rows.values[:, first:])

    def swings(self) -> dict[str, tuple[list[float], list[float]]]:
        """The extremes up to each row, of the columns whose line through the rows alone would hide some."""
        rows = self._rows()
        names = [*Sample._fields, *self._columns]
        return {names[k]: (rows.lows[:, k].tolist(), rows.highs[:, k].tolist()) for k in _swinging(rows)}

    def recent(self) -> tuple[list[str], Floats]:
        """The names and the latest rows, with none left out, of the fields of `Sample` and the series."""
        self._flush()
        return [*Sample._fields, *self._columns], stacked([*self._recent])[-self._most_recent :]

    def _rows(self) -> Rows:
        if self._thinned is None:
            self._thinned = self._table.rows()
        return self._thinned

    def _flush(self) -> None:
        if self._waiting:
            waiting, self._waiting = self._waiting, []
            rows = np.full((len(waiting), len(Sample._fields) + len(self._waiting_keys)), math.nan)
            for row, numbers in zip(rows, waiting, strict=True):
                row[: len(numbers)] = numbers
            self._take(rows, self._waiting_keys)

    def _take(self, rows: Floats, keys: Sequence[str]) -> None:
        first = len(Sample._fields)
        if list(keys) != list(self._columns):
            places = [self._columns.setdefault(key, len(self._columns)) for key in keys]
            given, rows = rows, np.full((len(rows), first + len(self._columns)), math.nan)
            rows[:, [*range(first), *(first + place for place in places)]] = given
        self._table.extend(rows)
        self._thinned = None

        self._recent.append(rows)
        while sum(map(len, self._recent)) - len(self._recent[0]) >= self._most_recent:
            self._recent.popleft()

        outside = np.flatnonzero(~(rows[:, ERROR] <= self._tolerance))
        if len(outside):
            self._settled, self._last_outside = None, _sample(rows[outside[-1]]).round
        if self._settled is None and (inside := outside[-1] + 1 if len(outside) else 0) < len(rows):
            self._settled = _sample(rows[inside])


def sample_columns(rows: Floats) -> dict[str, np.ndarray]:
    """The first columns of some rows, by the names and with the types of a `Sample`."""
    return {name: rows[:, k].astype(kind) for k, (name, kind) in enumerate(Sample.__annotations__.items())}


def side_by_side(first: dict[str, np.ndarray], names: list[str], values: Floats) -> pd.DataFrame:
    """Some columns of any type, and then a block of floats. `pd.concat` takes twice as long."""
    table = pd.DataFrame(np.column_stack([*first.values(), values]), columns=[*first, *names], copy=False)
    for k, column in enumerate(first.values()):
        if column.dtype != float:
            table.isetitem(k, column)
    return table


def _sample(row: Floats) -> Sample:
    return Sample(*(kind(value) for kind, value in zip(Sample.__annotations__.values(), row, strict=False)))


def _swinging(rows: Rows) -> list[int]:
    before, after = rows.values[:-1], rows.values[1:]
    if rows.numbers[-1] == len(before):  # nothing was thinned out
        return []
    with np.errstate(invalid="ignore"):
        beyond = np.fmax(rows.highs[1:] - np.fmax(before, after), np.fmin(before, after) - rows.lows[1:])
        whole = np.fmax.reduce(rows.highs) - np.fmin.reduce(rows.lows)
        hidden = (beyond > _VISIBLE * whole).any(axis=0)
        # The error is drawn on a logarithmic axis, where a swing shows at any size.
        hidden[ERROR] = (beyond[:, ERROR] > 0.1 * np.fmax(before, after)[:, ERROR]).any()
    return [int(k) for k in np.flatnonzero(hidden)]


def _rate(rows: Floats, tolerance: float) -> float | None:
    """Fit the second half of the error's fall or rise, where one mode rules. None if it levels off."""
    rounds, errors = rows[:, 0], rows[:, ERROR]
    if len(errors) < 4 or not np.isfinite(errors).all():
        return None
    # An error that has all but vanished ends on a floor of rounding, which is left out.
    arrived = errors[-1] <= max(tolerance, 1e-13 * errors.max())
    floor = 100 * max(errors.min(), 1e-15 * errors.max())
    end = rounds[np.argmax(errors <= floor)] if arrived and errors[0] > 1e4 * floor else rounds[-1]
    fitted = (end / 2 <= rounds) & (rounds <= end) & (errors > 0)
    if len(set(rounds[fitted])) < 3:
        return None
    logs = np.log(errors[fitted])
    slope = np.polyfit(rounds[fitted], logs, 1)[0]
    change = slope * end / 2
    if abs(change) <= math.log(2) or not (arrived or _is_steady(logs, change)):
        return None
    return float(np.exp(slope))


def _is_steady(logs: Floats, change: float) -> bool:
    """Whether each quarter's peak moves on from the last one's. A jump or a plateau has a slope too."""
    peaks = [part.max() for part in np.array_split(logs, min(4, len(logs)))]
    return bool((np.diff(peaks) / (change / len(peaks)) > 0.25).all())
