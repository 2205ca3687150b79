"""The report of a sweep, of a comparison, or of a search for weak points."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gridgossip.analysis.studies.comparison import comparison_of
from gridgossip.analysis.studies.saved import load_sweep
from gridgossip.networks.links import list_names
from gridgossip.reports.pages.files import write_report
from gridgossip.reports.pages.page import MAX_ROWS, render, scenario_part
from gridgossip.reports.plots.figures import drawing_of
from gridgossip.reports.plots.sweep import saved_charts
from gridgossip.reports.tables import comparison_in_words, summary_columns, summary_note

_MOST_VALUES = 50


def write_sweep_report(folder: Path, figures: Iterable[str]) -> Path:
    saved = load_sweep(folder)
    manifest, runs = saved.manifest, saved.runs
    varied = {
        key: list_names(list(dict.fromkeys(str(setting[k]) for setting in manifest.settings)), _MOST_VALUES)
        for k, key in enumerate(manifest.keys)
    }
    others = runs[runs["status"] != "converged"]
    examples = [
        (
            status,
            len(rows),
            ", ".join(f"{key}={rows[key].iloc[0]}" for key in [*manifest.keys, "seed"]),
            rows["reason"].iloc[0],
        )
        for status, rows in others.groupby("status")
    ]

    table = comparison_of(saved) if manifest.terms and len(runs) else None
    warnings = [
        *(table.attrs["warnings"] if table is not None else []),
        *filter(None, runs["warnings"].unique()),
    ]
    summary = saved.summary.head(MAX_ROWS) if len(runs) else None
    columns = {} if summary is None else summary_columns(summary)

    def page(shown: list[dict[str, Any]]) -> str:
        return render(
            "sweep.html",
            manifest=manifest,
            finished=len(runs),
            converged=len(runs) - len(others),
            varied=varied,
            examples=examples,
            figures=shown,
            warnings=list(dict.fromkeys(warnings))[:_MOST_VALUES],
            comparison=None if table is None else comparison_in_words(table),
            settings=columns
            and {
                "headings": list(columns),
                "rows": list(zip(*columns.values(), strict=True)),
                "more": max(0, runs["setting"].nunique() - MAX_ROWS),
                "note": summary_note(summary),
            },
            scenario=scenario_part(manifest.scenario),
        )

    return write_report(folder, [drawing_of(chart) for chart in saved_charts(saved)], page, figures)
