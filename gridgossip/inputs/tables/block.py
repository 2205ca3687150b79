"""Finds the numbers in a sheet, apart from the title, headings and names around them."""

import re
from dataclasses import dataclass

from gridgossip.errors import InputError
from gridgossip.inputs.tables.columns import squash
from gridgossip.inputs.tables.sheet import Row, Sheet, as_name, is_number, plain

_NAME_HEADING = re.compile(r"(?:agent|bus|node|unit|gen|generator|der)?(?:name|id|no|number|i)?|index|label")
_SUMMARY = re.compile(r"(?:grand|sub)?totals?|sum|mean|average")
# A mistyped or missing number, which must not pass for a title or a heading.
_FAILED_NUMBER = re.compile(
    r"[-+]?[.,]?\d\S*(?: \S{1,4})?|nan|n/?a|null|none|true|false|#[a-z/0]+[!?]?|[-?]+"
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


def find_block(sheet: Sheet) -> Block:
    """Split a sheet into header, names and numbers. Columns of remarks under a heading are left out."""
    above, body = _split(sheet)
    if not body:
        raise InputError(f"{sheet.origin} holds no numbers. Add them, parted by commas, semicolons or tabs.")
    filled = sorted({position for row in body for position in _filled(row)})
    # A header has a heading over each column, except perhaps that of the names. Less than that is a title.
    header = above[-1] if above and set(filled[1:] or filled) <= set(_filled(above[-1])) else None
    if above and not header and len(_filled(above[-1])) > 1 and sheet.delimiter != " ":
        raise sheet.error(
            above[-1],
            None,
            "this header does not fit the rows. Give each column a heading, and check for "
            "decimal commas among commas.",
        )
    numeric = [position for position in filled if any(is_number(row.at(position)) for row in body)]
    names = next((position for position in filled if position not in numeric), None)
    if header and len(filled) > 1:
        labelled = (p for p in filled if _NAME_HEADING.fullmatch(squash(as_name(header.at(p)))))
        # The last, since a data frame's saved index comes before its own column of names.
        labels = list(labelled)
        names = labels[-1] if labels else names if names == filled[0] else None
        columns = [position for position in numeric if position not in labels]
        # A column of mistyped numbers is not one of remarks.
        columns += [p for p in filled if p not in (*numeric, names) and _failed_number(body[0].at(p))]
    else:
        names = names if names == filled[0] and len(filled) > 1 and sheet.headed is None else None
        columns = [position for position in filled if position != names]
    if not columns:
        raise InputError(f"{sheet.origin} holds names but no numbers. Add a column of them.")
    for row in body:
        if names is not None and _SUMMARY.fullmatch(squash(as_name(row.at(names)))):
            raise sheet.error(row, names, "this looks like a summary of the other rows. Delete or rename it.")
    return Block(header, body, sorted(columns), names)


def _split(sheet: Sheet) -> tuple[list[Row], list[Row]]:
    """Return the rows above the data, and the data."""
    rows = sheet.rows
    if sheet.headed is not None:
        return rows[: sheet.headed], rows[sheet.headed :]
    start = next((index for index, row in enumerate(rows) if any(map(is_number, row.cells))), len(rows))
    if start < len(rows) and _is_numbered_header(rows[start], rows[start + 1 :]):
        return rows[: start + 1], rows[start + 1 :]
    while 0 < start < len(rows) and _is_broken_data(rows[start - 1], rows[start]):
        start -= 1
    return rows[:start], rows[start:]


def _is_numbered_header(row: Row, below: list[Row]) -> bool:
    """Tell whether numbers head the columns: the buses of a matrix, or a data frame's 0, 1, 2."""
    corner, *headings = map(as_name, row.cells)
    first_column = [as_name(other.cells[0]) for other in below]
    counting = [str(number) for number in range(len(headings))]
    return (
        any(first_column)
        and bool(_NAME_HEADING.fullmatch(squash(corner)))
        and (sorted(headings) == sorted(first_column) or (not corner and headings == counting))
    )


def _is_broken_data(row: Row, below: Row) -> bool:
    """Tell whether a row without numbers is data all the same, like `G1, n/a` above `G2, 5`."""
    name, next_name = (re.sub(r"\d+", "0", as_name(each.cells[0])) for each in (row, below))
    numbered_alike = "0" in name and name == next_name
    return numbered_alike or any(_failed_number(row.at(position)) for position in _filled(below))


def _failed_number(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_FAILED_NUMBER.fullmatch(plain(cell).lower()))
    return cell is not None


def _filled(row: Row) -> list[int]:
    return [position for position, cell in enumerate(row.cells) if cell is not None]
