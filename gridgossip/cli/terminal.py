"""Printing that fits the terminal, and never splits a number or a name."""

import os
from collections.abc import Collection, Iterator, Sequence
from itertools import zip_longest

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

Row = Sequence[str | Text]

_GAP = 2


def open_console() -> Console:
    """A file or a pipe gets each sentence on one line, and has no width unless COLUMNS gives one."""
    console = Console(highlight=False, markup=False, emoji=False)
    console.soft_wrap = not console.is_terminal
    if not (console.is_terminal or os.environ.get("COLUMNS")):
        console.width = 10_000
    return console


def print_table(
    console: Console,
    headings: Sequence[str],
    rows: Sequence[Row],
    *,
    texts: Collection[int] = (0,),
    keys: int = 1,
    breaks: Collection[int] = (),
) -> None:
    """Print a table after a blank line. If it is too wide, its words wrap, or else it comes in parts.

    The columns in `texts` hold words, and the others figures. Each part repeats the first `keys` columns.
    A blank line comes before each row in `breaks`.
    """
    columns = list(zip_longest(headings, *rows, fillvalue=""))
    least, filled, full = [], [], []
    for k, (heading, *cells) in enumerate([str(cell) for cell in column] for column in columns):
        words = [word for cell in cells for word in cell.split()] if k in texts else cells
        least.append(_widest([*heading.split(), *words]))
        filled.append(max(least[k], _widest(cells)))
        full.append(max(filled[k], _widest(heading.splitlines())))
    for part in _parts(least, keys, console.width):
        widths = {k: least[k] for k in part}
        for wanted in (filled, full):  # spare room goes to the cells first, and then to the headings
            for k in part:
                spare = console.width - sum(widths.values()) - _GAP * (len(part) - 1)
                widths[k] += max(0, min(spare, wanted[k] - widths[k]))
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for k in part:
            table.add_column(Text(headings[k]), justify="left" if k in texts else "right", width=widths[k])
        for at in range(len(rows)):
            if at in breaks:
                table.add_row()
            table.add_row(*(Text.assemble(columns[k][at + 1]) for k in part))
        table.width = sum(widths.values()) + _GAP * (len(part) - 1)
        console.print()
        console.print(table, crop=False, soft_wrap=False)


def print_facts(console: Console, facts: Sequence[tuple[str | Text, str]]) -> None:
    """Print labelled lines after a blank one."""
    table = Table.grid(padding=(0, _GAP))
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in facts:
        table.add_row(Text.assemble(label), Text(text))
    console.print()
    console.print(table, soft_wrap=False)


def _widest(texts: Sequence[str]) -> int:
    return max(map(cell_len, texts), default=0)


def _parts(widths: list[int], keys: int, room: int) -> Iterator[list[int]]:
    part = list(range(keys))
    for k in range(keys, len(widths)):
        if len(part) > keys and sum(widths[j] + _GAP for j in part) + widths[k] > room:
            yield part
            part = part[:keys]
        part.append(k)
    yield part
