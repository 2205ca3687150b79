"""Durations and shares."""

import math

import numpy as np
import pytest

from gridgossip.errors import InputError
from gridgossip.inputs.durations import parse_seconds, parse_share


@pytest.mark.parametrize(
    ("seconds", "spellings"),
    [
        (0.02, ["20ms", " 20 ms ", "20\u00a0MS", "0.02", 0.02, "2e-2s", np.float64(0.02)]),
        (0.009, ["9ms"]),
        (5e-5, ["50us", "50 µs"]),
        (300, ["5min", "5 minutes", 300]),
        (3600, ["1h"]),
        (0, [0, "0ms"]),
    ],
)
def test_durations_are_exact(seconds, spellings):
    assert {parse_seconds(spelling) for spelling in spellings} == {seconds}


@pytest.mark.parametrize(
    "value", [True, None, "", "ms", "5m", "0,02", "1h30min", "-1ms", -1, math.nan, math.inf, "1e999", 10**400]
)
def test_what_is_no_duration(value):
    with pytest.raises(InputError, match="duration"):
        parse_seconds(value)


def test_shares():
    assert [parse_share(value) for value in (0.1, "0.1", "10%", "0.7 %", 1, 0)] == [
        0.1,
        0.1,
        0.1,
        0.007,
        1,
        0,
    ]


@pytest.mark.parametrize(
    ("value", "cause"), [(10, "write 10% or 0.1"), ("150%", "range"), (-0.1, "range"), (True, "not a share")]
)
def test_what_is_no_share(value, cause):
    with pytest.raises(InputError, match=cause):
        parse_share(value)
