import numpy as np
import pytest

from gridgossip import InputError
from gridgossip.studies.values import read_ends, read_values


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ("0, 0.1,10%", [0, 0.1, "10%"]),
        ("admm,push-sum,regular:4,../ring.csv", ["admm", "push-sum", "regular:4", "../ring.csv"]),
        ("0..0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("0..1:0.4", [0, 0.4, 0.8]),
        ("-1..1", [-1, 0, 1]),
        ("0..20%:10%", ["0%", "10%", "20%"]),
        ("500ms..1.5s:500ms", ["0.5s", "1s", "1.5s"]),
        ("1e-6..1e-4x10", [1e-6, 1e-5, 1e-4]),
        ("1ms..100msx10", ["0.001s", "0.01s", "0.1s"]),
        ('[], G1-G2@1s..5s, ["a-b", "c-d"], "G1,G2@1s"', [[], "G1-G2@1s..5s", ["a-b", "c-d"], "G1,G2@1s"]),
        ("{a = 1, b = 2},true", [{"a": 1, "b": 2}, True]),
        (np.array([1, 2]), [1, 2]),
        (range(2), [0, 1]),
    ],
)
def test_values(given, values):
    assert [value for _, value in read_values(given)] == values


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("", "empty"),
        ("1,,2", "empty"),
        ([], "no values"),
        (0.1, "not a list"),
        ("0..0.5", "no step"),
        ("0..50ms", "no step"),
        ("10..50ms:10ms", "10 has no unit"),
        ("0..50%:10", "10 has no unit"),
        ("0..1s:10%", "cannot be in"),
        ("5..1", "backwards"),
        ("0..1:0", "not above 0"),
        ("0..8x2", "cannot grow"),
        ("1..8x1", "cannot grow"),
        ("[1,2", "not valid TOML"),
    ],
)
def test_bad_values(given, cause):
    with pytest.raises(InputError, match=cause):
        read_values(given)


def test_ends():
    assert read_ends("0..200ms") == (0, "200ms")
    assert read_ends("1kbit/s..1Mbit/s") == ("1kbit/s", "1Mbit/s")
    for bad in ("1", "1..", "0..1:0.1", "10..50ms", [1, 2, 3]):
        with pytest.raises(InputError):
            read_ends(bad)
