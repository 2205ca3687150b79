"""Which inputs follow from the messages exactly. A floating-point rank would be wrong on a path of 27."""

from collections.abc import Iterator
from copy import deepcopy
from fractions import Fraction
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gridgossip.arrays import Floats
from gridgossip.privacy.linear.sources import Sources

PRIMES = (33_554_393, 33_554_383)
"""Two, as one can be unlucky. They are below 2²⁵, so that 8,000 products add up within 64 bits."""

_MODULI = np.array(PRIMES)[:, None]


class Linear:
    """A linear form in the sources, with rational coefficients. The update rules take it for a number."""

    __slots__ = ("rows",)

    def __init__(self, rows: NDArray[Any]) -> None:
        self.rows = rows
        """The coefficients, once for each field in which they are kept."""

    def __add__(self, other: "Linear | float") -> Self:
        # The only plain number that a linear rule adds is the 0 that it starts from.
        return type(self)(self.rows + other.rows) if isinstance(other, Linear) else self

    __radd__ = __add__

    def __sub__(self, other: "Linear | float") -> Self:
        return type(self)(self.rows - other.rows) if isinstance(other, Linear) else self

    def __rsub__(self, other: float) -> Self:
        return type(self)(-self.rows)

    def __mul__(self, factor: Fraction | float) -> Self:
        return type(self)(self.rows * _rational(factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Fraction | float) -> Self:
        return self * (1 / _rational(divisor))


class Modular(Linear):
    """The same modulo each prime, where the numbers do not grow."""

    __slots__ = ()

    def __mul__(self, factor: Fraction | float) -> Self:
        return type(self)(self.rows % _MODULI * _residues(factor) % _MODULI)

    __rmul__ = __mul__


@lru_cache(maxsize=1024)
def _rational(number: Fraction | float) -> Fraction:
    """A float stands for the decimal that it was written as."""
    return Fraction(repr(float(number))) if isinstance(number, float) else Fraction(number)


@lru_cache(maxsize=1024)
def _residues(number: Fraction | float) -> NDArray[np.int64]:
    top, bottom = _rational(number).as_integer_ratio()
    return np.array([[top * pow(bottom, -1, prime) % prime] for prime in PRIMES])


def injected_forms(sources: Sources, rational: bool) -> NDArray[Any]:
    """One entry for the replay, in which each injection is a linear form."""
    forms = np.empty((sources.loading.shape[0], 1), object)
    for k, row in enumerate(sources.loading.toarray().astype(np.int8)):
        forms[k, 0] = (
            Linear(row[None].astype(object)) if rational else Modular(np.tile(row, (2, 1)).astype(np.int64))
        )
    return forms


class Echelon:
    """The span of some rows in reduced echelon form, modulo a prime or else in rationals."""

    def __init__(self, deviations: Floats, prime: int | None) -> None:
        self._deviations, self._prime = deviations, prime
        self._basis = np.zeros((8, len(deviations)), np.int64 if prime else object)
        self._pivots: list[int] = []
        self.solved: set[int] = set()
        """The sources whose unit vector is in the span."""

    def add(self, row: NDArray[Any]) -> None:
        rank, row = len(self._pivots), self._reduce(row)
        weights = row[self._pivots]
        used = np.flatnonzero(weights)
        row = self._reduce(row - weights[used] @ self._basis[used])
        if not len(present := np.flatnonzero(row)):
            return
        if self._prime:
            pivot = int(present[0])
            row = self._reduce(row * pow(int(row[pivot]), -1, self._prime))
        else:  # the largest, so that the basis can be turned into floats safely
            sizes = list(map(Fraction, self._deviations.tolist()))
            pivot = max(map(int, present), key=lambda k: abs(row[k]) * sizes[k])
            row = row / Fraction(row[pivot])
        if rank == len(self._basis):
            self._basis = np.vstack([self._basis, np.zeros_like(self._basis)])
        changed = np.flatnonzero(self._basis[:rank, pivot])
        self._basis[changed] = self._reduce(self._basis[changed] - np.outer(self._basis[changed, pivot], row))
        self._basis[rank] = row
        self._pivots.append(pivot)
        changed = np.append(changed, rank)
        self.solved.update(
            self._pivots[k] for k in changed[np.count_nonzero(self._basis[changed], axis=1) == 1]
        )

    def variance_ratios(self) -> Floats:
        """The share of each source's variance that the span leaves. It needs rationals."""
        scaled = self._basis[: len(self._pivots)].astype(float) * self._deviations
        scaled /= self._deviations[self._pivots, None]
        unknown = np.linalg.qr(scaled.T, "complete").Q[:, len(self._pivots) :]
        ratios = (unknown**2).sum(axis=1)
        ratios[list(self.solved)] = 0.0
        return np.asarray(ratios)

    def _reduce(self, rows: NDArray[Any]) -> NDArray[Any]:
        return rows % self._prime if self._prime else rows


class Span:
    """All that follows exactly from some linear forms."""

    def __init__(self, sources: Sources, rational: bool) -> None:
        self._victims, self._width = len(sources.victims), len(sources.deviations)
        self._rational = rational
        self.fields = [Echelon(sources.deviations, prime) for prime in ((None,) if rational else PRIMES)]

    def add(self, form: Linear) -> None:
        for field, row in zip(self.fields, form.rows, strict=True):
            field.add(row)

    def solved(self) -> Iterator[int]:
        """The victims whose input follows, by both primes."""
        return (k for k in set.intersection(*(field.solved for field in self.fields)) if k < self._victims)

    def with_average(self) -> Self:
        """The same, with the victims' sum known as well."""
        wider, row = deepcopy(self), (np.arange(self._width) < self._victims).astype(np.int64)
        for field in wider.fields:
            field.add(row.astype(object) if self._rational else row)
        return wider
