"""A result as a person reads it in a terminal: the verdict, the answer, and what it took."""

from collections.abc import Iterator

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridgossip.cli.privacy_summary import print_privacy
from gridgossip.reports import stages, wording
from gridgossip.result import Result

MAX_ROWS_PER_KEY = 20
ROWS_OF_A_LONG_KEY = 4
MAX_COLUMNS = 3


def print_summary(result: Result, console: Console) -> None:
    colour = "green" if result.status == "converged" else "red"
    if description := result.scenario["description"]:
        console.print(description, style="dim")
    console.print(Text.assemble((result.status, f"bold {colour}"), ": ", result.reason), soft_wrap=True)
    console.print(*_solution(result))
    if rows := stages.stage_rows(result):
        console.print(_stages(rows))
    console.print(_effort(result))
    if result.privacy:
        print_privacy(result.privacy, console)


def _solution(result: Result) -> Iterator[Table]:
    """The answer beside the reference. A list of stages or intervals gets a column for each of its last."""
    rows = result.table
    lists = wording.lists_in(result.solution)
    plain = rows[~_keys(rows).isin(lists)]
    for key, length in lists.items():
        columns = _last_entries(rows, key, length)
        if len(plain):  # the plain table has the final state, so only what still moves is news
            moving = columns.iloc[:, :-1]
            columns = columns[moving.max(axis=1) - moving.min(axis=1) > 1e-6]
        if len(columns):
            yield _table(key, columns, result.units)
    if len(plain):
        yield _table("", plain.rename(columns={"solution": "agents"}), result.units)


def _last_entries(rows: pd.DataFrame, key: str, length: int) -> pd.DataFrame:
    columns = {}
    for k in range(max(0, length - MAX_COLUMNS), length):
        entry = rows[rows.index.str.startswith(f"{key}.{k}.")]
        entry = entry.set_axis(entry.index.str.removeprefix(f"{key}.{k}."))
        columns[str(k)] = entry["solution"]
    return pd.DataFrame(columns | {f"reference {k}": entry["reference"]}, entry.index)


def _keys(rows: pd.DataFrame) -> pd.Index:
    return pd.Index([path.partition(".")[0] for path in rows.index])


def _table(title: str, rows: pd.DataFrame, units: dict[str, str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(Text(title), overflow="fold")
    for heading in rows:
        table.add_column(heading, justify="right", overflow="fold")
    table.add_column("")
    for key, group in rows.groupby(_keys(rows), sort=False):
        shown = group if len(group) <= MAX_ROWS_PER_KEY else group.head(ROWS_OF_A_LONG_KEY)
        for path, *numbers in shown.itertuples():
            cells = [
                wording.number(x, rough=heading == "difference")
                for heading, x in zip(rows, numbers, strict=True)
            ]
            table.add_row(Text(path.replace(".", " ", 1)), *cells, Text(units.get(key, "")))
        if len(shown) < len(group):
            table.add_row(Text(f"and {len(group) - len(shown):,} more", "dim"))
    return table


def _stages(rows: list[tuple[str, ...]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for k, heading in enumerate(stages.HEADINGS):
        table.add_column(heading, justify="right" if k else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _effort(result: Result) -> Table:
    table = Table.grid(padding=(0, 2))
    for label, text in (stages.totals(result) | wording.effort(result)).items():
        table.add_row(Text(label, "dim"), text)
    return table
