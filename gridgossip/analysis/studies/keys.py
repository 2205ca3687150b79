"""The units of the keys that studies often vary."""

_DELAYS = ("delay", "jitter", "reorder_delay")
_TIMES = (*_DELAYS, "period", "mean_uptime", "mean_downtime", "max_time", "duration", "interval")
_UNITS = dict.fromkeys(_TIMES, "s") | {"bandwidth": "bit/s", "demand": "MW"}


def unit_of(key: str) -> str:
    return _UNITS.get(key.rpartition(".")[2], "")


def is_delay(key: str) -> bool:
    return key.rpartition(".")[2] in _DELAYS
