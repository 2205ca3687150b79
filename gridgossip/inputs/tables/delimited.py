"""CSV, TSV and their kin."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from gridgossip.errors import InputError
from gridgossip.inputs.tables.sheet import Sheet, is_number, tidy_rows
from gridgossip.inputs.text import read_text

# In the order that settles a tie: `G1;0,5` holds one number either way.
_DELIMITERS = "\t;|,"
_DECLARATION = re.compile(r'"?sep=([\t;|,])"?[\t;|,]*(?=\n)', re.IGNORECASE)


def read_delimited(path: str | Path) -> Sheet:
    """Read a text table, finding its delimiter. Spaces part the cells only outside .csv and .tsv files."""
    text = read_text(path)
    if declared := _DECLARATION.match(text):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        spaces = "" if Path(path).suffix.lower() in (".csv", ".tsv") else " "
        delimiter = _find_delimiter(text, _DELIMITERS + spaces)
    return Sheet(str(path), tidy_rows(str(path), _split(str(path), text, delimiter)), delimiter)


def _find_delimiter(text: str, candidates: str) -> str:
    """Return the delimiter that sets the most numbers free or, in a table of names, splits the most lines."""
    lines = [line[:2000].rstrip() for line in islice(filter(str.strip, io.StringIO(text)), 200)]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines]
        numbers = sum(is_number(cell.strip()) for row in rows for cell in row)
        split = sum(len(row) > 1 for row in rows)
        return numbers, min(split, 1) if numbers else split

    return max(candidates, key=score)


def _split(origin: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # Strict quoting, or a quote that is never closed would swallow the rows after it.
    # It allows no padding between a closing quote and the delimiter.
    if delimiter != " ":
        text = re.sub(rf'("[^"]*")(?: +(?=[{delimiter}\n]|\Z))?', r"\1", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{origin}, row {line}: cannot be split into cells ({error}). "
            "Check that its quotes are closed, and that a quote inside a cell is doubled."
        ) from None
