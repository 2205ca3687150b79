"""The figures of a comparison, each of which overlays the protocols."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridgossip.analysis.studies.curves import COSTS, band
from gridgossip.analysis.studies.rows import CURVE
from gridgossip.analysis.studies.saved import SavedSweep
from gridgossip.charts import Chart, Curve, Levels, Mark, Panel
from gridgossip.reports.plots import settings

_MOST_PANELS, _MOST_SLICES = 6, 3
_BEYOND = 1e3  # the curves are shown from this far below the tolerance, to this far above their start
# The intervals of the shares would cover each other, and are in the report's table.
_SHARE = settings.SHARE._replace(low="share", high="share")
_AXES = {"rounds": "Rounds", "messages": "Messages sent", "bytes": "Bytes sent"}


def comparison_charts(saved: SavedSweep, x: str | None = None) -> list[Chart]:
    if saved.runs.empty:
        return []
    keys, summary = saved.manifest.keys[1:], saved.summary
    keys = [key for key in settings.ordered(summary, keys, x) if key == x or summary[key].nunique() > 1]
    label = saved.manifest.error_measure.axis("Error")
    return [*(_errors(saved.runs, keys, cost, label) for cost in COSTS), *_costs(summary, keys)]


def _errors(runs: pd.DataFrame, keys: list[str], cost: str, label: str) -> Chart:
    groups = settings.groups(runs, keys)
    shown = settings.evenly(groups, _MOST_PANELS)
    panels = []
    for title, rows in shown:
        tolerances = rows["tolerance"].dropna().unique()
        floor = min(tolerances, default=0) / _BEYOND
        # Every panel names every protocol, so that each keeps its colour.
        bands = {
            name: band(rows.loc[rows["protocol"] == name, CURVE], cost) for name in runs["protocol"].unique()
        }
        starts = [errors[0, 0] for _, errors in bands.values() if errors.size and errors[0, 0] < 1e100]
        top = max(*starts, floor * _BEYOND, 0) * _BEYOND
        marks: list[Mark] = [_within(name, *both, floor, top) for name, both in bands.items()]
        marks += [Levels("Tolerance", list(tolerances))] if len(tolerances) == 1 else []
        panels.append(Panel(label, marks, x=_AXES[cost], title=title, log_x=True, log_y=True, legend=True))
    caption = (
        f"The error against the {_AXES[cost].lower()}: the median of all runs, with the 5% and 95% "
        "quantiles. A run that has ended keeps its last error, and one that oscillates is drawn by its "
        f"peaks. A curve ends once it stays {_BEYOND:,.0f} times below the tolerance, or that far above the "
        "errors at the start."
    )
    return Chart(f"error-by-{cost}", caption + settings.left_out(shown, groups, keys), panels)


def _within(name: str, x: np.ndarray, errors: np.ndarray, floor: float, top: float) -> Curve:
    """Rounding and divergence would each take most of the axis."""
    inside = np.flatnonzero((floor < errors[0]) & (errors[0] < top))
    end = inside[-1] + 2 if len(inside) else 1
    median, low, high = errors[:, :end].clip(floor, top).tolist()
    return Curve(name, x[:end].tolist(), median, band=(low, high))


def _costs(summary: pd.DataFrame, keys: list[str]) -> list[Chart]:
    if not keys:
        summary, keys = summary.assign(scenario="as given"), ["scenario"]
    key, *others = keys
    groups, measures = settings.groups(summary, others), [_SHARE, *settings.costs(summary)]
    shown, charts = settings.evenly(groups, _MOST_SLICES), []
    for k, (title, rows) in enumerate(shown, start=1):
        series = [(name, rows[rows["protocol"] == name]) for name in summary["protocol"].unique()]
        panels = [replace(settings.along(key, rows, series, each), legend=True) for each in measures]
        caption = (
            f"What it takes to reach the tolerance{f' at {title}' if title else ''}. The costs are medians "
            "of the runs that converged, with the 5% and 95% quantiles."
        ) + settings.changes_note(summary)
        name = "cost" if len(shown) == 1 else f"cost-{k}"
        charts.append(Chart(name, caption + settings.left_out(shown, groups, others), panels))
    return charts
