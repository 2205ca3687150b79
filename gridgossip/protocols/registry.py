"""Finds a protocol by what a scenario gives: a name, a class, or a class in a Python file."""

import inspect
import sys
from functools import lru_cache
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from gridgossip.errors import InputError, suggest
from gridgossip.inputs.schema import FileText
from gridgossip.notices import warn
from gridgossip.protocols.base import Protocol
from gridgossip.protocols.user_files import load_file

BASELINES = {
    "innovations": "gridgossip.protocols.baselines.innovations:Innovations",
    "dgd": "gridgossip.protocols.baselines.dgd:Dgd",
    "leader": "gridgossip.protocols.baselines.leader:Leader",
    "centre-free": "gridgossip.protocols.baselines.centre_free:CentreFree",
    "extra": "gridgossip.protocols.baselines.extra:Extra",
    "tracking": "gridgossip.protocols.baselines.tracking:Tracking",
    "robust-tracking": "gridgossip.protocols.baselines.robust_tracking:RobustTracking",
    "dual-admm": "gridgossip.protocols.baselines.dual_admm:DualAdmm",
}
BUILT_IN = {
    "consensus": "gridgossip.protocols.consensus:Consensus",
    "bisection": "gridgossip.protocols.dispatch:Bisection",
    "lambda-iteration": "gridgossip.protocols.dispatch:LambdaIteration",
    **BASELINES,
    "dso-market": "gridgossip.protocols.dso_market:DsoMarket",
    "zonal": "gridgossip.protocols.zonal:Zonal",
    "aggregation": "gridgossip.protocols.aggregation:Aggregation",
    "measured-dispatch": "gridgossip.protocols.measured_dispatch:MeasuredDispatch",
    "opf": "gridgossip.protocols.opf:Opf",
}
ENTRY_POINTS = "gridgossip.protocols"

_YIELDING = {*BASELINES, "opf"}
"""Names that release 0.1 left free. A package that took one keeps it."""


def find_protocol(source: object) -> type[Protocol[Any, Any]]:
    """The class for a built-in's name, an entry point's name, `file.py:Class`, or the class itself."""
    found = _look_up(source) if isinstance(source, str) else source
    if not (isinstance(found, type) and issubclass(found, Protocol)):
        raise InputError(f"{source!r:.100} is not a protocol. Name a subclass of gridgossip.Protocol.")
    if missing := found.lacks():
        raise InputError(f"{found.__name__} lacks {', '.join(missing)}. Add what is missing to the class.")
    return found


def protocol_name(source: object) -> str:
    """What a saved scenario calls a protocol, so that it can be found again from any folder."""
    protocol = find_protocol(source)
    if isinstance(source, str) and ".py:" not in source:
        return str(source)
    for name, home in BUILT_IN.items():
        module, _, attribute = home.partition(":")
        if getattr(sys.modules.get(module), attribute, None) is protocol and not _is_taken(name):
            return name
    # A class from a notebook has no file. Its name is saved for the record, and will not load.
    file = getattr(inspect.getmodule(protocol), "__file__", None)
    return f"{Path(file).absolute()}:{protocol.__qualname__}" if file else protocol.__qualname__


def _is_taken(name: str) -> bool:
    return name in _YIELDING and name in _installed_names(tuple(sys.path))


@lru_cache(maxsize=1)
def _installed_names(_search_path: tuple[str, ...]) -> set[str]:
    """Kept, as reading every package's metadata takes longer than a short run."""
    return entry_points(group=ENTRY_POINTS).names


def _look_up(name: str) -> object:
    if _is_taken(name):
        entry = entry_points(group=ENTRY_POINTS)[name]
        copy = f" To use the built-in, copy it: gridgossip new --protocol {name} FILE.py" * (
            name in BASELINES
        )
        warn(f"The protocol {name} is the installed {entry.value}, and not the built-in of that name.{copy}")
        return entry.load()
    if name in BUILT_IN:
        return resolve_name(BUILT_IN[name])
    file, _, attribute = name.rpartition(":")
    if file.endswith(".py"):
        module = load_file(FileText(file, name.folder) if isinstance(name, FileText) else file)
        if not hasattr(module, attribute):
            classes = [key for key, value in vars(module).items() if isinstance(value, type)]
            raise InputError(f"{file} has no class {attribute!r}. {suggest(attribute, classes)}")
        return getattr(module, attribute)
    installed = entry_points(group=ENTRY_POINTS)
    if name in installed.names:
        return installed[name].load()
    known = suggest(name, [*BUILT_IN, *installed.names])
    raise InputError(f'there is no protocol {name!r}. {known} One of your own is "my_file.py:MyProtocol".')
