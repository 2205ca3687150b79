"""Tables with a record on each row, such as units, DERs and links."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pydantic import BeforeValidator

from gridgossip.errors import InputError
from gridgossip.inputs.schema import Section, SectionT, parse
from gridgossip.inputs.tables.cells import is_padding, read_cell, read_number
from gridgossip.inputs.tables.columns import Wanted, match_heading, wanted_columns
from gridgossip.inputs.tables.header import Placed, Table, place, with_edges_below
from gridgossip.inputs.tables.sheet import HEADER_WITHIN_ROWS, Row, Sheet, as_name, is_number, tidy_rows
from gridgossip.inputs.tables.sources import open_sheet
from gridgossip.inputs.tables.titles import read_title
from gridgossip.inputs.tables.totals import check_last_row, refuse_named_totals
from gridgossip.inputs.tables.units import are_units
from gridgossip.inputs.unread import account_for

_POWERS = ("MW", "MVAr", "kW", "kVAr", "p.u.")
_END_ALIASES = {
    "source": ("from", "u", "src", "from_bus", "f_bus", "from_node", "node1", "bus1", "agent1", "start", "i"),
    "target": ("to", "v", "dst", "to_bus", "t_bus", "to_node", "node2", "bus2", "agent2", "end", "j"),
}


def rows_of(schema: type[Section], most: float = math.inf) -> BeforeValidator:
    """Let a list field take a file or data frame too: `Annotated[list[Unit], rows_of(Unit)]`.

    More than `most` rows are refused before any is checked, which is what takes the time.
    """

    def read(source: Any) -> Any:
        if not _is_inline(source):
            return read_rows(source, schema, most)
        _check_count("the list", len(source), most)
        return source

    return BeforeValidator(read)


def _check_count(origin: str, rows: int, most: float) -> None:
    if rows > most:
        raise InputError(f"{origin} has {rows:,} rows. Give at most {most:,}.")


def read_rows(source: object, schema: type[SectionT], most: float = math.inf) -> list[SectionT]:
    """Read a file or data frame by its header. Errors name the row and the column."""
    columns = wanted_columns(schema)
    sheet = open_sheet(source, partial(_has_header, columns=columns))
    return _under_header(sheet, columns, schema, most)


def read_cells(source: object, schema: type[Section]) -> tuple[Sheet, Row, list[Row], dict[str, Placed]]:
    """Find a table's header, its rows and its columns by key, for one too long to check record by record."""
    columns = wanted_columns(schema)
    sheet = open_sheet(source, partial(_has_header, columns=columns))
    header, body, placed = _body(sheet, columns)
    return sheet, header, body, {found.column.key: found for found in placed}


def read_edges(source: object, schema: type[Section]) -> list[dict[str, Any]]:
    """Read links as dicts of `source`, `target` and whichever other fields of `schema` they give.

    A table of just the two ends needs no header.
    """
    sheet = source if isinstance(source, Sheet) else open_edges(source, schema)
    headed = has_ends(sheet, schema) if sheet.headed is None else sheet.headed
    links = (_under_header if headed else _bare_pairs)(sheet, _edge_columns(schema), schema)
    return [link.model_dump(exclude_unset=True) for link in links]


def open_edges(source: object, schema: type[Section]) -> Sheet:
    return open_sheet(source, partial(has_ends, schema=schema))


def has_ends(sheet: Sheet, schema: type[Section]) -> bool:
    """Tell whether a sheet has headings for both ends of a link."""
    return _has_header(sheet, _edge_columns(schema), share=1)


def read_attributes(
    origin: str, edges: Sequence[tuple[str, str, Mapping[str, object]]], schema: type[Section]
) -> list[dict[str, Any]]:
    """Read a graph's edges as `read_edges` does rows. The names of their attributes are the headings."""
    ends = [(source, target) for source, target, _ in edges]
    if not (names := list(dict.fromkeys(name for _, _, own in edges for name in own))):
        return [{"source": source, "target": target} for source, target in ends]
    cells = ([*(own.get(name) for name in names), *pair] for *pair, own in edges)
    header, *body = tidy_rows(origin, enumerate([[str(name) or "''" for name in names], *cells]))
    sheet = Sheet(origin, body, headed=True, edges=ends)
    columns = {column.key: column for column in wanted_columns(schema)}
    placed = [Placed(columns.pop(key), len(names) + k, key) for k, key in enumerate(_END_ALIASES)]
    placed += place(Table(sheet, header, Row(0, ()), body), list(columns.values()), "edge attribute")
    return [_record(sheet, row, placed, schema).model_dump(exclude_unset=True) for row in body]


def _edge_columns(schema: type[Section]) -> list[Wanted]:
    return [
        replace(column, aliases=column.aliases + _END_ALIASES.get(column.key, ()))
        for column in wanted_columns(schema)
    ]


def _is_inline(source: object) -> bool:
    return isinstance(source, list | tuple) and all(isinstance(row, Mapping | Section) for row in source)


