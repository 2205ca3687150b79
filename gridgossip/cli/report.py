"""`gridgossip report`."""

from pathlib import Path
from typing import Annotated

import typer

from gridgossip.cli import options
from gridgossip.errors import InputError


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The --out of a run, a sweep, a comparison or an audit.")
    ],
    figures: options.Figures = None,
) -> None:
    """Write DIR/report.html and the figures of a saved run, sweep, comparison or audit."""
    from gridgossip.analysis.folders import check_folder
    from gridgossip.analysis.pictures import read_formats

    formats, folder = read_formats(figures), folder.expanduser()
    check_folder(folder, (), overwrite=True)
    if (folder / "result.json").exists():
        from gridgossip.reports.pages.run import write_run_report
        from gridgossip.result import Result

        print(write_run_report(Result.load(folder, messages=False), folder, formats))
    elif (folder / "sweep.json").exists():
        from gridgossip.reports.pages.sweep import write_sweep_report

        print(write_sweep_report(folder, formats))
    elif (folder / "audit.json").exists():
        from gridgossip.analysis.studies.audit import load_audit
        from gridgossip.reports.pages.audit import write_audit_report

        print(write_audit_report(load_audit(folder), folder, formats))
    else:
        raise InputError(
            f"{folder} holds no result.json or sweep.json, nor audit.json. Give the --out folder of a run, "
            "a sweep or an audit."
        )
