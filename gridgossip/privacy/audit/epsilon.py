"""A lower bound on the epsilon of differential privacy, from a test that tells two scenarios apart.

After Jagielski, Ullman and Oprea (2020), and Bichsel, Steffen, Bogunovic and Vechev, "DP-Sniper" (2021).
"""

import numpy as np
from scipy.special import betaincinv

from gridgossip.arrays import Floats, Integers
from gridgossip.privacy.audit.ridge import predict, standardised

_CHOOSING, _TESTING = 1e-4, 0.025  # the chance that each one-sided limit is wrong


def least_epsilon(views: Floats, raised: Floats) -> float:
    """With 95% confidence, from as many views of each of two neighbouring scenarios.

    The first half of each chooses one test, and only the second half judges it.
    """
    half, columns = len(views) // 2, standardised(np.vstack([views, raised]))
    first = np.arange(len(columns)) % len(views) < half
    labels = np.repeat([[0.0], [1.0]], half, axis=0)
    scores = predict(columns[first], labels, columns).reshape(2, -1)
    tests = []
    for likely, unlikely in (scores[::-1], -scores):  # high scores point to the twin, and low ones away
        seen = np.unique(np.concatenate([likely[:half], unlikely[:half]]))
        cuts = (seen + np.append(seen[0], seen[:-1])) / 2
        promise = _bound(likely[:half], unlikely[:half], cuts, _CHOOSING)
        cut = cuts[[promise.argmax()]]
        tests.append((promise.max(), _bound(likely[half:], unlikely[half:], cut, _TESTING)[0]))
    return max(0.0, float(max(tests, key=lambda test: test[0])[1]))


def _bound(likely: Floats, unlikely: Floats, cuts: Floats, level: float) -> Floats:
    """The log of the ratio of the chances to reach each cut, each at its Clopper-Pearson limit."""
    count = len(likely)
    hits, false_hits = (count - np.searchsorted(np.sort(scores), cuts) for scores in (likely, unlikely))
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(_least(hits, count, level) / (1 - _least(count - false_hits, count, level))))


def _least(hits: Integers, count: int, level: float) -> Floats:
    return np.where(hits > 0, betaincinv(np.maximum(hits, 1), count - hits + 1, level), 0.0)
