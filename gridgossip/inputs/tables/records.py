"""Tables with a record on each row, such as units, DERs and links."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from pydantic import BeforeValidator

from gridgossip.errors import InputError
from gridgossip.inputs.schema import Section, SectionT, parse
from gridgossip.inputs.tables.cells import read_cell
from gridgossip.inputs.tables.columns import Wanted, match_heading, wanted_columns
from gridgossip.inputs.tables.sheet import Row, Sheet, as_name, is_number
from gridgossip.inputs.tables.sources import open_sheet
from gridgossip.inputs.tables.units import are_units, factor

_HEADER_WITHIN_ROWS = 50
_END_ALIASES = {
    "source": ("from", "u", "src", "from_bus", "f_bus", "from_node", "node1", "bus1", "agent1", "start", "i"),
    "target": ("to", "v", "dst", "to_bus", "t_bus", "to_node", "node2", "bus2", "agent2", "end", "j"),
}


class _Placed(NamedTuple):
    """A wanted column, as found in a sheet."""

    column: Wanted
    position: int
    heading: str
    scale: Fraction = Fraction(1)


def rows_of(schema: type[Section]) -> BeforeValidator:
    """Let a list field take a file or data frame too: `Annotated[list[Unit], rows_of(Unit)]`."""
    return BeforeValidator(lambda source: source if _is_inline(source) else read_rows(source, schema))


def read_rows(source: object, schema: type[SectionT]) -> list[SectionT]:
    """Read a file or data frame by its header. Errors name the row and the column."""
    columns = wanted_columns(schema)
    sheet = open_sheet(source, partial(_has_header, columns=columns))
    return _under_header(sheet, columns, schema)


def read_edges(source: object, schema: type[Section]) -> list[dict[str, Any]]:
    """Read links as dicts of `source`, `target` and whichever other fields of `schema` they give.

    A table of just the two ends needs no header.
    """
    if _is_inline(source):
        assert isinstance(source, Sequence)
        links = [parse(schema, link, f"link {number}") for number, link in enumerate(source, start=1)]
    else:
        columns = [
            replace(column, aliases=column.aliases + _END_ALIASES.get(column.key, ()))
            for column in wanted_columns(schema)
        ]
        has_header = partial(_has_header, columns=columns, share=1)
        sheet = open_sheet(source, has_header)
        headed = has_header(sheet) if sheet.headed is None else sheet.headed
        links = (_under_header if headed else _bare_pairs)(sheet, columns, schema)
    return [link.model_dump(exclude_unset=True) for link in links]


def _is_inline(source: object) -> bool:
    return isinstance(source, list | tuple) and all(isinstance(row, Mapping | Section) for row in source)


def _matches(row: Row, columns: Sequence[Wanted]) -> set[Wanted]:
    headings = (cell for cell in row.cells if isinstance(cell, str))
    return {match[0] for heading in headings if (match := match_heading(heading, columns))}


def _has_header(sheet: Sheet, columns: Sequence[Wanted], share: float = 0.5) -> bool:
    required = {column for column in columns if column.required}
    rows = sheet.rows[:_HEADER_WITHIN_ROWS]
    return any(len(_matches(row, columns) & required) >= share * len(required) for row in rows)


def _under_header(sheet: Sheet, columns: Sequence[Wanted], schema: type[SectionT]) -> list[SectionT]:
    header = max(sheet.rows[:_HEADER_WITHIN_ROWS], key=lambda row: len(_matches(row, columns)))
    start = sheet.rows.index(header)
    body = _without_comments(sheet, sheet.rows[start + 1 :])
    units = body.pop(0) if body and are_units(body[0].cells) else Row(header.number, ())
    placed = _place(sheet, header, units, columns)
    if not body:
        raise InputError(f"{sheet.origin} has a header but no rows. Add them.")
    numeric = [place.position for place in placed if place.column.is_numeric and place.column.required]
    for row in sheet.rows[:start]:
        if len(numeric) > 1 and all(is_number(row.at(position)) for position in numeric):
            raise sheet.error(row, None, "this looks like data above the header. Move or delete it.")
    # Data frames save their index, which often holds the names, under an empty heading.
    absent = [column for column in columns if column not in {place.column for place in placed}]
    if header.cells[0] is None and all(row.cells[0] and not is_number(row.cells[0]) for row in body):
        placed += [_Placed(column, 0, "name") for column in absent if column.key == "name"]
    _check_widths(sheet, header, body)
    for position in {body[0].filled[0], *(place.position for place in placed if place.column.key == "name")}:
        sheet.refuse_summaries(body, position)
    return [_record(sheet, row, placed, schema) for row in body]


def _without_comments(sheet: Sheet, rows: list[Row]) -> list[Row]:
    kept = []
    for row in rows:
        if not (isinstance(row.cells[0], str) and re.match(r"#(?!\d+$|[A-Z/0]+[!?]$|N/A$)", row.cells[0])):
            kept.append(row)
        elif any(map(is_number, row.cells[1:])):
            raise sheet.error(row, None, "this could be data or a comment. Delete the row or its #.")
    return kept


def _place(sheet: Sheet, header: Row, units: Row, columns: Sequence[Wanted]) -> list[_Placed]:
    placed: dict[Wanted, _Placed] = {}
    spare = []
    for position, heading in enumerate(map(as_name, header.cells)):
        if not (match := match_heading(heading, columns)):
            spare.append(heading)
            continue
        column, unit = match
        with sheet.blame(header, heading):
            if column in placed:
                raise InputError(f"column {placed[column].heading!r} also gives {column.key}. Keep only one.")
            written = [text for text in (unit, as_name(units.at(position))) if text and column.is_numeric]
            scales = {factor(text, column.unit) for text in written} or {Fraction(1)}
            if len(scales) > 1:
                raise InputError("the heading and the row below it give different units. Keep only one.")
        placed[column] = _Placed(column, position, heading, scales.pop())
    for column in columns:
        if column in placed:
            continue
        if near := next((heading for heading in spare if column.resembles(heading)), None):
            raise sheet.error(
                header, near, f"is this {column.key!r}? Name it so, or else give it a name unlike that."
            )
        if column.required:
            required = ", ".join(column.key for column in columns if column.required)
            found = ", ".join(filter(None, map(as_name, header.cells)))
            raise InputError(
                f"{sheet.origin} has no column {column.key!r}. Give it a header with {required}; "
                f"the nearest row reads: {found:.120}"
            )
    return list(placed.values())


def _check_widths(sheet: Sheet, header: Row, body: list[Row]) -> None:
    """Refuse a row that a stray delimiter has shifted, as a decimal comma does among commas."""
    width = len(header.cells)
    padded_alike = len({len(row.cells) for row in body}) == 1
    for row in body:
        excess = row.cells[width:]
        if any(cell is not None for cell in excess) or (excess and not padded_alike):
            raise sheet.error(
                row,
                None,
                f"it has {len(row.cells)} cells, and the header has {width}. "
                f"Put quotes around any cell that holds {sheet.delimiter!r}, and give each column a heading.",
            )


def _bare_pairs(sheet: Sheet, columns: Sequence[Wanted], schema: type[SectionT]) -> list[SectionT]:
    rows = _without_comments(sheet, sheet.rows)
    # A single cell is a title only if an empty row sets it off. Otherwise it is a link with an end missing.
    start = next((index for index, row in enumerate(rows) if len(row.filled) > 1), 0)
    if start and sheet.headed is None and rows[start].number > rows[start - 1].number + 1:
        rows = rows[start:]
    fix = "Give two agents on each row, or add a header: source, target, and a name for each other column."
    for row in rows:
        if row.filled != [0, 1]:
            raise sheet.error(row, None, f"this is not a pair. {fix}")
    if not rows:
        raise InputError(f"{sheet.origin} holds no links. {fix}")
    # A header in words that we do not know would add two agents, linked to nobody else.
    others = {as_name(cell) for row in rows[1:] for cell in row.cells}
    if (
        sheet.headed is None
        and len(rows) > 1
        and not any(is_number(cell) or as_name(cell) in others for cell in rows[0].cells[:2])
    ):
        raise sheet.error(rows[0], None, "is this a header or a link? Start the table with: source, target.")
    by_key = {column.key: column for column in columns}
    placed = [_Placed(by_key[key], position, key) for position, key in enumerate(_END_ALIASES)]
    return [_record(sheet, row, placed, schema) for row in rows]


def _record(sheet: Sheet, row: Row, placed: Sequence[_Placed], schema: type[SectionT]) -> SectionT:
    values = {}
    for column, position, heading, scale in placed:
        with sheet.blame(row, heading):
            if (cell := row.at(position)) is not None:
                values[column.key] = read_cell(sheet, cell, column, scale)
            elif column.required:
                raise InputError("the cell is empty. Fill it in, or delete the row.")
    try:
        return parse(schema, values)
    except InputError as error:
        key, _, cause = str(error).partition(": ")
        headings = {place.column.key: place.heading for place in placed}
        if culprit := headings.get(key.partition("[")[0]):
            raise sheet.error(row, culprit, cause) from None
        raise sheet.error(row, None, str(error)) from None
