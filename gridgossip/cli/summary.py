"""A result as a person reads it in a terminal: the verdict, the answer, and what it took."""

import math

from rich import box
from rich.console import Console
from rich.filesize import decimal
from rich.table import Table
from rich.text import Text

from gridgossip.analysis.result import Result
from gridgossip.cli.privacy_summary import print_privacy

MAX_ROWS_PER_KEY = 20


def print_summary(result: Result, console: Console) -> None:
    colour = "green" if result.status == "converged" else "red"
    if description := result.scenario["description"]:
        console.print(description, style="dim")
    console.print(Text.assemble((result.status, f"bold {colour}"), ": ", result.reason), soft_wrap=True)
    console.print(_solution(result))
    console.print(_effort(result))
    if result.privacy:
        print_privacy(result.privacy, console)


def _solution(result: Result) -> Table:
    table = Table("", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in ("agents", "reference", "difference"):
        table.add_column(heading, justify="right")
    table.add_column("")
    rows = result.table
    for key, group in rows.groupby(rows.index.str.partition(".").get_level_values(0), sort=False):
        for path, found, expected, difference in group.head(MAX_ROWS_PER_KEY).itertuples():
            unit = next((result.units[part] for part in path.split(".") if part in result.units), "")
            numbers = (
                _number(found),
                _number(expected),
                "" if math.isnan(difference) else f"{difference:+.1e}",
            )
            table.add_row(Text(path.replace(".", " ", 1)), *numbers, Text(unit))
        if len(group) > MAX_ROWS_PER_KEY:
            table.add_row(Text(f"{key}: {len(group) - MAX_ROWS_PER_KEY:,} more in --json", "dim"))
    return table


def _number(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.4f}" if value == 0 or 0.01 <= abs(value) < 1e12 else f"{value:.5g}"


def _effort(result: Result) -> Table:
    counts, convergence = result.messages, result.convergence
    rows = {"rounds": f"{result.rounds:,}", "simulated time": f"{result.sim_time_s:,.6g} s"}
    if convergence["round"] is not None:
        rows["rounds"] += f", within tolerance from round {convergence['round']:,}"
    if result.details.get("passes", 0) > 1:
        rows["passes"] = f"{result.details['passes']:,}"
    rows["messages"] = (
        f"{counts['sent']:,} sent ({decimal(counts['bytes'])})\n{counts['delivered']:,} delivered, "
        f"{counts['lost']:,} lost, {counts['in_flight']:,} in flight"
    )
    if convergence["rate"] is not None:
        rows["error per round"] = f"x {convergence['rate']:.6g}"
        if convergence["predicted_rate"] is not None:
            rows["error per round"] += f" (theory on perfect links: {convergence['predicted_rate']:.6g})"
    rows["engine"] = f"{result.engine}, {result.cpu_s:.2f} s of CPU, seed {result.scenario['seed']}"
    table = Table.grid(padding=(0, 2))
    for label, text in rows.items():
        table.add_row(Text(label, "dim"), text)
    return table
