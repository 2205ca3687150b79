"""Tables that are plain numbers: consensus values, matrices and vectors."""

import math
import re
from collections.abc import Mapping, Sized
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from gridgossip.errors import InputError
from gridgossip.inputs.tables.block import Block, find_block, has_numbers, heads_values
from gridgossip.inputs.tables.cells import read_number
from gridgossip.inputs.tables.sheet import Quantity, Row, Sheet, as_name, plain, tidy_rows
from gridgossip.inputs.tables.sources import as_list, open_sheet
from gridgossip.inputs.tables.titles import read_title
from gridgossip.inputs.tables.totals import check_last_row
from gridgossip.inputs.tables.units import SHARE, are_units, factor, looks_like_unit, split_unit
from gridgossip.inputs.unread import STATUS, account_for, squash, truth
from gridgossip.notices import warn

_WITH_DECIMAL_COMMA = re.compile(r"[-+]?(?:\d+|[1-9]\d{0,2}(?:[. ]\d{3})+)(?:,\d+)?(?:[eE][-+]?\d+)?")


class LabelledMatrix(NamedTuple):
    """Rows of numbers, with the names that their table gave to its rows and columns, if any."""

    values: list[list[float]]
    row_names: list[str] | None
    column_names: list[str] | None


def read_values(source: object) -> dict[str, float | list[float]]:
    """Return each agent's number, or its vector. Agents without names are "0", "1" and so on.

    >>> read_values([3, 5])
    {'0': 3.0, '1': 5.0}
    """
    names, rows = _by_name(source)
    names = names or [str(index) for index in range(len(rows))]
    return {name: row[0] if len(row) == 1 else row for name, row in zip(names, rows, strict=True)}


def read_labelled_vector(source: object) -> tuple[list[float], list[str] | None]:
    """Return one row or one column of loss coefficients, and their names if they have any."""
    return _vector(*_by_name(source, one_row_too=True, small=True))


def read_vector(source: object, unit: str | None = None) -> list[float]:
    """Return one row or one column of numbers. With a `unit`, they are converted from their heading's."""
    return _vector(*_by_name(source, one_row_too=True, unit=unit))[0]


def _vector(names: list[str] | None, rows: list[list[float]]) -> tuple[list[float], list[str] | None]:
    if len(rows[0]) > 1:
        raise InputError(f"found {len(rows)} rows of {len(rows[0])} numbers. Give one row or one column.")
    return [row[0] for row in rows], names


def read_labelled_matrix(source: object) -> LabelledMatrix:
    """Return a square matrix. If both its rows and its columns have names, their order agrees."""
    sheet = source if isinstance(source, Sheet) else _open(source)
    matrix = _numbers(sheet, find_block(sheet), small=True)
    if len(matrix.values) != len(matrix.values[0]):
        raise InputError(
            f"{sheet.origin} has {len(matrix.values)} rows of {len(matrix.values[0])} numbers. "
            "Give a square matrix. If numbers label its rows and columns, leave the corner cell empty."
        )
    rows, columns = matrix.row_names, matrix.column_names
    if rows and columns and rows != columns and set(rows) == set(columns):
        raise InputError(f"{sheet.origin} has its rows and columns in different orders. Sort them alike.")
    return matrix


def _open(source: object) -> Sheet:
    if isinstance(source, Mapping):
        rows = [[as_name(name), *as_list(value)] for name, value in source.items()]
        header = ["name", *range(max(map(len, rows), default=1) - 1)]
        sheet = Sheet("the table", tidy_rows("the table", enumerate([header, *rows])), headed=True)
    else:
        sheet = open_sheet(source, has_numbers)
    # In a file an empty row is layout. In memory it is an agent whose number is missing.
    if isinstance(source, Sized) and sheet.headed is not None:
        present = {row.number for row in sheet.rows}
        for number in range(1, len(source) + 1):
            if number not in present:
                raise sheet.error(Row(number, ()), None, "the row is empty. Give its numbers.")
    return sheet


