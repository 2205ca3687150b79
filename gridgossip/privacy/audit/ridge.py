"""Ridge regression that chooses its own penalty, and is scored on rows that it has not seen."""

import numpy as np
from scipy.linalg import qr, svd

from gridgossip.arrays import Floats

FOLDS = 5
_BELIEVABLE = 6
_PENALTIES = 10.0 ** np.arange(4, -21, -1)  # times the number of rows


def standardised(columns: Floats) -> Floats:
    """Each with mean 0 and deviation 1. More columns than rows are rotated into as many, with equal fits."""
    columns = columns - columns.mean(axis=0)
    columns /= np.maximum(columns.std(axis=0), 1e-300)
    if columns.shape[1] <= len(columns):
        return np.asarray(columns)
    return np.asarray(qr(columns.T, mode="r", overwrite_a=True, check_finite=False)[0][: len(columns)].T)


def predict(known: Floats, targets: Floats, new: Floats) -> Floats:
    """Fit each column of `targets` to the rows `known`, and apply that to the rows `new`.

    Each target gets the penalty with the least leave-one-out error.

    >>> x = np.arange(8.0)[:, None]
    >>> predict(x, 2 * x + 1, np.array([[10.0]])).round(9).tolist()
    [[21.0]]
    """
    rows, centre, mean = len(known), known.mean(axis=0), targets.mean(axis=0)
    if not known.shape[1]:
        return np.tile(mean, (len(new), 1))
    # Never the normal equations: what is far away shows only in the last digits of a message.
    left, sizes, right = _decomposed(known - centre)
    left, sizes, right = left[:, : rows - 1], sizes[: rows - 1], right[: rows - 1]
    along, squares = left.T @ (targets - mean), left**2
    # What lies outside the columns' span is kept apart, so that no small difference is taken.
    outside = len(sizes) < rows - 1
    unfitted = outside * (targets - mean - left @ along)
    slack = outside * np.maximum(1 - 1 / rows - squares.sum(axis=1), 0)
    errors = []
    for penalty in rows * _PENALTIES:
        kept = penalty / (sizes**2 + penalty)
        left_out = (unfitted + left @ (kept[:, None] * along)) / (slack + squares @ kept)[:, None]
        errors.append(np.mean(left_out**2, axis=0))
    best = rows * _PENALTIES[np.argmin(errors, axis=0)]
    weights = sizes[:, None] / (sizes[:, None] ** 2 + best) * along
    return np.asarray(mean + (new - centre) @ right.T @ weights)


def held_out_errors(columns: Floats, targets: Floats) -> Floats:
    """The error in each row, of a fit to the other folds. The targets have mean 0 and deviation 1."""
    guesses, fold_of = np.empty_like(targets), np.arange(len(targets)) % FOLDS
    for fold in range(FOLDS):
        out = fold_of == fold
        guesses[out] = predict(columns[~out], targets[~out], columns[out])
    # A run unlike all others, as when a limit binds, can throw a fit far off. No observer would believe it.
    return np.where(abs(guesses) <= _BELIEVABLE, guesses, 0) - targets


def work_s(rows: int, columns: int) -> float:
    """Roughly the CPU time of all the fits of one audit, at ten billion operations a second."""
    fewer = min(rows, columns)
    return (120 * rows * fewer**2 + 16 * rows * fewer * columns) / 1e10


def _decomposed(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    try:
        parts: tuple[Floats, Floats, Floats] = svd(matrix, full_matrices=False, check_finite=False)
    except np.linalg.LinAlgError:  # the quick method now and then fails to converge
        parts = svd(matrix, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    return parts
