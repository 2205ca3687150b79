"""The figures of a sweep: curves with bands along one key, and heat maps over two."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from gridgossip.analysis.studies.saved import SavedSweep, load_sweep
from gridgossip.analysis.studies.summary import summarize
from gridgossip.charts import Chart, Curve, HeatMap, Levels, Mark, Panel
from gridgossip.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES, _MOST_SLICES = 8, 3
_IN_SECONDS = ("delay", "jitter", "reorder_delay", "period", "mean_uptime", "mean_downtime", "max_time")
_UNITS = dict.fromkeys((*_IN_SECONDS, "duration", "interval"), "s") | {
    "loss": "share of messages",
    "bandwidth": "bit/s",
    "demand": "MW",
}


class _Measure(NamedTuple):
    label: str
    middle: str
    """The summary's column. So are `low` and `high`, which bound the band."""
    low: str
    high: str


def _quantiles(name: str, label: str) -> _Measure:
    return _Measure(label, f"{name}_median", f"{name}_q05", f"{name}_q95")


_SHARE = _Measure("Share of runs converged", "share", "share_low", "share_high")
_ROUNDS = _quantiles("rounds", "Rounds")
_LEAKS = [_quantiles("recovered", "Secrets recovered"), _quantiles("excess_bits", "Excess leakage (bits)")]


def plot_sweep(
    runs: pd.DataFrame | str | Path, name: str | None = None, *, x: str | None = None, width: float = 7.16
) -> "Figure":
    """Draw a sweep's table, some of its rows, or its folder, as a Matplotlib figure.

    `name` is `"curves"` or, if two or more keys vary, `"heat-maps"`; by default it has both.
    `x` is the key along the x axis: by default, the one with the most numbers.
    """
    from gridgossip.reports.plots.figures import drawing_of, figure_of

    if isinstance(runs, str | Path):
        charts = saved_charts(load_sweep(runs), x)
    elif isinstance(runs, pd.DataFrame):
        charts = sweep_charts(runs, x)
    else:
        raise InputError(f"{runs!r:.60} is not a sweep. Give the table that sweep returned, or its folder.")
    if not charts:
        raise InputError("the sweep has no finished run to draw. Run it, or select other rows.")
    return figure_of([drawing_of(chart) for chart in charts], name, width)


def saved_charts(saved: SavedSweep, x: str | None = None) -> list[Chart]:
    from gridgossip.protocols.registry import BUILT_IN, find_protocol

    runs, protocol = saved.runs, saved.manifest.scenario.get("protocol")
    if saved.manifest.kind == "weak-points":
        runs = runs.assign(fault=(runs["fault"] + " " + runs["target"]).str.strip()).drop(columns="target")
    # Only a built-in protocol is asked for its unit, as to ask another would run its file.
    known = protocol in BUILT_IN and "protocol" not in saved.manifest.keys
    return sweep_charts(runs, x, find_protocol(protocol).units.get("error") if known else None)


def sweep_charts(runs: pd.DataFrame, x: str | None = None, error_unit: str | None = None) -> list[Chart]:
    if runs.empty:
        return []
    summary = summarize(runs)
    keys = list(summary.columns[: summary.columns.get_loc("runs")])
    if x is not None and x not in keys:
        raise InputError(f"x: the sweep does not vary {x!r}. {suggest(str(x), keys)}")
    if not keys:
        summary, keys = summary.assign(scenario="as given"), ["scenario"]
    keys.sort(key=lambda key: (key != x, -summary[key].nunique() * (1000 if _numeric(summary[key]) else 1)))
    keys[1:] = [key for key in keys[1:] if summary[key].nunique() > 1]
    error = _quantiles("error", f"Final error ({error_unit})" if error_unit else "Final error")
    measures = [_SHARE, error, _ROUNDS, _quantiles("messages", "Messages sent")]
    measures += [leak for leak in _LEAKS if leak.middle in summary and summary[leak.middle].notna().any()]
    charts = [
        _curves(summary, keys, measures, runs["tolerance"].dropna().unique() if "tolerance" in runs else [])
    ]
    return charts + ([_heat_maps(summary, keys)] if len(keys) > 1 else [])


