"""A result as a person reads it in a terminal: the verdict, the answer, and what it took."""

import pandas as pd
from rich.console import Console
from rich.text import Text

from gridgossip.cli.privacy_summary import print_privacy
from gridgossip.cli.terminal import print_facts, print_table
from gridgossip.reports import stages, wording
from gridgossip.result import Result

MAX_ROWS = 24
"""In a longer answer, a key with more than `ROWS_OF_A_SHORT_KEY` numbers gets one row."""
ROWS_OF_A_SHORT_KEY = 6
MAX_COLUMNS = 3
NARROW = 80
"""In fewer columns than this, a unit stands with its name, so that no part of a table lacks it."""


def print_summary(result: Result, console: Console) -> None:
    colour = "green" if result.status == "converged" else "red"
    if description := result.scenario["description"]:
        console.print(description, style="dim")
    console.print(Text.assemble((result.status, f"bold {colour}"), ": ", result.reason))
    if result.privacy:
        print_privacy(result, console)
    table = stages.stage_table(result)
    whole = not (table and table.is_the_answer) and _print_solution(result, console)
    if table:
        print_table(console, table.headings, table.rows)
    if not whole:
        console.print("--json prints the whole solution beside the reference.", style="dim")
    print_facts(console, list((stages.totals(result) | wording.effort(result)).items()))


def _print_solution(result: Result, console: Console) -> bool:
    """The answer beside the reference, and whether it all fits. A list gets a column for each of its last."""
    rows, whole = result.table, True
    lists = wording.lists_in(result.solution)
    plain = rows[~_keys(rows).isin(lists)]
    for key, length in lists.items():
        columns = _last_entries(rows, key, length)
        if len(plain):  # the plain table has the final state, so only what still moves is news
            moving = columns.iloc[:, :-1]
            columns = columns[moving.max(axis=1) - moving.min(axis=1) > 1e-6]
        if len(columns):
            whole &= _print_rows(console, key, columns, result.units)
    if len(plain):
        whole &= _print_rows(console, "", plain.rename(columns={"solution": "agents"}), result.units)
    return whole


def _last_entries(rows: pd.DataFrame, key: str, length: int) -> pd.DataFrame:
    columns = {}
    for k in range(max(0, length - MAX_COLUMNS), length):
        entry = rows[rows.index.str.startswith(f"{key}.{k}.")]
        entry = entry.set_axis(entry.index.str.removeprefix(f"{key}.{k}."))
        columns[str(k + 1)] = entry["solution"]  # counted from 1, as in the figures
    return pd.DataFrame(columns | {f"reference {length}": entry["reference"]}, entry.index)


def _keys(rows: pd.DataFrame) -> pd.Index:
    return pd.Index([path.partition(".")[0] for path in rows.index])


def _print_rows(console: Console, title: str, rows: pd.DataFrame, units: dict[str, str]) -> bool:
    lines, narrow = [], console.width < NARROW
    for key, group in rows.groupby(_keys(rows), sort=False):
        long = len(rows) > MAX_ROWS and len(group) > ROWS_OF_A_SHORT_KEY
        for path, *numbers in (_worst(group) if long else group).itertuples():
            cells = [wording.number(x, name == "difference") for name, x in zip(rows, numbers, strict=True)]
            label, unit = path.replace(".", " ", 1), units.get(key, "")
            lines.append([f"{label}, {unit}" if unit else label, *cells] if narrow else [label, *cells, unit])
    headings = [title, *rows.columns, *[""] * (not narrow)]
    print_table(console, headings, lines, texts=(0, len(rows.columns) + 1))
    return len(lines) == len(rows)


def _worst(group: pd.DataFrame) -> pd.DataFrame:
    """The row that is furthest from the reference, named as such."""
    gaps = abs(group["difference"] if "difference" in group else group.iloc[:, -2] - group.iloc[:, -1])
    row = group.iloc[[int(gaps.fillna(-1).argmax())]]
    return row.set_axis([f"{row.index[0]} ({'worst' if gaps.notna().any() else 'first'} of {len(group):,})"])
