"""Which column of a sheet gives which field of a row."""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from gridgossip.errors import InputError
from gridgossip.inputs.tables.cells import is_padding
from gridgossip.inputs.tables.columns import Wanted, match_heading
from gridgossip.inputs.tables.sheet import Quantity, Row, Sheet, as_name, is_number
from gridgossip.inputs.tables.units import factor, split_unit
from gridgossip.inputs.unread import account_for, squash, truth
from gridgossip.notices import warn

_LOW = r"lower|low|lo|lb|l|min|from|start|begin|down"
_HIGH = r"higher|high|hi|h|upper|up|ub|u|max|to|end|stop"
_EDGE = rf"(?:{_LOW}|{_HIGH})(?:limit|bound|edge)?"
ZONES = (
    rf"(?:{_EDGE})?\d*(?:(?:prohibited|forbidden)(?:operating)?(?:zones?|regions?|ranges?|bands?)?"
    rf"|zones?|pozs?|pz|z(?=\d))\d*(?:{_EDGE})?\d*"
)
"""The headings under which tables give prohibited zones, whole or edge by edge."""


class Placed(NamedTuple):
    """A wanted column, as found in a sheet."""

    column: Wanted
    position: int
    heading: str
    scale: Fraction = Fraction(1)
    upper: "Placed | None" = None
    """The column of high edges, if this one holds the low edges of ranges."""


class Table(NamedTuple):
    """A sheet's rows by their role."""

    sheet: Sheet
    header: Row
    units: Row
    body: list[Row]

    def cells(self, position: int) -> list[object]:
        """Return the cells of a column that are not empty."""
        return [cell for row in self.body if (cell := row.at(position)) is not None]


def with_edges_below(header: Row, below: Row) -> Row | None:
    """Return the header with the next row joined to it, if that has only words like low and high."""
    headings = list(map(as_name, header.cells))
    own = {k: as_name(below.at(k)) for k in below.filled if below.at(k) != header.at(k)}
    if not own or not all(k < len(headings) and re.fullmatch(_EDGE, squash(word)) for k, word in own.items()):
        return None
    cells = list(header.cells)
    for k, word in own.items():
        name, unit = split_unit(next(filter(None, headings[k::-1]), ""))
        cells[k] = f"{name} {word} {unit}".strip()
    return Row(header.number, tuple(cells))


def place(table: Table, columns: Sequence[Wanted], kind: str = "column") -> list[Placed]:
    """Find the wanted columns, and account for all others. Only ranges and dicts may span several."""
    sheet, header = table.sheet, table.header
    placed = _pair_edges(table, list(_find(table, columns)))
    first: dict[Wanted, Placed] = {}
    for found in placed:
        if first.setdefault(found.column, found) is not found and not found.column.may_span:
            cause = f"{kind} {first[found.column].heading!r} also gives {found.column.key}. Keep only one."
            raise sheet.error(header, found.heading, cause)
    taken = {each.position for found in placed for each in (found, found.upper) if each}
    # Data frames save their index, which often holds the names, under an empty heading.
    if header.cells[0] is None and len(index := table.cells(0)) == len(table.body):
        if not any(map(is_number, index)):
            named = [Placed(column, 0, "name") for column in columns if column.key == "name"]
            placed += [found for found in named if first.setdefault(found.column, found) is found]
            taken |= {found.position for found in placed}
        elif list(map(as_name, index)) == list(map(str, range(len(index)))):
            taken.add(0)
    unread: dict[str, list[object]] = {}
    for position, heading in enumerate(map(as_name, header.cells)):
        if position not in taken and ((cells := table.cells(position)) or heading):
            unread.setdefault(heading or f"number {position + 1}, with no heading", []).extend(cells)
    _check_missing(table, [column for column in columns if column not in first], set(first), unread)
    account_for(sheet.origin, kind, unread)
    return placed


def _find(table: Table, columns: Sequence[Wanted]) -> Iterator[Placed]:
    last = None
    for position, heading in enumerate(map(as_name, table.header.cells)):
        cells = table.cells(position)
        # A heading merged across the columns of several ranges stands in the first.
        if not heading and last and last.position == position - 1 and last.column.may_span:
            if last.column.kind is list and _fits(last.column, cells):
                yield (last := last._replace(position=position))
            continue
        if match := _likely(heading, cells, columns) or match_heading(heading, columns):
            with table.sheet.blame(table.header, heading):
                yield (last := Placed(match[0], position, heading, _scale(table, position, *match)))


def _likely(heading: str, cells: list[object], columns: Sequence[Wanted]) -> tuple[Wanted, str] | None:
    for name, unit in ((heading, ""), split_unit(heading)):
        for column in columns:
            if column.likely and re.fullmatch(column.likely, squash(name)) and _fits(column, cells):
                return column, unit
    return None


