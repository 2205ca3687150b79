"""The numbers of many runs, with a row for each run and a column for each slot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridgossip.arrays import Floats, Integers
from gridgossip.privacy.audit.numbers import Numbers, Slots

_ROUNDING = 1e-12  # of a column's size. One that moves by less is constant
_READING_ERROR = 1e-9  # of a column's size


class Table(NamedTuple):
    slots: Slots
    rounds: Integers
    """The latest in which each slot was filled."""
    values: Floats

    @classmethod
    def of(cls, parts: Sequence["Numbers | Table"]) -> "Table":
        """Stack runs, or tables of them."""
        slots = np.unique(np.concatenate([part.slots for part in parts]))
        blocks = [np.atleast_2d(part.values) for part in parts]
        rounds, values = np.zeros(len(slots), np.int64), np.zeros((sum(map(len, blocks)), len(slots)))
        row = 0
        for part, block in zip(parts, blocks, strict=True):
            columns = np.searchsorted(slots, part.slots)
            rounds[columns] = np.maximum(rounds[columns], part.rounds)
            values[row : (row := row + len(block)), columns] = block
        return cls(slots, rounds, values)

    def columns(self, chosen: Any) -> "Table":
        return Table(self.slots[chosen], self.rounds[chosen], self.values[:, chosen])

    def sizes(self) -> Floats:
        """The root mean square of each column, without an overflow."""
        peaks = abs(self.values).max(axis=0)
        return np.asarray(peaks * np.sqrt(np.mean((self.values / np.where(peaks, peaks, 1)) ** 2, axis=0)))

    def has_fresh_keys(self) -> bool:
        """Whether a random key differs between the runs, so that what it unlocks looks like noise."""
        return bool(np.ptp(self.values[:, self.slots % 2 == 1], axis=0).any())

    def informative(self) -> "Table":
        """Without keys and constant columns, and with only the earliest of equal ones. In order of rounds."""
        highs, lows = self.values.max(axis=0), self.values.min(axis=0)
        moves = highs / 2 - lows / 2 > _ROUNDING * np.maximum(highs, -lows)
        moving = np.flatnonzero(moves & (self.slots % 2 == 0))
        first: dict[bytes, int] = {}
        for column in moving[np.argsort(self.rounds[moving], kind="stable")].tolist():
            first.setdefault(self.values[:, column].tobytes(), column)
        return self.columns(list(first.values()))

    def as_read(self, delta: float, rng: np.random.Generator) -> Floats:
        """The values with a reading error of at least `delta`, each in units of its column's size."""
        sizes = self.sizes()
        errors = np.maximum(_READING_ERROR, delta / sizes)
        return np.asarray(self.values / sizes + errors * rng.standard_normal(self.values.shape))


def values_in(slots: Slots, numbers: Numbers) -> Floats:
    """What one run has in these slots."""
    if not len(numbers.slots):
        return np.zeros(len(slots))
    order = np.argsort(numbers.slots)
    found = order[np.minimum(np.searchsorted(numbers.slots, slots, sorter=order), len(order) - 1)]
    return np.where(numbers.slots[found] == slots, numbers.values[found], 0.0)
