"""A scenario packed for a worker, which may have none of the user's files: not the data, nor the code."""

import hashlib
import inspect
import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
from pydantic import BaseModel

from gridgossip.errors import InputError
from gridgossip.protocols.user_files import modules_beside
from gridgossip.scenarios.scenario import Scenario
from gridgossip.studies.sources import is_installed, package_digest


def pack(scenario: Scenario) -> bytes:
    """The checked scenario, with its tables and case as they were read, and the user's code by value."""
    modules = {sys.modules.get(getattr(code, "__module__", "")) for code in _code_in(scenario)}
    modules |= {sys.modules.get(one.__name__) for module in modules for one in modules_beside(module)}
    by_value = cloudpickle.list_registry_pickle_by_value()
    own = [module for module in modules if module and _is_own(module) and module.__name__ not in by_value]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(scenario))
    except Exception as error:  # whatever the user's objects raise
        raise InputError(
            f"the scenario cannot be sent to a worker: {error}. Keep open files and locks out of its code."
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def digest(scenario: Scenario) -> str:
    """Differs between scenarios whose runs could differ: in a key, an input file or the user's code."""
    seen: dict[Any, int] = {}
    code = [_essence(each, seen, ()) for each in _code_in(scenario)]
    homes = (
        base.__module__.partition(".")[0] for base in scenario.protocol_class.__mro__ if not _is_users(base)
    )
    code += [package_digest(home) for home in homes if home not in sys.stdlib_module_names]
    # Without the path of a protocol's file, so that a folder can move.
    data = scenario.to_dict() | {
        "description": "",
        "protocol": scenario.protocol_class.__name__,
        "code": code,
    }
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()


def _code_in(scenario: Scenario) -> Iterator[Any]:
    yield from (base for base in scenario.protocol_class.__mro__ if _is_users(base))
    yield from _callables([scenario.system, scenario.params])


def _callables(data: Any) -> Iterator[Any]:
    if isinstance(data, BaseModel | Mapping):
        data = list((data if isinstance(data, Mapping) else vars(data)).values())
    if isinstance(data, list | tuple):
        for item in data:
            yield from _callables(item)
    elif callable(data):
        yield data


def _is_users(code: Any) -> bool:
    module = sys.modules.get(getattr(code, "__module__", None) or "")
    return module is None or _is_own(module)


@cache
def _is_own(module: ModuleType) -> bool:
    """Whether a module is the user's work, and not an installed one that every worker has."""
    if module.__name__.partition(".")[0] in ("gridgossip", *sys.stdlib_module_names):
        return module.__name__ == "__main__"
    return not is_installed(getattr(module, "__file__", None) or "")


def _essence(thing: Any, seen: dict[Any, int], within: tuple[int, ...]) -> Any:
    """What decides how code behaves, as JSON data that is the same in every process.

    A pickle will not do: it holds file names and line numbers, which change when a notebook restarts.
    """
    if id(thing) in within:
        return None
    if isinstance(thing, FunctionType | type):
        if thing in seen:
            return seen[thing]
        seen[thing] = len(seen)
    inner = partial(_essence, seen=seen, within=(*within, id(thing)))
    if thing is None or isinstance(thing, str | bytes | int | float | complex):
        return repr(thing)
    if isinstance(thing, list | tuple):
        return [*map(inner, thing)]
    if isinstance(thing, set | frozenset):
        return sorted(json.dumps(inner(item)) for item in thing)
    if isinstance(thing, Mapping):
        return [*map(inner, thing.items())]
    if isinstance(thing, CodeType):
        return inner([thing.co_code, thing.co_consts, thing.co_names])
    if isinstance(thing, FunctionType) and _is_users(thing):
        used = [thing.__globals__.get(name) for name in _names(thing.__code__)]
        with suppress(ValueError):  # a cell that is not filled yet
            used += [cell.cell_contents for cell in thing.__closure__ or ()]
        return inner([thing.__code__, thing.__defaults__, thing.__kwdefaults__, used])
    if isinstance(thing, type) and _is_users(thing):
        # Libraries keep their own books in a class, under names that start with two underscores.
        members = {k: v for k, v in vars(thing).items() if not k.startswith("__") or inspect.isfunction(v)}
        return inner([thing.__bases__, members])
    if isinstance(thing, ModuleType) and _is_own(thing):
        with suppress(OSError, TypeError):  # it may have no source
            return inspect.getsource(thing)
    if isinstance(thing, type | FunctionType | ModuleType):
        return thing.__name__
    if isinstance(thing, MethodType):
        return inner([thing.__func__, thing.__self__])
    if isinstance(thing, property | cached_property):
        return inner(thing.fget if isinstance(thing, property) else thing.func)
    if hasattr(thing, "__wrapped__"):
        return inner(thing.__wrapped__)
    try:  # any other object is what it would be rebuilt from
        recipe = thing.__reduce_ex__(2)
    except Exception:
        return type(thing).__name__
    return inner(recipe if isinstance(recipe, str) else recipe[:3])


def _names(code: CodeType) -> list[str]:
    nested = [name for inner in code.co_consts if isinstance(inner, CodeType) for name in _names(inner)]
    return [*code.co_names, *nested]
