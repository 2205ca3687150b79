"""Finds the numbers in a sheet, apart from the title, headings and names around them.

The danger is a first row of data with a bad cell: it holds no number, so it could pass for a title or
a header and be dropped unseen. In doubt a row is therefore data, and its bad cell is reported.
"""

import re
from dataclasses import dataclass, replace

from gridgossip.errors import InputError
from gridgossip.inputs.tables.sheet import Row, Sheet, as_name, is_number, plain
from gridgossip.inputs.tables.totals import refuse_named_totals
from gridgossip.inputs.tables.units import are_units
from gridgossip.inputs.unread import without_unit
from gridgossip.notices import warn

_NAME_HEADING = re.compile(
    r"(?:agent|bus|node|unit|gen|generator|der)?(?:name|id|no|number)?|busi|index|label"
)
_VALUE_HEADING = re.compile(r"(?:initial)?values?|b0")
_YEAR = re.compile(r"19[89]\d|20(?!00)[0-5]\d")
_FAILED_NUMBER = re.compile(
    r"[-+]?[.,]?\d\S*(?: \S{1,4})?|\D{0,8}\d+[.,]\d+\W?|\W\d+\W?"  # 1.O, 5 kW; about 1.5; (5)
    r"|nan|n/?a|null|none|true|false|#[a-z/0]+[!?]?|[-?]+"
)


@dataclass(frozen=True)
class Block:
    """Where a sheet keeps its numbers."""

    header: Row | None
    body: list[Row]
    columns: list[int]
    """The positions of the columns of numbers."""
    names: int | None
    """The position of the column of names."""


def has_numbers(sheet: Sheet) -> bool:
    """Tell a sheet of data from one of notes."""
    return any(is_number(cell) for row in sheet.rows for cell in row.cells)


def heads_values(cell: object) -> bool:
    """Tell whether a heading says `value`, with or without a unit."""
    return bool(_VALUE_HEADING.fullmatch(_words(cell)))


def find_block(sheet: Sheet) -> Block:
    """Split a sheet into header, names and numbers. Columns of remarks under a heading are left out."""
    if not has_numbers(sheet) and sheet.headed is None:
        raise InputError(f"{sheet.origin} holds no numbers. Add them, each in a cell of its own.")
    if sheet.headed is None:
        header, body = _split(_without_dated_title(sheet))
    else:
        header, body = (sheet.rows[0], sheet.rows[1:]) if sheet.headed else (None, sheet.rows)
    filled = _filled(body)
    text = [position for position in filled if not any(is_number(row.at(position)) for row in body)]
    labels = [p for p in filled if header and len(filled) > 1 and _heads_names(header.at(p))]
    if not labels and len(filled) > 1 and filled[0] in text and sheet.headed is not False:
        labels = filled[:1]
    # The last, because a data frame's saved index comes before its own column of names.
    names = labels[-1] if labels else None
    remarks = [p for p in text if header and not any(_failed_number(row.at(p)) for row in body)]
    columns = [position for position in filled if position not in labels + remarks]
    if not columns:
        raise InputError(f"{sheet.origin} holds no numbers. Add a column of them.")
    if names is not None:
        refuse_named_totals(sheet, body, names)
    return Block(header, body, columns, names)


def _without_dated_title(sheet: Sheet) -> Sheet:
    """Deal with a first line like `Loads, 2026`, whose comma makes it look like a name and a number."""
    first, *below = sheet.rows
    year = as_name(first.at(1))
    if first.filled != [0, 1] or is_number(first.cells[0]) or not _YEAR.fullmatch(year):
        return sheet
    others = [cell for row in below for cell in row.cells[1:] if is_number(cell)]
    if not others or _is_broken_data(first._replace(cells=first.cells[:1]), below[0]):
        return sheet
    line = f"{first.cells[0]}, {year}"
    set_off = below[0].number > first.number + 1 and below[-1].number - below[0].number < len(below)
    if set_off or any(map(_is_known_heading, below[0].cells)):
        warn(f"{sheet.origin}: Row {first.number} ({line}) is taken for a title, and is not used.")
        return replace(sheet, rows=below)
    fix = "If it is a title, put an empty row below it; if not, put the header name, value above it."
    if all(len(re.split(r"[.,]", as_name(cell).lstrip("-"))[0]) < 3 for cell in others):
        raise sheet.error(first, None, f"{line} could be a title, or a name and its number. {fix}")
    warn(f"{sheet.origin}: Row {first.number} ({line}) is read as a name and its number. {fix}")
    return sheet


