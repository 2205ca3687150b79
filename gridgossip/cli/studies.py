"""What the studies share: their options, Ctrl-C, and how they print."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridgossip.cli import options, terminal
from gridgossip.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

STUDY, _WORKERS = "Study", "Workers"
MAX_ROWS = 60
_EXAMPLES = {"--vary": "loss=0,0.1,0.2 or delay=0..1s", "--tune": "step=1e-4..1x3"}

Seeds = Annotated[
    int, typer.Option(metavar="N", help="Runs of each setting, from --seed up.", rich_help_panel=STUDY)
]
OUT = typer.Option(
    metavar="DIR", help="Keep each run here. The same command resumes.", rich_help_panel=options.OUTPUT
)
Out = Annotated[Path | None, OUT]
Strict = Annotated[bool, options.flag("--strict", "Exit 1 unless every run converged.")]
Vary = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUES",
        help="A list such as loss=0,0.1,0.2, or a range such as delay=0..50ms:10ms. Repeat it for more keys.",
        rich_help_panel=STUDY,
    ),
]

SHARED = options.SCENARIO | {
    "workers": options.option("--workers", "N", "Local processes. By default, one a core.", _WORKERS, int),
    "scheduler": options.option("--scheduler", "ADDRESS", "Run on this Dask scheduler.", _WORKERS),
    "timeout": options.option("--timeout", "60s", "Stop a run after this wall time.", _WORKERS),
    "retry": Annotated[
        bool | None, options.flag("--retry", "Repeat the runs in --out that failed.", _WORKERS)
    ],
}
"""The options that every study passes on to Python."""


def varied(texts: list[str] | None, option: str = "--vary") -> dict[str, str]:
    """Each `--vary KEY=VALUES`, by its key."""
    found: dict[str, str] = {}
    for text in texts or []:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError(f"{option} {text}: write KEY=VALUES, as in {_EXAMPLES[option]}.")
        if key in found:
            raise InputError(f"{option} {key} is given twice. Put all its values in one.")
        found[key] = values
    return found


@contextmanager
def resumable(out: Path | None, report: bool = False) -> Iterator[None]:
    """End on Ctrl-C with a word on what was kept."""
    try:
        yield
    except KeyboardInterrupt:
        kept = f"The finished runs are in {out}, and the same command resumes."
        typer.echo(f"Interrupted. {kept if out else 'With --out DIR, it could be resumed.'}", err=True)
        raise typer.Exit(130) from None
    if out:
        typer.echo(f"Saved in {out}." + f" Open {out / 'report.html'}." * report, err=True)


@contextmanager
def reported(out: Path | None, formats: list[str]) -> Iterator[None]:
    """Write the report after the printing, so that the table comes at once, even if a closed pipe ends it."""
    try:
        yield
    finally:
        if out:
            from gridgossip.reports.pages.sweep import write_sweep_report

            write_sweep_report(out.expanduser(), formats)


def print_json(**parts: Any) -> None:
    """Print strict JSON, with each table as a list of rows."""
    from gridgossip.analysis.json_data import plain
    from gridgossip.analysis.studies.manifest import FORMAT

    data = {
        name: part.to_dict("records") if hasattr(part, "to_dict") else part for name, part in parts.items()
    }
    print(json.dumps(plain({"format": FORMAT} | data), indent=2, allow_nan=False))


def print_table(
    columns: dict[str, list[str]], note: str, texts: int = 0, keys: int = 0, breaks: Collection[int] = ()
) -> None:
    """Print the first rows. The first `texts` columns hold words. By default they also name a row."""
    console, rows = terminal.open_console(), list(zip(*columns.values(), strict=True))
    headings = [heading.replace(" to tol.", "\nto tol.") for heading in columns]
    terminal.print_table(
        console, headings, rows[:MAX_ROWS], texts=range(texts), keys=keys or texts, breaks=breaks
    )
    more = f"{len(rows) - MAX_ROWS:,} more rows are in --json and --out. " if len(rows) > MAX_ROWS else ""
    console.print(f"\n{more}{note}", style="dim")


def say(*lines: str) -> None:
    terminal.open_console().print("\n".join(lines))


def print_summary(summary: "pd.DataFrame") -> None:
    from gridgossip.reports.tables import summary_columns, summary_note

    columns = summary_columns(summary)
    print_table(columns, summary_note(summary), keys=list(columns).index("converged"))


def figures(values: "pd.Series", sign: str = "") -> list[str]:
    from gridgossip.reports.wording import figure

    return [figure(value, sign) for value in values]