def _matches(row: Row, columns: Sequence[Wanted]) -> set[Wanted]:
    headings = (cell for cell in row.cells if isinstance(cell, str))
    return {match[0] for heading in headings if (match := match_heading(heading, columns))}


def _has_header(sheet: Sheet, columns: Sequence[Wanted], share: float = 0.5) -> bool:
    required = {column for column in columns if column.required}
    rows = sheet.rows[:HEADER_WITHIN_ROWS]
    return any(len(_matches(row, columns) & required) >= share * len(required) for row in rows)


def _body(sheet: Sheet, columns: Sequence[Wanted]) -> tuple[Row, list[Row], list[Placed]]:
    """Find the header's last row, the rows of data, and the columns."""
    header = max(sheet.rows[:HEADER_WITHIN_ROWS], key=lambda row: len(_matches(row, columns)))
    start = sheet.rows.index(header)
    body = _without_comments(sheet, sheet.rows[start + 1 :])
    if len(body) > 1 and (joined := with_edges_below(header, body[0])):
        header, body = joined, body[1:]
    units = body.pop(0) if body and are_units(body[0].cells) else Row(header.number, ())
    placed = place(Table(sheet, header, units, body), columns)
    if not body:
        raise InputError(f"{sheet.origin} has a header but no rows. Add them.")
    numeric = [found.position for found in placed if found.column.is_numeric and found.column.required]
    for row in sheet.rows[:start]:
        if len(numeric) > 1 and all(is_number(row.at(position)) for position in numeric):
            raise sheet.error(row, None, "this looks like data above the header. Move or delete it.")
    read_title(sheet, sheet.rows[:start])
    _check_widths(sheet, header, body)
    return Row(units.number, header.cells), body, placed


def _under_header(
    sheet: Sheet, columns: Sequence[Wanted], schema: type[SectionT], most: float = math.inf
) -> list[SectionT]:
    _, body, placed = _body(sheet, columns)
    _check_count(sheet.origin, len(body), most)
    for position in {body[0].filled[0], *(found.position for found in placed if found.column.key == "name")}:
        refuse_named_totals(sheet, body, position)
    records = [_record(sheet, row, placed, schema) for row in body]
    powers = [f.column.key for f in placed if f.column.unit in _POWERS and f.column.kind is float]
    check_last_row(sheet, body[-1], ([getattr(record, key) or 0 for record in records] for key in powers))
    return records


def _without_comments(sheet: Sheet, rows: list[Row]) -> list[Row]:
    kept = []
    for row in rows:
        if not (isinstance(row.cells[0], str) and re.match(r"#(?!\d+$|[A-Z/0]+[!?]$|N/A$)", row.cells[0])):
            kept.append(row)
        elif any(map(is_number, row.cells[1:])):
            raise sheet.error(row, None, "this could be data or a comment. Delete the row or its #.")
        else:
            read_title(sheet, [row])
    return kept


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
    fix = (
        "Give two agents on each row, or add a header: source, target, and a name for each other column. "
        "A matrix must be square, with a number in every cell."
    )
    # NetworkX writes a weight after the ends, parted by spaces. In a CSV file it could be a delay or a loss.
    if sheet.delimiter == " " and rows and all(r.filled == [0, 1, 2] and is_number(r.at(2)) for r in rows):
        account_for(sheet.origin, "column", {"number 3, taken for weights": ()})
        rows = [Row(row.number, row.cells[:2]) for row in rows]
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
    placed = [Placed(by_key[key], position, key) for position, key in enumerate(_END_ALIASES)]
    return [_record(sheet, row, placed, schema) for row in rows]


def _record(sheet: Sheet, row: Row, placed: Sequence[Placed], schema: type[SectionT]) -> SectionT:
    values: dict[str, Any] = {}
    for column, position, heading, scale, upper in placed:
        with sheet.blame(row, heading):
            cell, key = row.at(position), column.key
            if upper:
                edges = (cell, scale), (row.at(upper.position), upper.scale)
                if not all(is_padding(edge) for edge, _ in edges):
                    if any(is_padding(edge) and not is_number(edge) for edge, _ in edges):
                        raise InputError(f"the zone has only one edge. Fill in this and {upper.heading!r}.")
                    values.setdefault(key, []).append(
                        [read_number(sheet, e, column.unit, s) for e, s in edges]
                    )
            elif cell is None:
                if column.required:
                    raise InputError("the cell is empty. Fill it in, or delete the row.")
            elif column.kind is list:
                values.setdefault(key, []).extend(read_cell(sheet, cell, column, scale))
            elif column.kind is dict:
                values.setdefault(key, {})[heading] = read_cell(sheet, cell, column, scale)
            else:
                values[key] = read_cell(sheet, cell, column, scale)
    try:
        return parse(schema, values)
    except InputError as error:
        key, _, cause = str(error).partition(": ")
        headings = {found.column.key: found.heading for found in placed}
        if culprit := headings.get(key.partition("[")[0]):
            raise sheet.error(row, culprit, cause) from None
        raise sheet.error(row, None, str(error)) from None
