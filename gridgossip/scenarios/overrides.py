"""Laying one scenario, or one dotted key, over another."""

from pathlib import Path
from typing import Any

from pydantic import create_model

from gridgossip.errors import InputError
from gridgossip.grid.case import Grid
from gridgossip.inputs.schema import Section, WrittenAs, blame, parse
from gridgossip.scenarios.backbone import read_backbone
from gridgossip.scenarios.lies import listed_lies
from gridgossip.scenarios.network import NetworkSettings


def merge(base: Any, top: Any) -> Any:
    """Tables merge by key, and anything else is replaced. So is a case, even when it is a table."""
    below = _as_table(base)
    if below is None or not isinstance(top, dict):
        return top
    return below | {
        key: value if key == "case" else merge(below.get(key), value) for key, value in top.items()
    }


def nest(present: Any, path: list[str], value: Any) -> Any:
    """`value` wrapped in the tables of `path`. A row goes by its name, its number from 1, or `last`."""
    if not path:
        return value
    head, *rest = path
    if not isinstance(present, list):
        below = (_as_table(present) or {}).get(head)
        inner = nest(below, rest, value)
        return {head: merge(below, inner) if head == "case" and rest else inner}
    rows = list(present)
    names = [(_as_table(row) or {}).get("name") for row in rows]
    for labels in (names, range(1, len(rows) + 1), [*[None] * (len(rows) - 1), "last"][: len(rows)]):
        for k, label in enumerate(labels):
            if label is not None and str(label) == head:
                rows[k] = merge(rows[k], nest(rows[k], rest, value))
                return rows
    raise InputError(f"there is no row {head!r}. Give a row's name, or its number from 1 to {len(rows)}.")


def opened(data: dict[str, Any], path: list[str], system: type[Section]) -> dict[str, Any]:
    """The scenario with its table read in, if `path` leads into a file, a data frame or an array."""
    if path[:2] == ["network", "lies"] and path[2:]:
        network = _as_table(data.get("network")) or {}
        if not (lies := listed_lies(network.get("lies") or [])):
            raise InputError(
                f'there is no lie whose {path[-1]} could be set. Add one, as in --lie "G3 bias=5".'
            )
        return data | {"network": network | {"lies": lies}}
    if len(path) < 3 or not isinstance(table := data.get(path[0]), dict) or table.get(key := path[1]) is None:
        return data
    if path[:2] == ["network", "graph"]:
        return data | {"network": table | _edge_rows(table)}
    if path[:2] == ["network", "backbone"] and not isinstance(table[key], dict):
        with blame("network.backbone"):
            if isinstance(read := read_backbone(table[key]), str):
                raise InputError(f"{read} has no rows. Set backbone_delay, or list the cables.")
        return data | {"network": table | {key: read}}
    if path[0] != "system" or key not in system.model_fields or not _leaves_the_tables(table[key], path[2:]):
        return data
    field = system.model_fields[key]
    written = next((mark.schema for mark in field.metadata if isinstance(mark, WrittenAs)), None)
    if written and isinstance(table[key], dict) and table[key].keys() <= written.model_fields.keys():
        read = parse(written, table[key], f"system.{key}")
    else:
        fields: dict[str, Any] = {key: (field.annotation, field)}
        alone = create_model("System", __base__=Section, **fields)
        read = getattr(parse(alone, {key: table[key]}, "system"), key)
    if isinstance(read, Grid):
        if written and isinstance(table[key], str | Path):
            return data  # a table of lines is taking its place, key by key
        raise InputError(
            f"system.{key}: the values of a grid case cannot be set one by one. Change its source."
        )
    return data | {"system": table | {key: read}}


def _leaves_the_tables(present: Any, path: list[str]) -> bool:
    for part in path:
        if (table := _as_table(present)) is None:
            return present is not None and not isinstance(present, list)
        present = table.get(part)
    return False


def _edge_rows(network: dict[str, Any]) -> dict[str, Any]:
    keys = ("graph", "directed", "labels")
    read = parse(NetworkSettings, {key: network[key] for key in keys if key in network}, "network")
    if not isinstance(read.graph, list):
        raise InputError(f"network.graph: {read.graph} has no rows. Set one link with network.links.A-B.")
    rows = [edge if isinstance(edge, dict) else {"source": edge[0], "target": edge[1]} for edge in read.graph]
    return {key: getattr(read, key) for key in read.model_fields_set} | {"graph": rows}


def _as_table(value: Any) -> dict[str, Any] | None:
    """A table's keys, whether it is still a dict or already checked."""
    if isinstance(value, Section):
        return {key: getattr(value, key) for key in value.model_fields_set}
    return value if isinstance(value, dict) else None
