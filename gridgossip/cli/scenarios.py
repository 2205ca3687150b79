"""`gridgossip list` and `gridgossip new`."""

from pathlib import Path
from typing import Annotated

import typer

from gridgossip.errors import InputError
from gridgossip.scenarios import catalogue


def list_command() -> None:
    """List the built-in scenarios."""
    scenarios = catalogue.list_scenarios()
    width = max(map(len, scenarios))
    for name, description in scenarios.items():
        print(f"{name:{width}}  {description}")


def new(
    name: Annotated[str, typer.Argument(help="A built-in scenario.")],
    file: Annotated[Path, typer.Argument(help="The TOML file to write.")],
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a built-in scenario out as a commented file to edit."""
    text = catalogue.text(name)
    try:
        with file.open("w" if force else "x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise InputError(f"{file} exists. Choose another name, or replace it with --force.") from None
    except OSError as error:
        raise InputError(
            f"cannot write {file}: {error.strerror}. Choose a folder that you can write to."
        ) from None
    print(f"Wrote {file}. Run it with: gridgossip run {file}")
