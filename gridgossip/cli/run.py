"""`gridgossip run`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

from gridgossip.cli import options
from gridgossip.errors import InputError, Interrupted

if TYPE_CHECKING:
    from gridgossip.analysis.error_measure import ErrorMeasure


@options.taking(options.SCENARIO)
def run(
    scenario: options.ScenarioArgument,
    as_json: options.Json = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Save the result and a report.", rich_help_panel=options.OUTPUT),
    ] = None,
    messages: Annotated[bool, options.flag("--messages", "Save every message too.")] = False,
    figures: options.Figures = None,
    force: Annotated[bool, options.flag("--force", "Replace the results in --out.")] = False,
    strict: Annotated[bool, options.flag("--strict", "Exit 1 unless the run converged.")] = False,
    **keywords: Any,
) -> None:
    """Run a scenario, and judge it against the central solution."""
    from gridgossip.analysis.folders import check_folder
    from gridgossip.analysis.result import FILES
    from gridgossip.cli.summary import print_summary
    from gridgossip.cli.terminal import open_console
    from gridgossip.simulation import Simulation, error_measure

    if messages and not out:
        raise InputError("--messages writes messages.csv. Add --out DIR to say where.")
    formats = options.formats(figures, out)
    if out:
        check_folder(out, FILES, force)
    keywords.setdefault("engine", "auto")
    simulation = Simulation(scenario, messages=messages, **keywords)
    measure = error_measure(simulation)
    try:
        with _progress(measure) as show:
            result = simulation.run(show)
        code = int(strict and result.status != "converged")
    except Interrupted as interruption:
        result, code = interruption.result, 130

    # Save first, as a closed pipe can end the printing. But print even if the saving fails.
    try:
        if out:
            result.save(out, overwrite=force, figures=formats)
            typer.echo(f"Saved in {out}. Open {out / 'report.html'}.", err=True)
    finally:
        if as_json:
            print(result.to_json())
        else:
            print_summary(result, open_console())
    raise typer.Exit(code)


@contextmanager
def _progress(measure: "ErrorMeasure") -> Iterator[Callable[[int, float, float], None]]:
    """One line on standard error that a terminal keeps up to date. A log gets one every few seconds."""
    console = Console(stderr=True, highlight=False, markup=False)
    status, pause = console.status("Starting"), 0.2 if console.is_terminal else 5.0
    due = time.monotonic() + max(1.0, pause)

    def show(rounds: int, time_s: float, error: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + pause
            line = f"Round {rounds:,}, {time_s:,.1f} s simulated, error {measure.amount(error)}"
            line += f" ({measure.meaning})" if measure.meaning else ""
            if console.is_terminal:
                status.update(Text(line))
                status.start()
            else:
                console.print(line, soft_wrap=True)

    try:
        yield show
    finally:
        status.stop()
