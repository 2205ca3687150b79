"""A table that grows by a row each round, thinned so that its size does not grow with the run's length.

Keeping every second row would show a swing of period 2 as a flat line. So rows are chosen by the golden
ratio, which is nearly even but in step with no period, and each row holds the extremes since the one before.
"""

import math
from copy import copy
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from gridgossip.arrays import Floats, Integers

_GOLDEN = (math.sqrt(5) - 1) / 2
_FILL = 0.97  # of the most rows, since the choice is only nearly even


class Rows(NamedTuple):
    numbers: Integers
    """Of each row among all that were added."""
    values: Floats
    lows: Floats
    highs: Floats


class ThinnedTable:
    """What it keeps depends on the rows alone, and not on how many were added at a time."""

    def __init__(self, most: int, extremes: bool = True) -> None:
        """Without `extremes`, a row's lows and highs have no columns."""
        self.seen = 0
        self._most, self._extremes = most, extremes
        self._blocks: list[Rows] = []
        self._held = 0

    def copy(self) -> Self:
        twin = copy(self)
        twin._blocks = list(self._blocks)
        return twin

    def keeps(self, numbers: int | Integers, seen: int) -> np.ndarray:
        """Whether these rows stay, in a table that has seen so many. One that is dropped never returns."""
        halvings = math.ceil(math.log2(seen / (_FILL * self._most))) if seen >= self._most else 0
        return numbers * _GOLDEN % 1 < 0.5**halvings  # type: ignore[return-value]

    def extend(self, values: Floats, chosen: np.ndarray | None = None) -> None:
        """Add rows. They may be wider than earlier ones, whose further columns are then NaN.

        With no extremes to keep, `values` may hold only the `chosen` ones of the new rows.
        """
        numbers = self.seen + (np.arange(len(values)) if chosen is None else np.flatnonzero(chosen))
        self.seen = int(numbers[-1]) + 1
        ends = values if self._extremes else values[:, :0]
        self._blocks.append(self._thinned(Rows(numbers, values, ends, ends)))
        self._held += len(self._blocks[-1].numbers)
        if self._held > 2 * self._most:
            self._blocks = [self.rows()]
            self._held = len(self._blocks[0].numbers)

    def rows(self) -> Rows:
        """Those that are kept, and the last."""
        numbers, *tables = zip(*self._blocks, strict=True)
        return self._thinned(Rows(np.concatenate(numbers), *map(stacked, tables)))

    def _thinned(self, rows: Rows) -> Rows:
        kept = self.keeps(rows.numbers, self.seen)
        kept[-1] = True
        if kept.all():
            return rows
        ends = np.flatnonzero(kept)
        starts = np.concatenate([[0], ends[:-1] + 1])
        lows, highs = _reduced(np.fmin, rows.lows, starts), _reduced(np.fmax, rows.highs, starts)
        return Rows(rows.numbers[ends], rows.values[ends], lows, highs)


def _reduced(extreme: np.ufunc, table: Floats, starts: Integers) -> Floats:
    """The extreme of each stretch of rows. `reduceat` goes column by column, which is slow for long ones."""
    if table.size < 500 * len(starts):
        return np.asarray(extreme.reduceat(table, starts))
    return np.array([extreme.reduce(table[a:b]) for a, b in pairwise([*starts.tolist(), len(table)])])


def stacked(tables: tuple[Floats, ...] | list[Floats]) -> Floats:
    """One table under the other, with NaN where one is narrower."""
    if len({table.shape[1] for table in tables}) == 1:
        return np.concatenate(tables)
    whole = np.full((sum(map(len, tables)), max(table.shape[1] for table in tables)), math.nan)
    row = 0
    for table in tables:
        whole[row : row + len(table), : table.shape[1]] = table
        row += len(table)
    return whole
