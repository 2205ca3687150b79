"""The units of the keys that studies often vary."""

_DELAYS = ("delay", "jitter", "reorder_delay")
_TIMES = (*_DELAYS, "period", "mean_uptime", "mean_downtime", "max_time", "duration", "interval")
_UNITS = dict.fromkeys(_TIMES, "s") | {"bandwidth": "bit/s", "demand": "MW"}


def unit_of(key: str) -> str:
    return _UNITS.get(key.rpartition(".")[2], "")


def is_delay(key: str) -> bool:
    return key.rpartition(".")[2] in _DELAYS


def with_unit(key: str, value: float) -> str:
    """A value for a sentence.

    >>> with_unit("network.delay", 0.059), with_unit("delay", 5.0), with_unit("loss", 0.25)
    ('59 ms', '5 s', '0.25')
    """
    if (unit := unit_of(key)) == "s" and 0 < value < 1:
        value, unit = 1000 * value, "ms"
    return f"{value:.12g} {unit}".rstrip()
