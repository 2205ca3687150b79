"""What noisy linear observations leave unknown of independent unit Gaussians."""

import numpy as np
from scipy.linalg import qr, solve_triangular

from gridgossip.arrays import Floats

FLOAT_RESOLUTION = 1e-12
"""The error of a float64 message after many rounds, as a share of its size. Less proves too optimistic."""


class Posterior:
    """After observing `readings` = `forms` @ sources + unit noise, for each column of `readings`.

    It factors the stack [forms; I] and never the normal equations, which lose half of the digits.

    >>> Posterior(np.array([[10.0, 0.0]])).variances(2).round(6).tolist()
    [0.009901, 1.0]
    """

    def __init__(self, forms: Floats, readings: Floats | None = None) -> None:
        count, size = forms.shape
        readings = np.zeros((count, 0)) if readings is None else readings
        stack = np.zeros((count + size, size + readings.shape[1]), order="F")
        stack[:count, :size], stack[:count, size:] = forms, readings
        np.fill_diagonal(stack[count:, :size], 1.0)
        factor = qr(stack, mode="r", overwrite_a=True, check_finite=False)[0][:size]
        self._factor = factor[:, :size]
        self.means: Floats = solve_triangular(self._factor, factor[:, size:], check_finite=False)

    def variances(self, first: int, given_sum: bool = False) -> Floats:
        """Of the first sources; with `given_sum`, when their exact sum is known too."""
        picked = np.eye(len(self._factor), first)
        roots = solve_triangular(self._factor, picked, trans="T", check_finite=False)
        if given_sum:
            total = solve_triangular(self._factor, picked.sum(axis=1), trans="T", check_finite=False)
            roots -= np.outer(total, total @ roots / (total @ total))
        return np.asarray((roots**2).sum(axis=0))
