"""The privacy part of the printed summary: each estimate beside the truth, and what a defence cost."""

from typing import Any

from rich.console import Console
from rich.text import Text

from gridgossip.cli.terminal import Row, print_facts, print_table
from gridgossip.reports import wording
from gridgossip.result import Result

MAX_ROWS = 40


def print_privacy(result: Result, console: Console) -> None:
    privacy = result.privacy
    assert privacy
    if observed := wording.observed(privacy):
        console.print(Text.assemble("\n", ("privacy", "bold"), f": {observed}"))
        if privacy["secrets"] and wording.is_measured(privacy):
            _print_secrets(privacy, console)
    for note in wording.privacy_notes(privacy):
        console.print(note, style="dim")
    if defence := privacy["defence"]:
        warnings = [(Text("warning", "yellow"), warning) for warning in defence["warnings"]]
        print_facts(console, [*wording.defence_rows(defence, wording.measure_of(result)).items(), *warnings])


def _print_secrets(privacy: dict[str, Any], console: Console) -> None:
    secrets = privacy["secrets"]
    bounds = [f"{wording.analysis_name(privacy)}:\nexact", "variance\nleft", "excess\nbits", "achieved"]
    headings = ["", "estimate", "truth", *(bounds if "excess_bits" in secrets[0] else [""])]
    rows: list[Row] = [
        [
            *wording.secret_cells(row),
            Text(wording.outcome(row, privacy), "red" if row["recovered"] or row.get("in_view") else "dim"),
        ]
        for row in wording.leakiest(secrets, MAX_ROWS)
    ]
    print_table(console, headings, rows, texts=(0, len(headings) - 1))
    if len(secrets) > MAX_ROWS:
        console.print(f"{len(secrets) - MAX_ROWS:,} more in --json", style="dim")
