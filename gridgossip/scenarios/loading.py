"""From a name, a file or a dict to a `Scenario`: follows `extends`, then lays the overrides on top."""

import json
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridgossip.errors import InputError, suggest
from gridgossip.inputs.schema import FileText, blame, locate
from gridgossip.inputs.text import read_text
from gridgossip.networks.lies import KINDS
from gridgossip.notices import kept_in
from gridgossip.protocols.base import Protocol
from gridgossip.protocols.registry import find_protocol
from gridgossip.scenarios import catalogue
from gridgossip.scenarios.network import NetworkSettings
from gridgossip.scenarios.overrides import merge, nest, opened
from gridgossip.scenarios.scenario import Scenario, TopLevel, check_format

Source = str | Path | Mapping[str, Any] | Scenario

MAX_EXTENDS = 20
FAULTS = ("cut", "crash", "partition", "lie")
PRIVACY = ("observer", "tap", "defence")

_REPLACES = {"graph": ("labels", "switching"), "switching": ("graph", "labels"), "trace": ("trace",)}
"""The keys of `[network]` that a new value of each makes obsolete."""


def load_scenario(source: Source, /, **overrides: Any) -> Scenario:
    """Read and check a scenario: a built-in's name, a TOML file, a saved `result.json`, or a dict.

    What it returns can be passed to `run` and to the studies, and its `to_dict()` gives it as plain data.

    Each keyword overrides a key of the scenario. It may be a top-level key, a key of `[network]`, `observer`,
    `tap`, `defence`, or a dotted key such as `"system.demand"`. A dict is merged with the table that it
    names. `cut`, `crash`, `partition` and `lie` add to the scenario's faults, while `network.cut` and `lies`
    replace them. `bias`, `scale` and the like change the last lie.

    >>> load_scenario("ieee30-lossy", loss="10%", params={"method": "push-sum"}).network.loss
    0.1
    """
    if isinstance(source, Scenario) and not overrides:
        return source
    with kept_in(list(source.warnings) if isinstance(source, Scenario) else []) as warnings:
        return replace(_load(source, overrides), warnings=tuple(warnings))


def _load(source: Source, overrides: dict[str, Any]) -> Scenario:
    name = (
        source.name if isinstance(source, Scenario) else str(source) if isinstance(source, str | Path) else ""
    )
    layers = _layers(source)
    with blame(name or "scenario"):
        chosen = [layer["protocol"] for layer in (*layers, overrides) if "protocol" in layer]
        if not chosen:
            raise InputError('protocol: is missing. Add it, as in protocol = "consensus".')
        with blame("protocol"):
            protocol = find_protocol(chosen[-1])
        data: dict[str, Any] = {}
        for layer in layers:
            data = _overlay(data, layer, protocol)
        # The protocol first, so that only settings from before the change can be dropped. Then any new lie.
        for key in sorted(overrides, key=lambda key: (key != "protocol", key not in ("lie", "lies"))):
            data = _override(data, key, overrides[key], protocol)
        return Scenario.from_dict(data, name or "scenario")


def full_key(key: str) -> str:
    """The dotted key that a short one stands for: `loss` is `network.loss`."""
    if key == "lie":
        return "network.lies"
    if key in KINDS or key.startswith("lie."):
        return f"network.lies.last.{key.removeprefix('lie.')}"
    if key.partition(".")[0] in ("lies", "switching", "backbone", "sites"):
        return f"network.{key}"
    if "." in key or (key in TopLevel.model_fields and key != "extends"):
        return key
    if key in NetworkSettings.model_fields:
        return f"network.{key}"
    if key in PRIVACY:
        return f"privacy.{key}"
    known = [*NetworkSettings.model_fields, "lie", *PRIVACY, *TopLevel.model_fields]
    raise InputError(f"unknown setting {key!r}. {suggest(key, known)} A protocol's own are params.NAME.")


def key_path(key: str) -> list[str]:
    """The parts of the key that a short or dotted one stands for. A part in quotes may hold a dot."""
    return [part.strip('"') for part in re.findall(r'"[^"]*"|[^.]+', full_key(key))]


def joined_faults(*given: Any) -> list[Any]:
    """One list from values that are each a fault, several or None."""
    lists = (each if isinstance(each, list | tuple) else [each] for each in given if each is not None)
    return [fault for faults in lists for fault in faults]


def parse_value(text: str) -> Any:
    """A value as typed on the command line: TOML, or else a bare string.

    >>> parse_value("[0, 10]"), parse_value("20ms")
    ([0, 10], '20ms')
    """
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        if text.lstrip().startswith(("[", "{", '"')):
            raise InputError(
                f"{text!r:.60} is not valid TOML. Close its brackets, and quote its strings."
            ) from None
        return text


