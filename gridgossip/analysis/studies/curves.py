"""A run's error against its rounds, messages and bytes, in few enough points to fit in a table's cell."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gridgossip.analysis.studies.summary import HUGE
from gridgossip.arrays import Floats

COSTS = ("rounds", "messages", "bytes")
POINTS = 120

_LEAP = 1.25  # a row that comes this many times later than the one before follows a standstill
_BAND = (0.5, 0.05, 0.95)


def curve_of(trace: pd.DataFrame, converged_round: int | None) -> str:
    """Points of `round messages bytes error`, spread evenly on a logarithmic axis, with `|` between them.

    Each has the largest error until the next point, so that an oscillation never looks like convergence.
    """
    rounds, sent, size, error, highest = (
        trace[name].to_numpy(float) for name in ("round", "sent", "bytes", "error", "error_max")
    )
    between = np.append(np.where(highest > error, highest, np.nan)[1:], np.nan)
    wanted = [0, *np.geomspace(1, max(rounds[-1], 1), POINTS), converged_round or 0]
    picked = np.searchsorted(rounds, wanted).clip(max=len(rounds) - 1)
    kept = np.unique([*picked, *_leaps(rounds), len(rounds) - 1])
    peaks = np.fmax.reduceat(np.fmax(error, between), kept)
    points = zip(rounds[kept].tolist(), sent[kept].tolist(), size[kept].tolist(), peaks.tolist(), strict=True)
    return "|".join("{:.0f} {:.0f} {:.0f} {:.4g}".format(*point) for point in points)


def band(curves: Iterable[str], cost: str) -> tuple[Floats, Floats]:
    """Values of one cost, and at each the median error of these runs, and its 5% and 95% quantiles.

    A run that has ended keeps its last error.
    """
    runs = [np.array(curve.replace("|", " ").split(), float).reshape(-1, 4) for curve in curves if curve]
    costs = [run[:, COSTS.index(cost)] for run in runs]
    corners = []
    for run, spent in zip(runs, costs, strict=True):
        # A nested protocol stands still from its first round until an average ends. A slope would flatter it.
        after = _leaps(run[:, 0]) + 1
        corners += [spent[after] - 1, spent[after[:1]] / run[after[:1], 0]]
    x = np.unique(np.concatenate([[], *costs, *corners]))
    if not len(x := x[x > 0]):
        return x, np.empty((len(_BAND), 0))
    picked = np.searchsorted(x, np.geomspace(x[0], x[-1], 2 * POINTS)).clip(max=len(x) - 1)
    x = x[np.unique([*picked, *np.flatnonzero(x[1:] > _LEAP * x[:-1]), len(x) - 1])]
    errors = [
        run[(np.searchsorted(spent, x, side="right") - 1).clip(0), 3]
        for run, spent in zip(runs, costs, strict=True)
    ]
    return x, np.quantile(np.nan_to_num(errors, nan=HUGE, posinf=HUGE), _BAND, axis=0)


def _leaps(rounds: Floats) -> np.ndarray:
    """The rows that are followed by a standstill."""
    return np.flatnonzero(rounds[1:] > np.maximum(_LEAP * rounds[:-1], rounds[:-1] + 1))
