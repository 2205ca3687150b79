"""The privacy part of the printed summary: each estimate beside the truth, and what a defence cost."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridgossip.reports import wording

MAX_ROWS = 40


def print_privacy(privacy: dict[str, Any], console: Console) -> None:
    if observed := wording.observed(privacy):
        console.print(Text.assemble("\n", ("privacy", "bold"), f": {observed}"), soft_wrap=True)
        if privacy["secrets"] and wording.is_measured(privacy):
            console.print(_secrets(privacy))
    for note in privacy["notes"]:
        console.print(Text(note, "dim"))
    if privacy["defence"]:
        console.print()
        _print_defence(privacy["defence"], console)


def _secrets(privacy: dict[str, Any]) -> Table:
    rows = privacy["secrets"]
    bounded = "excess_bits" in rows[0]
    table = Table("", box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
    bounds = (
        (f"{wording.analysis_name(privacy)}:\nexact", "variance\nleft", "excess\nbits") if bounded else ()
    )
    for heading in ("estimate", "truth", *bounds):
        table.add_column(heading, justify="right", overflow="fold")
    table.add_column("achieved" if bounded else "", no_wrap=True)
    for row in wording.leakiest(rows, MAX_ROWS):
        table.add_row(
            *map(Text, wording.secret_cells(row)),
            Text(wording.outcome(row, privacy), "red" if row["recovered"] or row.get("in_view") else "dim"),
        )
    if len(rows) > MAX_ROWS:
        table.caption = f"{len(rows) - MAX_ROWS:,} more in --json"
    return table


def _print_defence(defence: dict[str, Any], console: Console) -> None:
    table = Table.grid(padding=(0, 2))
    for label, text in wording.defence_rows(defence).items():
        table.add_row(Text(label, "dim"), text)
    for warning in defence["warnings"]:
        table.add_row(Text("warning", "yellow"), Text(warning))
    console.print(table)