def _layers(source: Source) -> list[dict[str, Any]]:
    """A scenario and those that it extends, the most basic first."""
    layers = [_read(source)]
    while len(layers) <= MAX_EXTENDS:
        with blame(str(source) if isinstance(source, str | Path) else "scenario"):
            check_format(layers[0])
            if (source := layers[0].pop("extends", None)) is None:
                return layers
            with blame("extends"):
                if not isinstance(source, str | Path):
                    raise InputError("give the name of a built-in scenario, or a file.")
                layers.insert(0, _read(source))
    raise InputError(
        f"{source}: extends goes round in a circle, or over {MAX_EXTENDS} deep. Break the chain."
    )


def _read(source: Source) -> dict[str, Any]:
    if isinstance(source, Scenario):
        # Its checked values, and not their saved form, so that Python functions stay.
        saved = source.to_dict()
        if "directed" not in source.network.model_fields_set:  # so that a new graph still decides
            del saved["network"]["directed"]
        saved["network"]["lies"] = list(source.network.lies)
        return saved | {"protocol": source.protocol_class, "system": dict(source.system)}
    if isinstance(source, Mapping):
        return dict(source)
    if not isinstance(source, str | Path):
        raise InputError(f"{source!r:.60} is not a scenario. Give a built-in's name, a file or a dict.")
    if source in catalogue.names():
        return tomllib.loads(catalogue.text(str(source)))
    if isinstance(source, str) and re.fullmatch(r"[\w-]{1,200}", source) and not locate(source).exists():
        raise InputError(
            f"there is no built-in scenario or file {source!r}. {suggest(source, catalogue.names())}"
        )
    text, path = read_text(source, any_script=True), locate(source)
    try:
        if path.suffix.lower() == ".json":
            data = json.loads(text)
            data = data.get("scenario", data) if isinstance(data, dict) else {}
        else:
            data = tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))  # as pasted from a web page
        return dict(_remember_folder(data, path.absolute().parent))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{source}: cannot read it as a scenario: {error}. {_advice(text, error)}") from None


def _advice(text: str, error: Exception) -> str:
    """How to mend the line at which the parser stopped."""
    number = re.search(r"line (\d+)", str(error))
    line = text.rstrip().split("\n")[: int(number[1]) if number else None][-1]
    if re.search("[“”„‘’«»]", line):
        return 'Use straight quotes (") in place of the curly ones.'
    if re.search(r'"[^"]*\\', line):
        return "In double quotes, a backslash starts an escape. Use / in paths."
    return 'Mend that; text like "20ms" needs quotes.'


def _remember_folder(data: Any, folder: Path) -> Any:
    if isinstance(data, dict):
        return {key: _remember_folder(value, folder) for key, value in data.items()}
    if isinstance(data, list):
        return [_remember_folder(value, folder) for value in data]
    return FileText(data, folder) if isinstance(data, str) else data


def _overlay(base: dict[str, Any], top: dict[str, Any], protocol: type[Protocol[Any, Any]]) -> dict[str, Any]:
    """Merge two scenarios, less what the upper one makes obsolete."""
    system, params, new_system = base.get("system"), base.get("params"), top.get("system")
    if isinstance(system, dict) and isinstance(new_system, dict):
        alternatives = protocol.System.alternatives
        chosen = [keys for keys in alternatives if new_system.keys() & keys]
        rivals = {key for keys in alternatives if chosen and keys not in chosen for key in keys}
        base = base | {"system": {key: value for key, value in system.items() if key not in rivals}}
    if isinstance(params, dict) and top.get("protocol", base.get("protocol")) != base.get("protocol"):
        known = protocol.Params.model_fields
        base = base | {"params": {key: value for key, value in params.items() if key in known}}
    network, new_network = base.get("network"), top.get("network")
    if isinstance(network, dict) and isinstance(new_network, dict):
        stale = {old for new, replaced in _REPLACES.items() if new in new_network for old in replaced}
        base = base | {"network": {key: value for key, value in network.items() if key not in stale}}
    return dict(merge(base, top))


def _override(
    data: dict[str, Any], key: str, value: Any, protocol: type[Protocol[Any, Any]]
) -> dict[str, Any]:
    if key in FAULTS:
        network = data.get("network")
        before = network.get(full_key(key).removeprefix("network.")) if isinstance(network, dict) else None
        value = joined_faults(before, value)
    if not (path := key_path(key)):
        raise InputError(f"{key!r} is not a key. Write one such as params.method.")
    data = opened(data, path, protocol.System)
    layer = nest(data, path, value)
    # A change to one edge leaves the graph, and so its labels, in place.
    if path[:2] == ["network", "graph"] and path[2:]:
        return dict(merge(data, layer))
    return _overlay(data, layer, protocol)
