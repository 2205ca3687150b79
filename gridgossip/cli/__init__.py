"""The command line: a thin layer over the Python API, one command a module.

Commands import the simulator inside their functions, so that `--help` and `list` answer at once.
"""

import logging
import sys
from typing import Annotated

import typer

from gridgossip import __version__
from gridgossip.cli import audit, case, compare, margin, report, run, scenarios, sweep, weak_points
from gridgossip.errors import GridgossipError, InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command("list")(scenarios.list_command)
app.command("new")(scenarios.new)
app.command("run")(run.run)
app.command("sweep")(sweep.sweep)
app.command("compare")(compare.compare)
app.command("margin")(margin.margin)
app.command("weak-points")(weak_points.weak_points)
app.command("audit")(audit.audit)
app.command("case")(case.case)
app.command("report")(report.report)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gridgossip {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Simulate distributed algorithms in power grids, over networks that delay and lose messages."""


def main(arguments: list[str] | None = None) -> None:
    """Exit 0 if the command ran, 2 on bad input, 3 if a central solver failed, and 130 after Ctrl-C."""
    logger, handler = logging.getLogger("gridgossip"), logging.StreamHandler()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a console's code page may lack a name's letters
    try:
        app(arguments, prog_name="gridgossip")
    except GridgossipError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 3)
    finally:
        logger.removeHandler(handler)
