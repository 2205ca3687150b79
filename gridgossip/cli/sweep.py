"""`gridgossip sweep`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gridgossip.cli import options, studies


@options.taking(studies.SHARED)
def sweep(
    scenario: options.ScenarioArgument,
    out: Annotated[Path, studies.OUT],
    vary: studies.Vary = None,
    seeds: studies.Seeds = 10,
    figures: options.Figures = None,
    as_json: options.Json = False,
    strict: studies.Strict = False,
    **keywords: Any,
) -> None:
    """Run every combination of some settings, with the same seeds for each."""
    from gridgossip.analysis.studies.summary import summarize
    from gridgossip.studies.sweep import sweep

    formats = options.formats(figures, out)
    with studies.resumable(out, report=True):
        runs = sweep(scenario, studies.varied(vary), seeds=seeds, out=out, **keywords)
        with studies.reported(out, formats):
            if as_json:
                studies.print_json(settings=summarize(runs))
            else:
                studies.print_summary(summarize(runs))
    raise typer.Exit(int(strict and (runs["status"] != "converged").any()))