def _curves(summary: pd.DataFrame, keys: list[str], measures: list[_Measure], tolerances: Any) -> Chart:
    key, *others = keys
    numeric, values = _numeric(summary[key]), _values(summary[key])
    groups = _groups(summary, others)
    shown = _evenly(groups, _MOST_CURVES)
    panels = []
    for measure in measures:
        marks: list[Mark] = []
        for k, (label, rows) in enumerate(shown):
            # Names have no values between them, so their points stand side by side, with whiskers.
            rows, aside = rows.sort_values(key) if numeric else rows, 0.5 * ((k + 0.5) / len(shown) - 0.5)
            x = rows[key].tolist() if numeric else [values.index(name) + aside for name in rows[key]]
            middle, low, high = (rows[column].tolist() for column in measure[1:])
            marks.append(Curve(label, x, middle, style="joined" if numeric else "points", band=(low, high)))
        is_error = measure.middle == "error_median"
        if is_error and len(tolerances) == 1:
            marks.append(Levels("Tolerance", list(tolerances)))
        sizes = summary[measure.middle].dropna()
        wide = measure is not _SHARE and len(sizes) and 0 < 30 * sizes.min() < sizes.max()
        panels.append(
            Panel(
                measure.label,
                marks,
                x=_axis(key),
                x_names=[] if numeric else list(map(_text, values)),
                log_x=numeric and _geometric(values),
                log_y=bool(is_error or wide),
                y_from=None if is_error or wide else 0,
            )
        )
    least, most = summary["runs"].min(), summary["runs"].max()
    caption = (
        f"{least if least == most else f'{least} to {most}'} runs of each setting. (a) has the 95% Wilson "
        "interval. The others are medians, with the 5% and 95% quantiles; rounds and messages count only "
        "the runs that converged. An infinite value is left out."
    )
    return Chart("curves", caption + _left_out(shown, groups, others), panels)


def _heat_maps(summary: pd.DataFrame, keys: list[str]) -> Chart:
    across, up, *others = keys
    columns, lines = _values(summary[across]), _values(summary[up])
    groups, rounds = _groups(summary, others), summary[_ROUNDS.middle].dropna()
    shown = _evenly(groups, _MOST_SLICES)
    scales = {_SHARE: (0.0, 1.0)}
    if len(rounds):
        scales[_ROUNDS._replace(label="Median rounds")] = rounds.min(), max(rounds.max(), rounds.min() + 1)
    panels = []
    for title, rows in shown:
        for measure, limits in scales.items():
            cells = {
                (a, b): value for a, b, value in rows[[up, across, measure.middle]].itertuples(index=False)
            }
            grid = [[cells.get((line, column), math.nan) for column in columns] for line in lines]
            heat = HeatMap(measure.label, list(map(_text, lines)), grid, limits)
            names = list(map(_text, columns))
            panels.append(Panel(_axis(up), [heat], x=_axis(across), x_names=names, title=title))
    caption = "The share of runs that converged, and their rounds. A hatched cell has no such run."
    return Chart("heat-maps", caption + _left_out(shown, groups, others), panels)


def _groups(summary: pd.DataFrame, keys: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """The rows of each combination of these keys' values, with a label."""
    if not keys:
        return [("", summary)]

    def word(key: str, value: Any) -> str:
        return (
            value
            if isinstance(value, str)
            else f"{key.rpartition('.')[2]} = {_text(value)}{_short_unit(key)}"
        )

    return [(", ".join(map(word, keys, values)), rows) for values, rows in summary.groupby(keys, sort=False)]


def _evenly(items: Sequence[Any], most: int) -> list[Any]:
    return [items[k] for k in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def _left_out(shown: Sequence[Any], groups: Sequence[Any], keys: list[str]) -> str:
    if len(shown) == len(groups):
        return ""
    return f" Of the {len(groups):,} settings of {' and '.join(keys)}, {len(shown)} are shown."


def _numeric(column: pd.Series) -> bool:
    return bool(column.dtype.kind in "iuf")


def _values(column: pd.Series) -> list[Any]:
    """Numbers in rising order, and names in the order given."""
    values = column.drop_duplicates().tolist()
    return sorted(values) if _numeric(column) else list(values)


def _geometric(values: list[float]) -> bool:
    """Whether rising values are spread more evenly on a logarithmic axis."""
    return len(values) > 2 and 0 < 30 * values[0] < values[-1] and values[len(values) // 2] < values[-1] / 4


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _short_unit(key: str) -> str:
    unit = _UNITS.get(key.rpartition(".")[2], " ")
    return "" if " " in unit else f" {unit}"


def _axis(key: str) -> str:
    unit = _UNITS.get(key.rpartition(".")[2])
    return f"{key} ({unit})" if unit else key
