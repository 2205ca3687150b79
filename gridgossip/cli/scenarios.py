"""`gridgossip list` and `gridgossip new`."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from gridgossip.errors import InputError, suggest
from gridgossip.scenarios import catalogue


def list_command() -> None:
    """List the built-in scenarios."""
    scenarios = catalogue.list_scenarios()
    width = max(map(len, scenarios))
    for name, description in scenarios.items():
        print(f"{name:{width}}  {description}")


def new(
    name: Annotated[str, typer.Argument(help="A built-in scenario, or with --protocol a baseline.")],
    file: Annotated[Path, typer.Argument(help="The TOML file to write, or the Python file.")],
    protocol: Annotated[bool, typer.Option("--protocol", help="Copy a baseline's code instead.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a built-in scenario out as a commented file to edit, or the code of a baseline protocol."""
    text, command = _baseline(name, file) if protocol else (catalogue.text(name), f"run {file}")
    try:
        with file.open("w" if force else "x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise InputError(f"{file} exists. Choose another name, or replace it with --force.") from None
    except OSError as error:
        raise InputError(
            f"cannot write {file}: {error.strerror}. Choose a folder that you can write to."
        ) from None
    print(f"Wrote {file}. Run it with: gridgossip {command}")


def _baseline(name: str, file: Path) -> tuple[str, str]:
    """Its code, and a command that runs the copy."""
    from gridgossip.protocols.registry import BASELINES  # which `list` should not wait for

    if name not in BASELINES:
        raise InputError(f"there is no baseline {name!r} to copy. {suggest(name, BASELINES)}")
    if file.suffix != ".py":
        raise InputError(f"{file} is to hold Python code. End its name in .py.")
    home, _, attribute = BASELINES[name].partition(":")
    package, _, module = home.rpartition(".")
    text = (files(package) / f"{module}.py").read_text(encoding="utf-8")
    return text, f"run ieee30-lossless --set {shlex.quote(f'protocol={file}:{attribute}')}"
