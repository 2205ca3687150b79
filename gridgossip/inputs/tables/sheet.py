"""A table's raw cells, and the numbers that they spell."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import NamedTuple, Self

from gridgossip.errors import InputError
from gridgossip.inputs.spreadsheet import unguard

MAX_CELLS = 5_000_000
"""Enough for a B matrix of 2,000 units, or 60 columns for each of 82,000 buses."""
HEADER_WITHIN_ROWS = 50

# By decimal mark. Thousands may be grouped by the other mark, a space or an apostrophe.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?<!,)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_INFINITY = re.compile(r"([-+]?)(?:inf|infinity|∞)", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009", "--   ", "\u200b\ufeff")


class Quantity(float):
    """A number that a spreadsheet shows with a unit."""

    unit: str

    def __new__(cls, number: float, unit: str) -> Self:
        self = super().__new__(cls, number)
        self.unit = unit
        return self


class Row(NamedTuple):
    """A row that is not empty, with its number as the user sees it. An empty cell is None."""

    number: int
    cells: tuple[object, ...]

    def at(self, column: int) -> object:
        """Return a cell, or None past the row's end."""
        return self.cells[column] if column < len(self.cells) else None

    @property
    def filled(self) -> list[int]:
        """The positions of the cells that are not empty."""
        return [position for position, cell in enumerate(self.cells) if cell is not None]


@dataclass(frozen=True)
class Sheet:
    """The rows of a table, before any meaning is given to them."""

    origin: str
    """What messages call the table."""
    rows: list[Row]
    delimiter: str | None = None
    headed: bool | None = None
    """Whether the first row is a header. Files do not say."""
    edges: Sequence[tuple[str, str]] = ()
    """The ends of each row's edge, if the rows are a graph's edges and the columns their attributes."""

    @contextmanager
    def blame(self, row: Row, column: int | str | None = None) -> Iterator[None]:
        """Put the place in front of any `InputError` raised within."""
        try:
            yield
        except InputError as error:
            raise self.error(row, column, str(error)) from None

    def error(self, row: Row, column: int | str | None, cause: str) -> InputError:
        """Return an error about a row, or about its cell at a position or under a heading."""
        if self.edges:
            edge = ", edge {}-{}".format(*self.edges[row.number - 1]) if row.number else ""
            return InputError(f"{self.origin}{edge}{f', attribute {column!r}' if column else ''}: {cause}")
        place = f"{self.origin}, row {row.number}" if row.number else f"{self.origin}, header"
        if column is not None:
            place += f", column {column + 1 if isinstance(column, int) else repr(column)}"
        return InputError(f"{place}: {cause}")

    def number(self, cell: object) -> float:
        """Return a cell's number. `1,234` and `1.234` are read only if the sheet shows what they mean."""
        readings = _readings(cell)
        if not readings:
            found = "the cell is empty" if cell is None else f"{cell!s:.60} is not a number"
            raise InputError(f"{found}. Write a number there, such as 12.5.")
        if len(set(readings.values())) == 1:
            return readings.popitem()[1]
        mark, other = (",", ".") if "," in str(cell) else (".", ",")
        if self._decimal_marks == {mark}:
            return readings[mark]
        # Semicolons hint at a locale where the point groups thousands.
        if mark == "." and not self._decimal_marks and self.delimiter != ";":
            return readings["."]
        # The cell was quoted, which is how a spreadsheet saves grouped thousands.
        if mark == self.delimiter and self._decimal_marks == {other}:
            return readings[other]
        raise InputError(
            f"{cell} could be {readings[mark]:g} or {readings[other]:g}. "
            f"Write {cell}0 for the first, or {readings[other]:g} for the second."
        )

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks of the cells that can be read in one way only."""
        readings = (_readings(cell) for row in self.rows for cell in row.cells)
        return {mark for reading in readings if len(reading) == 1 for mark in reading}


def tidy_rows(origin: str, numbered: Iterable[tuple[int, Iterable[object]]]) -> list[Row]:
    """Trim the cells, drop the empty rows, and hold the limit on size."""
    rows, count = [], 0
    for number, raw in numbered:
        cells = tuple((cell.strip() or None) if isinstance(cell, str) else cell for cell in raw)
        count += len(cells) or 1
        check_size(origin, count)
        if any(cell is not None for cell in cells):
            rows.append(Row(number, cells))
    return rows


def check_size(origin: str, cells: int) -> None:
    """Refuse a table of more than `MAX_CELLS` cells."""
    if cells > MAX_CELLS:
        raise InputError(
            f"{origin} spans more than {MAX_CELLS:,} cells. Delete the rows and columns not needed."
        )


def is_number(cell: object) -> bool:
    """Tell whether a cell spells a number with either decimal mark."""
    return bool(_readings(cell))


def as_name(cell: object) -> str:
    """Return a cell as text. Spreadsheets and data frames hold the name 7 as 7.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else unguard(str(cell))


def plain(text: str) -> str:
    """Replace the dashes and spaces of typeset text by those of a keyboard."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY).strip()


def _readings(cell: object) -> dict[str, float]:
    """Return the cell's value under each decimal mark that can spell it."""
    if isinstance(cell, str):
        text = plain(cell)
        if infinity := _INFINITY.fullmatch(text):
            return dict.fromkeys(_NUMBER, float(f"{infinity[1]}inf"))
        return {
            mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
            for mark, pattern in _NUMBER.items()
            if pattern.fullmatch(text)
        }
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        try:
            return {} if math.isnan(cell) else dict.fromkeys(_NUMBER, float(cell))
        except OverflowError:
            return {}
    return {}
