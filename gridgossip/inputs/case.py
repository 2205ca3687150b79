"""Grid cases from wherever people keep them."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from gridgossip.errors import InputError
from gridgossip.grid.case import Grid
from gridgossip.inputs.case_names import find_case
from gridgossip.inputs.case_tables import from_tables, to_json
from gridgossip.inputs.matlab import evaluate
from gridgossip.inputs.matlab_case import case_among, read_mat
from gridgossip.inputs.pandapower_case import is_network, read_network
from gridgossip.inputs.schema import blame
from gridgossip.inputs.text import read_bytes, read_text

_NAME = re.compile(r"(?:\w{2,}:)?\w+")  # one letter before a colon is a Windows drive


def load_case(source: object) -> Grid:
    """Read a grid from a case's name, a .m, .mat or .json file, a PYPOWER dict or a pandapower network.

    The grid has a `name`, a `base_mva`, `buses`, `generators`, `branches`, and `notes` on anything in the
    source that was left out or changed. See docs/guides/case-files.md.

    >>> len(load_case("case9").buses)
    9
    """
    if isinstance(source, Grid):
        return source
    if isinstance(source, str) and _NAME.fullmatch(source):
        return _load_named(str(source))
    if isinstance(source, str | Path):
        return _load_file(source, Path(source).name)
    if isinstance(source, Mapping):
        name = source.get("name")
        return _from_mapping(source, name if isinstance(name, str) and name else "the case")
    raise InputError(
        f"{source!r:.60} is not a grid case. Give a name such as case118, a .m, .mat or .json file, "
        "a PYPOWER dict or a pandapower network."
    )


def dump_case(grid: Grid) -> str | dict[str, Any]:
    """Return JSON data that `load_case` reads back with no file: the grid's name if that is enough."""
    with suppress(InputError):
        # A changed copy of a named case keeps the name, so compare the contents.
        if _NAME.fullmatch(grid.name) and _load_named(grid.name) == grid:
            return grid.name
    return to_json(grid)


Case = Annotated[Grid, PlainValidator(load_case), PlainSerializer(dump_case)]
"""A scenario field that takes whatever `load_case` does, and is saved by `dump_case`."""


@lru_cache(maxsize=8)
def _load_named(name: str) -> Grid:
    file = find_case(name)
    if file.suffix == ".m":
        with blame(str(file)):
            case = case_among(evaluate(read_text(file, any_script=True)))
    else:
        case = getattr(import_module(f"pypower.{file.stem}"), file.stem)()
    return from_tables(case, name, published=True)


def _load_file(path: str | Path, name: str) -> Grid:
    suffix = Path(path).suffix.lower()
    if suffix not in (".m", ".mat", ".json"):
        raise InputError(
            f"{path!s:.200} is not a .m, .mat or .json file. Save the case as one of those "
            "or, in Python, pass the PYPOWER dict or the pandapower network itself."
        )
    # Nothing is looked up by a bus's name, so comments and names may be in any code page.
    content = read_bytes(path) if suffix == ".mat" else read_text(path, any_script=True)
    with blame(str(path)):
        if isinstance(content, bytes):
            return from_tables(case_among(read_mat(content)), name)
        if suffix == ".m":
            return from_tables(case_among(evaluate(content)), name)
        return _from_mapping(_parse_json(content), name)


def _parse_json(text: str) -> dict[str, Any]:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error}). Save it again with pandapower.to_json.") from None
    if not isinstance(data, dict):
        raise InputError("it holds no JSON object. Save the network with pandapower.to_json.")
    return data


def _from_mapping(source: Mapping[str, Any], name: str) -> Grid:
    if is_network(source):
        return read_network(source, name)
    if isinstance(source.get("bus"), Mapping) or source.keys().isdisjoint(
        {"baseMVA", "bus", "gen", "branch"}
    ):
        like = ", though it may be PowerModels'" if "per_unit" in source else ""
        raise InputError(
            f"its layout is neither pandapower's nor that of MATPOWER's tables{like}. "
            "Export the case as a MATPOWER .m file."
        )
    return from_tables(source, name)
