"""Transmission losses by the B-coefficient formula."""

from dataclasses import dataclass

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.errors import InputError


@dataclass(frozen=True, eq=False)
class Losses:
    """loss = PᵀBP + B0·P + B00, with power in MW."""

    B: Floats
    B0: Floats
    B00: float

    def __post_init__(self) -> None:
        size = abs(self.B).max()
        i, j = np.unravel_index(abs(self.B - self.B.T).argmax(), self.B.shape)
        if abs(self.B[i, j] - self.B[j, i]) > 1e-9 * size:
            raise InputError(
                f"B is not symmetric: row {i + 1}, column {j + 1} holds {self.B[i, j]:g}, but row {j + 1}, "
                f"column {i + 1} holds {self.B[j, i]:g}. Mend the entry, or use (B + Bᵀ)/2."
            )
        if (least := np.linalg.eigvalsh(self.B)[0]) < -1e-9 * size:
            raise InputError(
                f"B has the negative eigenvalue {least:.3g}, so some dispatch would have negative losses. "
                "Check its entries and signs: it must be positive semidefinite."
            )

    def __call__(self, outputs: Floats) -> float:
        return float(outputs @ self.B @ outputs + self.B0 @ outputs + self.B00)

    def by_row(self, outputs: Floats) -> Floats:
        """A product for each row, so that no result depends on how many are taken at once."""
        rows, columns = outputs[:, None], outputs[:, :, None]
        return np.asarray((rows @ self.B @ columns)[:, 0, 0] + (self.B0 @ columns)[:, 0] + self.B00)

    def delivered(self, outputs: Floats) -> Floats:
        """The share of each unit's next MW that reaches the load: the reciprocal of its penalty factor."""
        return np.asarray(1 - 2 * self.B @ outputs - self.B0)


def interchangeable(first: Floats, second: Floats, i: int, j: int) -> bool:
    """Whether swapping the outputs of units i and j, whose rows of B these are, leaves PᵀBP as it is."""
    swapped = second.copy()
    swapped[[i, j]] = second[[j, i]]
    return bool(abs(first - swapped).max() <= 1e-13 * abs(first).max())
