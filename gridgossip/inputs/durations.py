"""Durations and shares as people write them: `20ms`, `5 min`, `10%`."""

import math
import re
import unicodedata
from collections.abc import Mapping
from fractions import Fraction
from numbers import Real
from typing import Annotated

from pydantic import BeforeValidator

from gridgossip.errors import InputError

SECONDS_IN: Mapping[str, Fraction] = {
    spelling: Fraction(seconds)
    for spellings, seconds in (
        ("ns", "1e-9"),
        ("us μs microsecond microseconds", "1e-6"),
        ("ms msec millisecond milliseconds", "1e-3"),
        ("s sec secs second seconds", "1"),
        ("min mins minute minutes", "60"),
        ("h hr hour hours", "3600"),
    )
    for spelling in spellings.split()
}

_FOR_EVER_S = 1e299  # as good as any longer time, and still a finite number of nanoseconds
_QUANTITY = re.compile(r"([-+]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:e[-+]?\d{1,3})?)\s*(\D*)", re.ASCII)


def parse_seconds(value: object) -> float:
    """Return a duration in seconds. A bare number is in seconds already.

    >>> parse_seconds("20ms"), parse_seconds("5 min"), parse_seconds(0.5)
    (0.02, 300.0, 0.5)
    """
    seconds = _measure(value, SECONDS_IN)
    if seconds is None:
        raise InputError(f"{value!r:.60} is not a duration. Write it as 20ms, 0.02 (seconds), 5min or 1h.")
    if seconds < 0:
        raise InputError(f"the duration {value} is negative. Give 0 or more.")
    return min(seconds, _FOR_EVER_S)


def parse_share(value: object) -> float:
    """Return a share between 0 and 1.

    >>> parse_share("10%"), parse_share(0.1)
    (0.1, 0.1)
    """
    share = _measure(value, {"%": Fraction(1, 100)})
    if share is None:
        raise InputError(f"{value!r:.60} is not a share. Write it as 0.1 or 10%.")
    if 1 < share <= 100 and _measure(value, {}) is not None:
        raise InputError(f"{value} is above 1. For {share:g} percent, write {share:g}% or {share / 100:g}.")
    if not 0 <= share <= 1:
        raise InputError(f"{value} is out of range. Give a share from 0 to 1, or from 0% to 100%.")
    return share


def _measure(value: object, units: Mapping[str, Fraction]) -> float | None:
    """Return a finite number, scaled by the unit that follows it, or None if it is no such thing."""
    try:
        if isinstance(value, Real) and not isinstance(value, bool):
            return float(value) if math.isfinite(value) else None
        if isinstance(value, str):
            match = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", value).strip().lower())
            if match and (not match[2] or match[2] in units):
                # Exact arithmetic and one rounding, so that "9ms" is the same float as 0.009.
                return float(Fraction(match[1]) * units.get(match[2], 1))
    except OverflowError:
        pass
    return None


Seconds = Annotated[float, BeforeValidator(parse_seconds)]
Share = Annotated[float, BeforeValidator(parse_share)]
