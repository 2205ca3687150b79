"""Writing other secrets into a `[system]`, and what an ideal protocol tells. An audit needs both.

A protocol may bring its own `with_secrets(system, secrets)` and `answer(members)`.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from numbers import Real
from typing import Any

from pydantic import BaseModel

from gridgossip.inputs.schema import parse
from gridgossip.protocols.base import Protocol, numbers_in
from gridgossip.protocols.consensus.secrets import with_values
from gridgossip.protocols.consensus.system import ConsensusSystem

Secrets = Mapping[str, Mapping[str, float]]
Path = tuple[Any, ...]


def planter(protocol: Protocol[Any, Any]) -> Callable[[Secrets], Any]:
    """From values for all of `secrets()` to a system that holds those which have a place in it."""
    system = protocol.system
    if own := getattr(protocol, "with_secrets", None):
        return partial(own, system)
    if isinstance(system, ConsensusSystem):
        return partial(with_values, system)
    places = dict(_places(system, protocol.secrets()))

    def plant(secrets: Secrets) -> Any:
        return _changed(system, {path: secrets[agent][name] for (agent, name), path in places.items()})

    return plant


def answer(protocol: Protocol[Any, Any], members: Collection[str]) -> Any:
    """By default the central solution, less what it holds for other agents unless all get the same."""
    if own := getattr(protocol, "answer", None):
        return own(members)
    return _told(protocol.reference, protocol.network.by_name.keys() - set(members))


def _told(data: Any, others: Collection[str]) -> Any:
    if isinstance(data, list | tuple):
        return [_told(part, others) for part in data]
    if not isinstance(data, Mapping):
        return data
    filed = [part for key, part in data.items() if str(key) in others]
    if len(filed) > 1 and all(list(numbers_in(part)) == list(numbers_in(filed[0])) for part in filed):
        return data
    return {key: _told(part, others) for key, part in data.items() if str(key) not in others}


def _places(system: BaseModel, secrets: Secrets) -> Iterator[tuple[tuple[str, str], Path]]:
    """The one number under an agent's name that equals its secret, or among several the one so named."""
    owned: dict[tuple[str, float], list[Path]] = {}
    for path, owners, value in _leaves(system, (), ()):
        for owner in dict.fromkeys(owners):
            owned.setdefault((owner, value), []).append(path)
    for agent, own in secrets.items():
        for name, value in own.items():
            paths = owned.get((agent, value), [])
            paths = [path for path in paths if path[-1] == name] or paths
            if len(paths) == 1:
                yield (agent, name), paths[0]


def _leaves(data: Any, path: Path, owners: tuple[str, ...]) -> Iterator[tuple[Path, tuple[str, ...], float]]:
    """Each number, with the keys and the rows' names that it lies under."""
    if isinstance(data, Real) and not isinstance(data, bool):
        yield path, owners, float(data)
    elif isinstance(data, BaseModel | Mapping):
        parts = _parts(data)
        named = (str(parts["name"]),) if "name" in parts else ()
        for key, part in parts.items():
            yield from _leaves(part, (*path, key), (*owners, *named, str(key)))
    elif isinstance(data, list | tuple):
        for k, part in enumerate(data):
            yield from _leaves(part, (*path, k), owners)


def _parts(data: Any) -> dict[Any, Any]:
    if isinstance(data, Mapping):
        return dict(data)
    return dict(iter(data) if isinstance(data, BaseModel) else enumerate(data))  # a field may be named `keys`


def _changed(data: Any, changes: Mapping[Path, float]) -> Any:
    """A copy with these numbers replaced. Each table that changes is checked again."""
    if () in changes:
        return changes[()]
    below: dict[Any, dict[Path, float]] = {}
    for (key, *rest), value in changes.items():
        below.setdefault(key, {})[tuple(rest)] = value
    parts = _parts(data)
    parts |= {key: _changed(parts[key], inner) for key, inner in below.items()}
    if not isinstance(data, BaseModel):
        return list(parts.values()) if isinstance(data, list | tuple) else parts
    schema: Any = type(data)
    given = data.model_fields_set | below.keys()
    return parse(schema, {schema.model_fields[key].alias or key: parts[key] for key in given})
