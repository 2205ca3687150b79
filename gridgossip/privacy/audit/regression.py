"""How well the secrets can be predicted from a view, and how much better than from the answer alone.

After Cherubin, Chatzikokolakis and Palamidessi, "F-BLEAU: fast black-box leakage estimation" (2019).
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gridgossip.arrays import Floats
from gridgossip.privacy.audit.numbers import Numbers
from gridgossip.privacy.audit.prior import Allowed
from gridgossip.privacy.audit.ridge import held_out_errors, predict, standardised
from gridgossip.privacy.audit.table import Table, values_in

LEAST_EXCESS = 0.02
"""The bits that the lower limit of an excess must pass."""

_FALSE_ALARMS = 0.05  # the chance of any, among all the secrets
_SURE = 0.99  # the share of held-out errors that must be small, for a claim
_CLEARLY = 0.8
_OCTILES = np.arange(1, 8) / 8


class Regression(NamedTuple):
    figures: dict[str, Floats]
    """Each has an entry for each secret."""
    claims: Floats
    """NaN where there is none."""
    by_round: dict[int, Floats]
    """The variance ratios when only so many rounds are seen."""


def regress(
    secrets: Floats,
    views: Table,
    answers: Table,
    real: Numbers,
    *,
    threshold: float,
    allowed: Allowed,
    delta: float,
    rng: np.random.Generator,
) -> Regression:
    """The tables have a row for each row of `secrets`. `views` is already cut to what is informative."""
    centre, scale = secrets.mean(axis=0), secrets.std(axis=0)
    targets, read = (secrets - centre) / scale, views.as_read(delta, rng)
    told = _with_hinges(answers.informative(), rng)

    def squared_errors(columns: Floats) -> Floats:
        return held_out_errors(standardised(columns), targets) ** 2

    last, on_answer, on_whole = int(views.rounds.max(initial=0)), squared_errors(told), squared_errors(read)
    fits = {seen: squared_errors(read[:, views.rounds <= seen]) for seen in _doublings(last)} | {
        last: on_whole
    }
    # Each is what an audit of only so many rounds would find, so the last is the table's figure.
    by_round = {
        seen: reduce(_clearly_better, [fits[k] for k in reversed(fits) if k <= seen]) for seen in fits
    }
    on_view = by_round[last]
    on_both = _clearly_better(squared_errors(np.hstack([read, told])), on_view)
    figures = _figures(on_view, on_answer, on_both, threshold)

    claims = np.full(len(centre), math.nan)
    sure = np.mean(np.sqrt(on_whole) * scale <= allowed(secrets), axis=0) >= _SURE
    if sure.any():
        columns = standardised(np.vstack([read, values_in(views.slots, real) / views.sizes()]))
        claims[sure] = (centre + scale * predict(columns[:-1], targets, columns[-1:])[0])[sure]

    ratios = {seen: errors.mean(axis=0).clip(max=1) for seen, errors in by_round.items()}
    return Regression(figures, claims, ratios)


def _clearly_better(errors: Floats, from_less: Floats) -> Floats:
    """A fit can drown in more numbers, but an observer is free to leave them out."""
    return np.where(from_less.mean(axis=0) < _CLEARLY * errors.mean(axis=0), from_less, errors)


def _doublings(last: int) -> list[int]:
    """0, and at most six powers of 2 below `last`."""
    return [0, *[2**k for k in range(last.bit_length()) if 2**k < last][-6:]]


def _with_hinges(answers: Table, rng: np.random.Generator) -> Floats:
    """So that a message which is a bent function of the answer is not taken for more than the answer."""
    values = answers.values
    hinges = np.hstack([values, *(np.maximum(values - knot, 0) for knot in np.quantile(values, _OCTILES, 0))])
    bent = Table(np.tile(answers.slots, 1 + len(_OCTILES)), np.zeros(hinges.shape[1], np.int64), hinges)
    return bent.informative().as_read(0.0, rng)


def _figures(on_view: Floats, on_answer: Floats, on_both: Floats, threshold: float) -> dict[str, Floats]:
    """From squared errors in prior variances. No variance counts as less than the threshold's."""
    runs, count = on_view.shape
    view, answer, both = (np.minimum(1, errors.mean(axis=0)) for errors in (on_view, on_answer, on_both))
    floor = threshold**2

    def bits(before: Floats | float, after: Floats) -> Floats:
        return np.asarray(np.maximum(0, np.log2((before + floor) / (after + floor)) / 2))

    # The delta method, on the paired errors.
    influence = (on_answer / (answer + floor) - on_both / (both + floor)) / (2 * math.log(2))
    margin = ndtri(1 - _FALSE_ALARMS / count) * influence.std(axis=0, ddof=1) / math.sqrt(runs)
    low = np.maximum(0, bits(answer, both) - margin)
    high = view + ndtri(0.975) * on_view.std(axis=0, ddof=1) / math.sqrt(runs)
    return {
        "variance_ratio": view,
        "variance_ratio_high": np.minimum(1, high),
        "total_bits": bits(1.0, view),
        "baseline_bits": bits(1.0, answer),
        "excess_bits": bits(answer, both),
        "excess_bits_low": low,
        "excess": low > LEAST_EXCESS,
    }