def _by_name(
    source: object, one_row_too: bool = False, unit: str | None = None, small: bool = False
) -> tuple[list[str] | None, list[list[float]]]:
    """Return a row of numbers for each agent or unit, and their names."""
    sheet = _join_decimal_commas(_open(source))
    block = find_block(sheet)
    if header := block.header:
        chosen = [position for position in block.columns if heads_values(header.at(position))]
        plain_numbers = [position for position in block.columns if not _is_status(header, block, position)]
        block = replace(block, columns=chosen or plain_numbers or block.columns)
    values, row_names, column_names = _numbers(sheet, block, unit, small)
    check_last_row(sheet, block.body[-1], zip(*values, strict=True))
    from_file = sheet.headed is None
    if len(values) == 1 < len(values[0]) and (one_row_too or (from_file and not row_names)):
        return column_names, [[number] for number in values[0]]
    first_column = [row[0] for row in values]
    counts_up = first_column == sorted(set(first_column)) and all(x.is_integer() for x in first_column)
    if from_file and not block.header and not row_names and len(values[0]) > 1 and counts_up:
        raise InputError(
            f"{sheet.origin}: the first column could hold names or numbers. "
            "Add a header: name, value if it holds names, or else one such as x, y."
        )
    numbered = any(first_column == [start + k for k in range(len(values))] for start in (0.0, 1.0))
    if from_file and column_names and not row_names and len(values[0]) > 1 and len(values) > 2 and numbered:
        warn(
            f"{sheet.origin}: The column {column_names[0]!r} counts the rows, but is read as the first entry "
            "of each vector. If it holds names, head it name."
        )
    return row_names, values


def _is_status(header: Row, block: Block, position: int) -> bool:
    heading = squash(as_name(header.at(position)))
    return bool(re.fullmatch(STATUS, heading)) and all(
        truth(row.at(position)) is not None for row in block.body
    )


def _join_decimal_commas(sheet: Sheet) -> Sheet:
    """Deal with lines like `1,5`, which are one number or two: a single column shows no delimiter."""
    if sheet.delimiter != ",":
        return sheet
    lines = [",".join(map(as_name, row.cells)) for row in sheet.rows]
    start = len(lines)
    while start and _WITH_DECIMAL_COMMA.fullmatch(plain(lines[start - 1])):
        start -= 1
    above, body = sheet.rows[:start], sheet.rows[start:]
    split = next((row for row in body if len(row.cells) == 2), None)
    if not split or has_numbers(replace(sheet, rows=above)) or (above and above[-1].at(1) is not None):
        return sheet
    if above and heads_values(above[-1].cells[0]):
        joined = [Row(row.number, (line,)) for row, line in zip(body, lines[start:], strict=True)]
        return replace(sheet, rows=above + joined, delimiter=";")
    raise sheet.error(
        split,
        None,
        f"{split.cells[0]},{split.cells[1]} could be one number or two. "
        "Add a header: value for one column with decimal commas, or else a heading for each column.",
    )


def _numbers(sheet: Sheet, block: Block, unit: str | None = None, small: bool = False) -> LabelledMatrix:
    above = [row for row in sheet.rows if row.number < block.body[0].number]
    # The unit in a heading is converted below, or else is the unit of the answer too.
    quiet = [] if small else [row for row in above if block.header and row.number >= block.header.number]
    scale = read_title(sheet, [row for row in above if row not in quiet], small=small)
    read_title(sheet, quiet, units=False)
    scales = {position: scale * _heading_scale(sheet, quiet, position, unit) for position in block.columns}
    values = [[_finite(sheet, row, k, unit, scales[k]) for k in block.columns] for row in block.body]
    _account_for_others(sheet, block)
    headings = [as_name(block.header.at(position)) for position in block.columns] if block.header else None
    if block.names is None:
        return LabelledMatrix(values, None, headings)
    rows: dict[str, Row] = {}
    for row in block.body:
        if not (name := as_name(row.at(block.names))):
            raise sheet.error(row, block.names, "the name is missing. Fill it in, or delete the row.")
        if rows.setdefault(name, row) is not row:
            raise sheet.error(row, block.names, f"row {rows[name].number} is also {name!r}. Rename one.")
    return LabelledMatrix(values, list(rows), headings)


def _heading_scale(sheet: Sheet, header: list[Row], position: int, unit: str | None) -> Fraction:
    for row in reversed(header) if unit else ():
        text = as_name(row.at(position))
        written = split_unit(text)[1] or (text if are_units(row.cells) else "")
        if looks_like_unit(written):
            with sheet.blame(row, position):
                return factor(written, unit)
    return Fraction(1)


def _account_for_others(sheet: Sheet, block: Block) -> None:
    if header := block.header:
        used = {*block.columns, block.names}
        unread = {
            heading: [row.at(position) for row in block.body]
            for position, heading in enumerate(map(as_name, header.cells))
            if heading and position not in used
        }
        account_for(sheet.origin, "column", unread)


def _finite(sheet: Sheet, row: Row, position: int, unit: str | None, scale: Fraction) -> float:
    cell = row.at(position)
    try:
        if unit is None and isinstance(cell, Quantity) and cell.unit == "%":
            unit = SHARE
        number = read_number(sheet, cell, unit, scale) if unit or scale != 1 else sheet.number(cell)
    except InputError as error:
        raise sheet.error(row, position, str(error)) from None
    if not math.isfinite(number):
        raise sheet.error(row, position, f"{row.at(position)} is not finite. Write a finite number there.")
    return number
