"""The privacy part of the printed summary: each estimate beside the truth, and what a defence cost."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridgossip.analysis.leakage import NOT_RECOVERED
from gridgossip.networks.links import list_names

MAX_ROWS = 40


def print_privacy(privacy: dict[str, Any], console: Console) -> None:
    if privacy["observer"] or privacy["tap"]:
        who = [list_names(privacy["observer"])] if privacy["observer"] else []
        who += [f"a tap on {list_names(privacy['tap'])}"] if privacy["tap"] else []
        counts = f"{privacy['recovered']:,} of {len(privacy['secrets']):,} secrets"
        line = f": {' with '.join(who)} recovered {counts} from {privacy['messages_heard']:,} messages."
        console.print(Text.assemble("\n", ("privacy", "bold"), line), soft_wrap=True)
        if privacy["secrets"]:
            console.print(_secrets(privacy["secrets"]))
    for note in privacy["notes"]:
        console.print(Text(note, "dim"))
    if privacy["defence"]:
        console.print()
        _print_defence(privacy["defence"], console)


def _secrets(rows: list[dict[str, Any]]) -> Table:
    bounded = "excess_bits" in rows[0]
    table = Table("", box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
    bounds = ("bound:\nexact", "variance\nleft", "excess\nbits") if bounded else ()
    for heading in ("estimate", "truth", *bounds):
        table.add_column(heading, justify="right", overflow="fold")
    table.add_column("achieved" if bounded else "", no_wrap=True)
    # Where not all fit, those that leak most.
    worst = sorted(
        range(len(rows)),
        key=lambda k: (not rows[k]["recovered"], rows[k].get("variance_ratio", rows[k]["finding"])),
    )
    for row in (rows[k] for k in sorted(worst[:MAX_ROWS])):
        table.add_row(
            Text(row["agent"] if row["secret"] == "value" else f"{row['agent']} {row['secret']}"),
            _claim(row),
            "-" if row["truth"] is None else f"{row['truth']:.7g}",
            *(_bounds(row) if bounded else ()),
            Text("recovered", "red") if row["recovered"] else Text(NOT_RECOVERED, "dim"),
        )
    if len(rows) > MAX_ROWS:
        table.caption = f"{len(rows) - MAX_ROWS:,} more in --json"
    return table


def _claim(row: dict[str, Any]) -> str:
    value, low, high = row["estimate"], row["low"], row["high"]
    if value is not None:
        return f"{value:.7g}"
    if low is not None:
        return f">= {low:.4g}" if high is None else f"{low:.4g} to {high:.4g}"
    return "-" if high is None else f"<= {high:.4g}"


def _bounds(row: dict[str, Any]) -> tuple[str, str, str]:
    exact = f"round {row['exact_round']}" if row["exact"] else "?" if row["exact"] is None else "no"
    bits = "exact" if row["excess_bits"] is None else f"{row['excess_bits']:.3g}"
    return exact, f"{row['variance_ratio']:.3g}", bits


def _print_defence(defence: dict[str, Any], console: Console) -> None:
    rows = {"defence": defence["name"]}
    if "total_epsilon" in defence:
        rows["total epsilon"] = (
            f"{defence['total_epsilon']:.6g} for each agent: {defence['releases']:,} x "
            f"{defence['epsilon']:g}, at sensitivity {defence['sensitivity']:g}"
        )
    else:
        rows["defence"] += f", deviation {defence['deviation']:g}"
    if twin := defence["undefended"]:
        if defence["accuracy_lost"] is not None:
            rows["accuracy lost"] = (
                f"{defence['accuracy_lost']:+.2g}, on {twin['error']:.2g} ({twin['status']})"
            )
        rows["extra rounds"] = f"{defence['extra_rounds']:+,}, on {twin['rounds']:,}"
        rows["extra messages"] = f"{defence['extra_messages']:+,}, on {twin['messages']:,}"
    table = Table.grid(padding=(0, 2))
    for label, text in rows.items():
        table.add_row(Text(label, "dim"), text)
    for warning in defence["warnings"]:
        table.add_row(Text("warning", "yellow"), Text(warning))
    console.print(table)
