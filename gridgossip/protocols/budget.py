"""When the simulator ends a run, whatever its agents do."""

import math
from typing import Any

from gridgossip.networks.clock import ticks_in, to_ns
from gridgossip.protocols.base import Params, Protocol


def states_max_rounds(params: Params) -> bool:
    """A saved scenario holds every key, so only a value other than the default counts as stated."""
    return bool(params.max_rounds != type(params).model_fields["max_rounds"].default)


def most_rounds(protocol: Protocol[Any, Any]) -> int:
    """Unless it is stated, the budget covers a run of fixed length."""
    budget = int(protocol.params.max_rounds)
    return budget if states_max_rounds(protocol.params) else max(budget, protocol.last_stepped_round or 0)


def last_tick(protocol: Protocol[Any, Any]) -> float:
    """As far as that is known beforehand."""
    network, times = protocol.network, (protocol.duration_s, protocol.params.max_time)
    limits: list[float] = [ticks_in(to_ns(time), network.period_ns) for time in times if time is not None]
    if not network.lockstep and protocol.rounds() is None:
        limits += [most_rounds(protocol), protocol.last_stepped_round or math.inf]
    return min(limits, default=math.inf)
