"""The report of a sweep, or of a search for weak points."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from gridgossip.analysis.studies.saved import load_sweep
from gridgossip.analysis.studies.summary import OTHER_STATUSES
from gridgossip.networks.links import list_names
from gridgossip.reports.pages.files import write_report
from gridgossip.reports.pages.page import MAX_ROWS, render, scenario_part
from gridgossip.reports.plots.figures import drawing_of
from gridgossip.reports.plots.sweep import saved_charts
from gridgossip.reports.wording import figure, interval

_MEDIANS = {
    "rounds": "rounds",
    "sim_time_s": "time (s)",
    "messages": "messages",
    "error": "error",
    "recovered": "secrets recovered",
    "excess_bits": "excess bits",
}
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

    def page(shown: list[dict[str, Any]]) -> str:
        return render(
            "sweep.html",
            manifest=manifest,
            finished=len(runs),
            converged=len(runs) - len(others),
            varied=varied,
            examples=examples,
            figures=shown,
            settings=_settings(saved.summary, manifest.keys) if len(runs) else {},
            scenario=scenario_part(manifest.scenario),
        )

    return write_report(folder, [drawing_of(chart) for chart in saved_charts(saved)], page, figures)


def _settings(summary: pd.DataFrame, keys: list[str]) -> dict[str, Any]:
    medians = {
        f"{name}_median": heading
        for name, heading in _MEDIANS.items()
        if f"{name}_median" in summary and summary[f"{name}_median"].notna().any()
    }
    rows = [
        (
            *(f"{row[key]:.6g}" if isinstance(row[key], float) else row[key] for key in keys),
            f"{row['converged']}/{row['runs']}",
            interval(row["share_low"], row["share_high"]),
            *(figure(row[column]) for column in medians),
            ", ".join(f"{row[status]} {status}" for status in OTHER_STATUSES if row[status]),
        )
        for row in summary.head(MAX_ROWS).to_dict("records")
    ]
    headings = [*keys, "converged", "95% interval", *medians.values(), "others"]
    return {"headings": headings, "rows": rows, "more": len(summary) - len(rows)}
