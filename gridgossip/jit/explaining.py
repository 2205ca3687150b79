"""Putting Numba's complaint about a user's function into one line, which names the place."""

import dis
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from textwrap import shorten
from types import FunctionType
from typing import Any

from gridgossip.jit.program import nested, place_of


def explain(error: Exception, copies: Mapping[FunctionType, Any]) -> str:
    """The innermost line that Numba names, a user's before ours, and the first words of its complaint."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    own = [
        f for f, copy in copies.items() if not (copy.overloads or str(f.__module__).startswith("gridgossip."))
    ]
    for cause in _causes_without_a_line(error, own):
        return cause
    places = [(Path(file).name, line) for file, line in re.findall(r'File "(.+?)", line (\d+)', text)]
    files = {Path(f.__code__.co_filename).name for f in own}
    named = [f"{file}, line {line}: " for file, line in places if file in files]
    whole = [
        f"{Path(f.__code__.co_filename).name}, in {f.__name__} from line {f.__code__.co_firstlineno}: "
        for f in own
    ]
    place = [*named, *whole, ""][0]
    lines = (line.strip() for line in text.splitlines())
    cause = next((line for line in lines if line and not line.startswith("Failed in")), repr(error))
    cause = re.sub(r"(unaligned )?Record\(.*\)", "its fields", cause).rstrip(".:")
    return place + shorten(cause, 200, placeholder=" ...")


def _causes_without_a_line(error: Exception, functions: list[FunctionType]) -> Iterator[str]:
    """Two common ones for which Numba names no line, found in the bytecode."""
    missing = error.args[0] if isinstance(error, KeyError) and error.args else None
    untyped = "cannot be determined, operation: unknown" in str(error)
    for code in (code for function in functions for code in nested(function.__code__)):
        for before, each in pairwise(dis.get_instructions(code)):
            if each.opname == "LOAD_ATTR" and each.argval == missing:
                yield f"{place_of(code, each)}: {missing!r} is no declared field, and no numeric parameter"
            if untyped and (before.opname, each.opname) == ("COPY", "STORE_FAST"):
                yield f"{place_of(code, each)}: it cannot take := in a condition; assign on the line before"
