"""CSV, TSV and their kin."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from gridgossip.errors import InputError
from gridgossip.inputs.tables.sheet import Sheet, plain, tidy_rows
from gridgossip.inputs.text import read_text

# Least likely inside a cell first: a file of semicolons is full of decimal commas.
_DELIMITERS = "\t;|,"
_DECLARATION = re.compile(r'"?sep=([\t;|,])"?[\t;|,]*(?=\n)', re.IGNORECASE)
# What holds a delimiter without being one: quoted text, and the semicolon of `24-38; 52-66`.
_INSIDE_A_CELL = re.compile(r'"[^"]*"|\d ?- ?[\d.]{1,20} ?; ?(?=[\d.]{1,20} ?- ?\d)')


def read_delimited(path: str | Path) -> Sheet:
    """Read a text table, finding its delimiter. Spaces part the cells only outside .csv and .tsv files."""
    text = read_text(path)
    if declared := _DECLARATION.match(text):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _find_delimiter(text) or (";" if Path(path).suffix.lower() in (".csv", ".tsv") else " ")
    return Sheet(str(path), tidy_rows(str(path), _split(str(path), text, delimiter)), delimiter)


def _find_delimiter(text: str) -> str | None:
    sample = _INSIDE_A_CELL.sub("0", plain(text[:1_000_000])).split("\n")
    # A tab beside another delimiter only aligns the columns.
    lines = [re.sub(r"(?<=[,;])\t+", "", line.strip()) for line in islice(filter(str.strip, sample), 200)]
    # A title or a footnote may hold any punctuation, so lines with digits in them decide.
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    counts = {delimiter: sum(delimiter in line for line in lines) for delimiter in _DELIMITERS}
    return next((delimiter for delimiter, count in counts.items() if 2 * count > max(counts.values())), None)


def _split(origin: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # Strict quoting, or a quote that is never closed would swallow the rows after it.
    # It allows no padding between a closing quote and the delimiter.
    if delimiter != " ":
        text = re.sub(rf'" +(?=[{delimiter}\n])', '"', text)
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
