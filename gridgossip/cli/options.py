"""The options that commands share. One that changes a scenario is added to `SCENARIO`, and nowhere else."""

import gc
import re
import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from gridgossip.errors import InputError

NETWORK, PRIVACY, RUN, OUTPUT = "Network", "Privacy", "Run", "Output"

Command = Callable[..., None]


def option(name: str, metavar: str, text: str, panel: str, kind: Any = str) -> Any:
    """The annotation of an option that may be left out."""
    shown = typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)
    return Annotated[kind | None, shown]


def flag(name: str, text: str, panel: str = OUTPUT) -> Any:
    return typer.Option(name, help=text, rich_help_panel=panel)


SCENARIO = {
    "delay": option("--delay", "20ms", "Every link's latency.", NETWORK),
    "jitter": option("--jitter", "5ms", "A uniform extra latency, up to this.", NETWORK),
    "loss": option("--loss", "0.1", "The share of messages lost; 10% works too.", NETWORK),
    "cut": option(
        "--cut",
        "G1-G2@1s..5s",
        "A link is down: for good with no end, from the start with no @.",
        NETWORK,
        list[str],
    ),
    "crash": option("--crash", "G3@2s", "An agent is down, likewise.", NETWORK, list[str]),
    "partition": option(
        "--partition", "G1,G2@1s..5s", "These agents lose all links to the rest.", NETWORK, list[str]
    ),
    "lie": option(
        "--lie",
        '"G3@1s..2s bias=5"',
        "An agent or a link lies: bias, scale, noise, stuck or replay.",
        NETWORK,
        list[str],
    ),
    "graph": option(
        "--graph",
        "ring",
        "Or path, star, complete, regular:4, small-world:4, lattice:6, grid, or a file.",
        NETWORK,
    ),
    "observer": option(
        "--observer",
        "G2",
        "Measure what this agent can work out. Repeat it for a coalition.",
        PRIVACY,
        list[str],
    ),
    "tap": option(
        "--tap", "G1-G2", "The observer listens on this link; G1>G2 is one way.", PRIVACY, list[str]
    ),
    "protocol": option("--protocol", "NAME", "Run this protocol: a name or file.py:Class.", RUN, list[str]),
    "seed": option("--seed", "7", "Fixes every random draw.", RUN, int),
    "engine": option("--engine", "auto|events|fast", "auto takes fast whenever it can.", RUN),
    "set": option("--set", "KEY=VALUE", "Override any key, as in params.method=metropolis.", RUN, list[str]),
}
"""Each by its keyword in Python."""

ScenarioArgument = Annotated[str, typer.Argument(help="A built-in scenario's name, or a TOML file.")]
Json = Annotated[bool, flag("--json", "Print only the result, as JSON.")]
Figures = Annotated[
    str | None,
    typer.Option(
        metavar="png,svg,pdf", help="The figures' formats, by default all; or none.", rich_help_panel=OUTPUT
    ),
]


def formats(figures: str | None, out: Path | None) -> list[str]:
    from gridgossip.analysis.pictures import read_formats

    if figures is not None and not out:
        raise InputError("--figures says which files to write. Add --out DIR to say where.")
    return read_formats(figures)


def taking(shared: Mapping[str, Any]) -> Callable[[Command], Command]:
    """Show Typer these options in place of a command's `**keywords`, which gets those that were given."""

    def decorate(command: Command) -> Command:
        def wrapper(**given: Any) -> None:
            _import_simulator()
            keywords = _keywords({name: given.pop(name) for name in shared})
            command(**given, **keywords)

        *own, _ = signature(command).parameters.values()
        more = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in shared.items()
        ]
        wrapper.__doc__ = command.__doc__
        wrapper.__signature__ = Signature([*own, *more])  # type: ignore[attr-defined]
        return wrapper

    return decorate


def _import_simulator() -> None:
    """The libraries' objects are no garbage, yet searching them for it takes a fifth of a short command."""
    if "gridgossip.simulation" in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        import_module("gridgossip.simulation")
        gc.freeze()
    finally:
        gc.enable()


def _keywords(options: dict[str, Any]) -> dict[str, Any]:
    """Each `--set`, then each other option that was given."""
    from gridgossip.scenarios.loading import full_key, parse_value

    changes = {}
    for setting in options.pop("set") or []:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting}: write KEY=VALUE, as in params.method=metropolis.")
        changes[full_key(key.strip())] = parse_value(value.strip())
    given = {key: value for key, value in options.items() if value is not None}
    if "graph" in given:
        given["graph"] = parse_value(given["graph"])
    if "protocol" in given:
        given["protocol"] = _one_protocol(given["protocol"], changes)
    return changes | given


def _one_protocol(names: list[str], changes: dict[str, Any]) -> str:
    if len(names) > 1 or "protocol" in changes:
        raise InputError("the protocol is given twice. Keep one, or use gridgossip compare for several.")
    if found := re.search(r"\s(\w+=\S+)", names[0].rpartition(".py:")[2]):
        raise InputError(f"--protocol takes parameters only in compare. Write --set params.{found[1]}.")
    return names[0]
