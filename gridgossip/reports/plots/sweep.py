"""The figures of a sweep: curves with bands along one key, and heat maps over two."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gridgossip.analysis.error_measure import ErrorMeasure
from gridgossip.analysis.studies.saved import SavedSweep, load_sweep
from gridgossip.analysis.studies.summary import summarize
from gridgossip.charts import Chart, HeatMap, Levels, Panel
from gridgossip.errors import InputError
from gridgossip.reports.plots import settings
from gridgossip.reports.plots.comparison import comparison_charts
from gridgossip.reports.plots.settings import SHARE, Measure, quantiles
from gridgossip.reports.wording import value_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES, _MOST_SLICES = 8, 3
_ROUNDS = quantiles("rounds", "Rounds")
_LEAKS = [quantiles("recovered", "Secrets recovered"), quantiles("excess_bits", "Excess leakage (bits)")]


def plot_sweep(
    runs: pd.DataFrame | str | Path, name: str | None = None, *, x: str | None = None, width: float = 7.16
) -> "Figure":
    """Draw a sweep's table, some of its rows, or its folder, as a Matplotlib figure.

    `name` is `"curves"` or, if two or more keys vary, `"heat-maps"`; by default it has both.
    A comparison's folder has `"error-by-rounds"`, `"error-by-messages"`, `"error-by-bytes"` and `"cost"`.
    `x` is the key along the x axis: by default, the one with the most numbers.
    """
    from gridgossip.reports.plots.figures import drawing_of, figure_of

    if isinstance(runs, str | Path):
        charts = saved_charts(load_sweep(runs), x)
    elif isinstance(runs, pd.DataFrame) and "unserved" in runs.attrs:
        raise InputError("a comparison's table has no curves. Give compare a folder as `out`, and draw that.")
    elif isinstance(runs, pd.DataFrame):
        charts = sweep_charts(runs, x)
    else:
        raise InputError(f"{runs!r:.60} is not a sweep. Give the table that sweep returned, or its folder.")
    if not charts:
        raise InputError("the sweep has no finished run to draw. Run it, or select other rows.")
    return figure_of([drawing_of(chart) for chart in charts], name, width)


def saved_charts(saved: SavedSweep, x: str | None = None) -> list[Chart]:
    runs = saved.runs
    if saved.manifest.terms:
        return comparison_charts(saved, x)
    if saved.manifest.kind == "weak-points":
        runs = runs.assign(fault=(runs["fault"] + " " + runs["target"]).str.strip()).drop(columns="target")
    return sweep_charts(runs, x)


def sweep_charts(runs: pd.DataFrame, x: str | None = None) -> list[Chart]:
    if runs.empty:
        return []
    summary = summarize(runs)
    keys = settings.ordered(summary, list(summary.columns[: summary.columns.get_loc("runs")]), x)
    if not keys:
        summary, keys = summary.assign(scenario="as given"), ["scenario"]
    keys[1:] = [key for key in keys[1:] if summary[key].nunique() > 1]
    error = quantiles("error", ErrorMeasure.from_attrs(runs.attrs).axis("Final error"))
    measures = [SHARE, error, _ROUNDS, quantiles("messages", "Messages sent")]
    measures += settings.costs(summary)
    measures += [leak for leak in _LEAKS if leak.middle in summary and summary[leak.middle].notna().any()]
    charts = [
        _curves(summary, keys, measures, runs["tolerance"].dropna().unique() if "tolerance" in runs else [])
    ]
    return charts + ([_heat_maps(summary, keys)] if len(keys) > 1 else [])


def _curves(summary: pd.DataFrame, keys: list[str], measures: list[Measure], tolerances: Any) -> Chart:
    key, *others = keys
    groups = settings.groups(summary, others)
    shown = settings.evenly(groups, _MOST_CURVES)
    panels = []
    for measure in measures:
        panel = settings.along(key, summary, shown, measure)
        if measure.middle == "error_median":
            levels = [Levels("Tolerance", list(tolerances))] if len(tolerances) == 1 else []
            panel = replace(panel, marks=[*panel.marks, *levels], log_y=True, y_from=None)
        panels.append(panel)
    least, most = summary["runs"].min(), summary["runs"].max()
    caption = (
        f"{least if least == most else f'{least} to {most}'} runs of each setting. (a) has the 95% Wilson "
        "interval. The others are medians, with the 5% and 95% quantiles. Rounds, messages and bytes count "
        "only the runs that converged, in all or until the error stayed within tolerance. An infinite value "
        "is left out."
    )
    return Chart(
        "curves", caption + settings.changes_note(summary) + settings.left_out(shown, groups, others), panels
    )


def _heat_maps(summary: pd.DataFrame, keys: list[str]) -> Chart:
    across, up, *others = keys
    columns, lines = settings.distinct(summary[across]), settings.distinct(summary[up])
    effort = next((cost for cost in settings.costs(summary) if "round" in cost.middle), _ROUNDS)
    groups, rounds = settings.groups(summary, others), summary[effort.middle].dropna()
    shown = settings.evenly(groups, _MOST_SLICES)
    scales = {SHARE: (0.0, 1.0)}
    if len(rounds):
        scales[effort._replace(label=f"Median {effort.label.lower()}")] = (
            rounds.min(),
            max(rounds.max(), rounds.min() + 1),
        )
    panels = []
    for title, rows in shown:
        for measure, limits in scales.items():
            cells = {
                (a, b): value for a, b, value in rows[[up, across, measure.middle]].itertuples(index=False)
            }
            grid = [[cells.get((line, column), math.nan) for column in columns] for line in lines]
            heat = HeatMap(measure.label, list(map(value_text, lines)), grid, limits)
            names = list(map(value_text, columns))
            panels.append(
                Panel(settings.axis(up), [heat], x=settings.axis(across), x_names=names, title=title)
            )
    caption = "The share of runs that converged, and their rounds. A hatched cell has no such run."
    return Chart("heat-maps", caption + settings.left_out(shown, groups, others), panels)
