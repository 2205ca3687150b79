"""Writes scenario-reference.md from the schemas: `python -m docs.scenario_keys`. A test compares the two."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from gridgossip import Params, Section, SingleLoop
from gridgossip.privacy.settings import PrivacySettings
from gridgossip.protocols.averaged import AveragingParams
from gridgossip.protocols.registry import BASELINES, BUILT_IN, find_protocol
from gridgossip.scenarios.network import NetworkSettings
from gridgossip.scenarios.scenario import TopLevel

PAGE = Path(__file__).with_name("scenario-reference.md")

INTRODUCTION = """\
# Scenario reference

This page lists every key of a scenario, with its default. A scenario is a TOML file, or in Python a dict.
`gridgossip new NAME FILE` writes out a built-in one to edit. Or extend one, and give only what differs:

```toml
# study.toml
extends = "ieee30-lossy"
seed = 7

[system]
demand = 280

[network]
loss = "10%"

[params]
method = "push-sum"
```

`[system]` is the problem to solve, `[params]` tunes the algorithm, `[network]` has the graph and its faults,
and `[privacy]` names an observer or a defence. The keys of the first two depend on the `protocol`.

- With `extends`, tables merge by key and arrays are replaced. Paths are relative to the file that holds them.
- An unknown key is an error. Durations read as `20ms`, `0.02` or `5min`, and shares as `0.1` or `10%`.
- A list of rows can be a [CSV or xlsx file](guides/tables.md),
  and `case` is a [name or a file](guides/case-files.md).
- `--set params.method=admm` overrides any key, and reaches into a row by its name or its number from 1:
  `--set system.units.G2.pmax=70`. In Python, pass tables: `run("study.toml", params={"method": "admm"})`.
- Where the default is empty, the key may be left out. Sizes have [limits](reference/limits.md).
"""

ALIKE = {"bisection": "lambda-iteration"}


def page() -> str:
    parts = [INTRODUCTION, *tables("## Top level", TopLevel, skip=("system", "network", "params", "privacy"))]
    parts += tables("## `[network]`", NetworkSettings)
    parts += tables("## `[privacy]`", PrivacySettings)
    parts += tables("## `[params]` of every protocol", Params)
    parts += tables("## `[params]` of consensus and dispatch", AveragingParams, Params)
    for name in BUILT_IN:
        if name not in ALIKE and name not in BASELINES:
            protocol = find_protocol(name)
            names = [*(other for other, same in ALIKE.items() if same == name), name]
            parts.append("## " + " and ".join(f"`{name}`" for name in names) + "\n")
            parts += tables("### `[system]`", protocol.System)
            base = AveragingParams if issubclass(protocol.Params, AveragingParams) else Params
            parts += tables("### `[params]`", protocol.Params, base)
    parts += ["## The baselines\n", "Their `[system]` is that of `bisection`.\n"]
    parts += tables("### `[params]` of all", SingleLoop.Params, Params)
    for name in BASELINES:
        if (own := find_protocol(name).Params) is not SingleLoop.Params:
            parts += tables(f"### `[params]` of `{name}`", own, SingleLoop.Params)
    return "\n".join(parts)


def tables(
    title: str, schema: type[Section], base: type[Section] = Section, skip: tuple[str, ...] = ()
) -> Iterator[str]:
    """The keys that `schema` adds to `base` or changes, then a table for each kind of row in it."""
    inherited = {name: row(name, field) for name, field in base.model_fields.items()}
    fields = {name: field for name, field in schema.model_fields.items() if name not in skip}
    rows = [line for name, field in fields.items() if (line := row(name, field)) != inherited.get(name)]
    heading = title if title.startswith("#") else f"{title}:"
    yield "\n".join([heading, "", "| Key | Default | Meaning |", "|---|---|---|", *rows, ""])
    for name, field in fields.items():
        for inner in dict.fromkeys(kind for kind in walk(field.annotation) if is_section(kind)):
            yield from tables(f"In `{field.alias or name}`", inner)


def row(name: str, field: FieldInfo) -> str:
    if not field.description:
        raise ValueError(f"The field {name} needs a docstring.")
    meaning = " ".join(field.description.split()).replace("|", "\\|")
    choices = [c for kind in walk(field.annotation) if get_origin(kind) is Literal for c in get_args(kind)]
    if not all(str(choice) in meaning for choice in choices):
        meaning += " One of " + ", ".join(f"`{json.dumps(choice)}`" for choice in choices) + "."
    default = field.get_default(call_default_factory=True)
    if field.is_required():
        shown = "required"
    elif default in (None, "", [], {}, ()) or isinstance(default, Section):
        shown = ""
    else:
        shown = f"`{json.dumps(default).replace('Infinity', 'inf')}`"
    return f"| `{field.alias or name}` | {shown} | {meaning} |"


def walk(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from walk(argument)


def is_section(kind: Any) -> bool:
    return isinstance(kind, type) and get_origin(kind) is None and issubclass(kind, Section)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
