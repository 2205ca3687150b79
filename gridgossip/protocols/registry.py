"""Finds a protocol by the name that a scenario gives."""

from pkgutil import resolve_name
from typing import Any

from gridgossip.errors import InputError, suggest
from gridgossip.protocols.base import Protocol

BUILT_IN = {
    "consensus": "gridgossip.protocols.consensus:Consensus",
    "bisection": "gridgossip.protocols.dispatch:Bisection",
    "lambda-iteration": "gridgossip.protocols.dispatch:LambdaIteration",
    "dso-market": "gridgossip.protocols.dso_market:DsoMarket",
    "zonal": "gridgossip.protocols.zonal:Zonal",
    "aggregation": "gridgossip.protocols.aggregation:Aggregation",
    "measured-dispatch": "gridgossip.protocols.measured_dispatch:MeasuredDispatch",
}


def find_protocol(name: str) -> type[Protocol[Any, Any]]:
    if name not in BUILT_IN:
        raise InputError(f"there is no protocol {name!r}. {suggest(name, BUILT_IN)}")
    protocol: type[Protocol[Any, Any]] = resolve_name(BUILT_IN[name])
    return protocol