def _fits(column: Wanted, cells: list[object]) -> bool:
    """Tell whether the cells are of the column's kind, and not labels under a heading like its own."""
    if column.kind is bool:
        return bool(cells) and all(truth(cell) is not None for cell in cells)
    return any(re.match(r"[-−+.\[( ]*\d", str(cell)) for cell in cells)


def _scale(table: Table, position: int, column: Wanted, unit: str) -> Fraction:
    if not column.is_numeric:
        return Fraction(1)
    heading = as_name(table.header.at(position))
    if unit and (as_typed := heading[-len(unit) :]).casefold() == unit:  # kB/s is not kb/s
        unit = as_typed
    written = [text for text in (unit, as_name(table.units.at(position))) if text.strip("-()[] ")]
    scales = {factor(text, column.unit) for text in written}
    if len(scales) > 1:
        raise InputError("the heading and the row below it give different units. Keep only one.")
    # A key such as load_kw holds its unit, because tables differ on it. "P" alone leaves us to guess.
    in_key = column.key.endswith(f"_{column.unit}".lower()) and squash(heading) != squash(column.key)
    if (
        in_key
        and not written
        and all(type(cell) is not Quantity and is_number(cell) for cell in table.cells(position))
    ):
        warn(
            f"{table.sheet.origin}: The column {heading!r} states no unit, and is read in {column.unit}. "
            f"To confirm it, write {heading} ({column.unit})."
        )
    return scales.pop() if scales else Fraction(1)


def _pair_edges(table: Table, placed: list[Placed]) -> list[Placed]:
    """Join the columns of single numbers that are the two edges of a range: by heading, or else in turn."""
    whole: list[Placed] = []
    edges: dict[str, tuple[list[Placed], list[Placed]]] = {}
    singles: list[Placed] = []
    for found in placed:
        cells = table.cells(found.position) if found.column.may_span and found.column.kind is list else None
        if cells is None:
            whole.append(found)
        elif edge := _edge(found):
            edges.setdefault(edge[0], ([], []))[edge[1]].append(found)
        elif not any(map(is_number, cells)) or not all(is_number(c) or is_padding(c) for c in cells):
            whole.append(found)
        elif squash(found.heading) != "zone" or sum(p.heading == found.heading for p in placed) > 1:
            singles.append(found)  # but one column "zone" of single numbers says where a unit stands
    if len(singles) % 2:
        whole += singles  # reading them names the first cell that is no range
        singles = []
    for lows, highs in [*edges.values(), (singles[::2], singles[1::2])]:
        for lone in lows[len(highs) :] + highs[len(lows) :]:
            if not all(map(is_padding, table.cells(lone.position))):
                cause = "this is one edge of a zone. Add a column for the other, named alike."
                raise table.sheet.error(table.header, lone.heading, cause)
        whole += [low._replace(upper=high) for low, high in zip(lows, highs, strict=False)]
    return sorted(whole, key=lambda found: found.position)


def _edge(found: Placed) -> tuple[str, bool] | None:
    """Return the heading without its word for an edge, and whether that edge is the high one."""
    name = squash(found.heading)
    if not re.fullmatch(found.column.likely, name):
        name = squash(split_unit(found.heading)[0])
    word = re.search(rf"^({_EDGE})(?=\d*[pfz])|(?<=[\desznd])({_EDGE})(?=\d*$)", name)
    if not word or not re.fullmatch(found.column.likely, rest := name[: word.start()] + name[word.end() :]):
        return None
    return rest, not re.match(_LOW, word[0])


def _check_missing(
    table: Table, missing: list[Wanted], present: set[Wanted], unread: dict[str, list[object]]
) -> None:
    """Refuse a table that lacks a column which it needs, or whose heading for one is misspelt."""
    keys = {column.key for column in present}
    for column in missing:
        if any(keys.issuperset(rivals) for rivals in column.rivals):
            continue
        for heading, cells in unread.items():
            is_label = column.is_numeric and not column.required and not _fits(column, cells)
            is_label |= squash(heading) == "zone" and all(map(is_number, cells))
            if column.resembles(heading) and not is_label:
                cause = f"is this {column.key!r}? Name it so, or else give it a name unlike that."
                raise table.sheet.error(table.header, heading, cause)
        if column.required:
            required = ", ".join(sorted(each.key for each in (*present, *missing) if each.required))
            found = ", ".join(filter(None, map(as_name, table.header.cells)))
            raise InputError(
                f"{table.sheet.origin} has no column {column.key!r}. Give it a header with {required}; "
                f"the nearest row reads: {found:.120}"
            )