def _split(sheet: Sheet) -> tuple[Row | None, list[Row]]:
    """Return the header of a file, if it has one, and its rows of data."""
    rows = sheet.rows
    start = next(index for index, row in enumerate(rows) if any(map(is_number, row.cells)))
    if _is_numbered_header(rows[start], rows[start + 1 :]):
        return rows[start], rows[start + 1 :]
    above, filled = rows[:start], _filled(rows[start:])
    # A header has a heading over each column, except perhaps that of the names. Less than that is a title.
    fitting = [index for index, row in enumerate(above) if set(filled[1:] or filled) <= set(row.filled)]
    known = [index for index in fitting if any(map(_is_known_heading, above[index].cells))]
    if known:
        end = known[-1]
    else:
        while start and _is_broken_data(rows[start - 1], rows[start]):
            start -= 1
        fitting = [index for index in fitting if index < start]
        if not fitting:
            return _without_header(sheet, start)
        end = fitting.pop()
        while len(filled) > 1 and fitting and rows[fitting[-1]].number == rows[end].number - 1:
            end = fitting.pop()
    return rows[end], rows[end + 1 + _gives_units(rows[end + 1]) :]


def _without_header(sheet: Sheet, start: int) -> tuple[None, list[Row]]:
    rows = sheet.rows
    if start and rows[start - 1].number == rows[start].number - 1 and sheet.delimiter != " ":
        if len(rows[start - 1].filled) > 1:
            fix = "Give each column a heading, and look for decimal commas among commas."
            raise sheet.error(rows[start - 1], None, f"this header does not fit the rows. {fix}")
        if not is_number(rows[start].cells[0]):
            fix = "Give its number or, if it is a title, put a header or an empty row below it."
            raise sheet.error(rows[start - 1], None, f"this could be a name with no number. {fix}")
    return None, rows[start:]


def _is_numbered_header(row: Row, below: list[Row]) -> bool:
    """Tell whether numbers head the columns: the buses of a matrix, or a data frame's 0, 1, 2."""
    corner, *headings = map(as_name, row.cells)
    first_column = [as_name(other.cells[0]) for other in below]
    counting = [str(number) for number in range(len(headings))]
    return (
        any(first_column)
        and _heads_names(corner)
        and all(map(str.isdigit, headings))
        and (sorted(headings) == sorted(first_column) or (not corner and headings == counting))
    )


def _is_broken_data(row: Row, below: Row) -> bool:
    """Tell whether a row without numbers is data all the same, like `G1, n/a` above `G2, 5`."""
    name, next_name = (re.sub(r"\d+", "0", as_name(each.cells[0])) for each in (row, below))
    numbered_alike = "0" in name and name == next_name
    return numbered_alike or any(_failed_number(row.at(position)) for position in below.filled)


def _gives_units(row: Row) -> bool:
    # A lone dash is a missing number.
    return are_units(row.cells) and row.cells != ("-",)


def _failed_number(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_FAILED_NUMBER.fullmatch(plain(cell).lower()))
    return cell is not None


def _heads_names(cell: object) -> bool:
    return bool(_NAME_HEADING.fullmatch(_words(cell)))


def _is_known_heading(cell: object) -> bool:
    return bool(_words(cell)) and (_heads_names(cell) or heads_values(cell))


def _words(heading: object) -> str:
    return without_unit(as_name(heading))


def _filled(rows: list[Row]) -> list[int]:
    return sorted({position for row in rows for position in row.filled})
