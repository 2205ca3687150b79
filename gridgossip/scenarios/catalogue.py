"""The built-in scenarios. This module is light, so that listing them is instant."""

import tomllib
from functools import cache
from pathlib import Path

from gridgossip.errors import InputError, suggest

FOLDER = Path(__file__).parent / "builtin"


@cache
def names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in FOLDER.glob("*.toml")))


def text(name: str) -> str:
    """A built-in scenario's commented file, which needs no other."""
    if name not in names():
        raise InputError(f"there is no built-in scenario {name!r}. {suggest(name, names())}")
    return (FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def list_scenarios() -> dict[str, str]:
    """The name and description of each built-in scenario."""
    return {name: tomllib.loads(text(name))["description"] for name in names()}
