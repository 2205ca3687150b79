"""The figures of one run: those that every protocol gets, and then its own."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gridgossip.analysis.trace import GENERAL_COLUMNS, REFERENCE
from gridgossip.charts import TIME, Chart, Curve, Levels, Mark, Panel, Spans, Traced
from gridgossip.networks.faults import HISTORY_LIMIT
from gridgossip.protocols.base import TRACED_PER_KEY, numbers_in
from gridgossip.reports.plots.figures import Drawing, drawing_of
from gridgossip.reports.plots.leakage import leakage_drawing
from gridgossip.reports.stages import stages_of
from gridgossip.reports.wording import measure_of

if TYPE_CHECKING:
    from gridgossip.analysis.result import ResultData

_MOST_TRAJECTORIES = 4
_MOST_NAMED_EVENTS = 6
_ENLARGED = ("trajectories", "dispatch")
_BRIEF = 0.15  # of the run
_SHADED_APART, _OTHER_FAULTS = {"crash": "Agents crashed", "lie": "Lies"}, "Links down"


def run_drawings(result: "ResultData") -> list[Drawing]:
    """A protocol's chart takes the place of the general one of its name."""
    own = result.pictures.charts if result.pictures else []
    charts = {chart.name: chart for chart in (_error(result), _trajectories(result), *own)}
    filled = (_filled(chart, result) for chart in charts.values() if chart.panels)
    drawings = [drawing_of(_with_its_start(chart, result)) for chart in filled]
    if result.pictures and result.privacy and result.privacy["secrets"] and "leakage" not in charts:
        drawings.append(leakage_drawing(result.pictures.replay, result.privacy))
    return drawings


def _error(result: "ResultData") -> Chart:
    rounds, time = (result.trace[key].to_numpy(float) for key in ("round", "time_s"))
    label = _with_unit(result.pictures.error_label if result.pictures else "Error", result.units.get("error"))
    tolerance = Levels("Tolerance", [result.tolerance])
    by_time = Panel(label, [Traced("error"), tolerance], log_y=True)
    if (
        rounds[-1] > 0
        and time[-1] > 0
        and np.allclose(rounds, time * rounds[-1] / time[-1], rtol=0, atol=0.5)
    ):
        panels = [replace(by_time, top=("Round", rounds[-1] / time[-1]))]
    else:
        # A round's error is the one with which it ended, before the next had moved anything.
        first = np.append(np.unique(rounds, return_index=True)[1][:-1], -1)
        curve = Curve("", rounds[first].tolist(), result.trace["error"].iloc[first].tolist(), style="joined")
        faults = [
            Spans(down.label, np.interp(np.reshape(down.spans, (-1, 2)), time, rounds).tolist())
            for down in _faults(result) + _events(result)
        ]
        marks: list[Mark] = [curve if len(first) <= 60 else replace(curve, style="line"), tolerance, *faults]
        panels = [Panel(label, marks, x="Round", log_y=True), by_time]
    caption = measure_of(result).explained(
        "How far the agents are from a right answer, against rounds and time"
    )
    if result.error is None and result.reference is None:
        caption += " The problem has no solution to measure from."
    if len(result.faults) == HISTORY_LIMIT:
        caption += f" Outages after {result.faults[-1]['start_s']:g} s are too many to shade."
    return Chart("error", caption, panels)


def _trajectories(result: "ResultData") -> Chart:
    """The trace's numbers that come one for each agent or, if there are none, its others."""
    columns = [column.partition(".") for column in result.trace.columns if column not in GENERAL_COLUMNS]
    columns = [parts for parts in columns if parts[:2] != (REFERENCE, ".")]
    keys = list(dict.fromkeys([key for key, dot, _ in columns if dot] or [key for key, _, _ in columns]))
    panels = [
        Panel(_with_unit(key.replace("_", " ").capitalize(), result.units.get(key)), [Traced(key)])
        for key in keys[:_MOST_TRAJECTORIES]
    ]
    return Chart("trajectories", "What each agent holds over time.", panels)


def _filled(chart: Chart, result: "ResultData") -> Chart:
    """The same chart with the trace's numbers in it, and the faults."""
    panels, faults, crowded = [], _faults(result) + _events(result, chart.name == "error"), False
    for panel in chart.panels:
        marks: list[Mark] = []
        for mark in panel.marks:
            curves = list(_curves(mark, result)) if isinstance(mark, Traced) else []
            crowded |= sum(not curve.reference for curve in curves) >= TRACED_PER_KEY
            marks += curves if isinstance(mark, Traced) else [mark]
        panels.append(replace(panel, marks=[*marks, *(faults if panel.x == TIME else [])]))
    note = f" The trace follows only the first {TRACED_PER_KEY} series of a kind." if crowded else ""
    traced = [mark.key for panel in chart.panels for mark in panel.marks if isinstance(mark, Traced)]
    if result.pictures and any(column.partition(".")[0] in traced for column in result.pictures.swings):
        note += " Shading spans the values between the rows that the trace keeps."
    return Chart(chart.name, chart.caption + note, panels)


def _with_its_start(chart: Chart, result: "ResultData") -> Chart:
    """A run of fixed length may settle at once, and all that happens would lie on the y axis."""
    first, settled = chart.panels[0], result.convergence["time_s"]
    brief = settled and settled < _BRIEF * result.sim_time_s
    if not (brief and chart.name in _ENLARGED and first.x == TIME and not first.top):
        return chart
    end = float(f"{1.5 * settled:.2g}")
    marks = [_until(mark, end) if isinstance(mark, Curve) else mark for mark in first.marks]
    start = replace(first, marks=marks, title=f"The first {end:g} s")
    return Chart(chart.name, f"{chart.caption} The last panel enlarges the start.", [*chart.panels, start])


def _until(curve: Curve, end: float) -> Curve:
    """Its last value in time is held to the end."""
    kept = [k for k, x in enumerate(curve.x) if x is not None and x <= end]
    x, kept = [*(curve.x[k] for k in kept), *[end] * bool(kept)], kept + kept[-1:]
    y, *band = ([values[k] for k in kept] for values in (curve.y, *(curve.band or ())))
    return replace(curve, x=x, y=y, band=(band[0], band[1]) if band else None)


def _curves(traced: Traced, result: "ResultData") -> Iterator[Curve]:
    """Where the trace has both `key` and `key.NAME`, the first only brings the reference of the others."""
    trace, reference = result.trace, dict(numbers_in(result.reference))
    time, stepped = trace["time_s"].tolist(), bool(result.pictures and result.pictures.stepped)
    swings, targets = result.pictures.swings if result.pictures else {}, {}
    each = [column for column in trace.columns if column.startswith(f"{traced.key}.")]
    for column in [traced.key] * (traced.key in trace) + each:
        label = column[len(traced.key) + 1 :] or traced.label
        if column != traced.key or not each:
            values, band = trace[column].tolist(), swings.get(column)
            yield Curve(label, time, values, style="steps" if stepped else "line", band=band)
        if (moving := f"{REFERENCE}.{column}") in trace:
            targets[label] = tuple(time), tuple(trace[moving].tolist())
        elif column in reference and column != "error":
            targets[label] = (0, time[-1]), (reference[column],) * 2
    if len(set(targets.values())) == 1:
        targets = {"Reference": next(iter(targets.values()))}
    for label, (x, y) in targets.items():
        yield Curve(label, x, y, reference=True, style="steps" if len(x) > 2 else "line")


def _events(result: "ResultData", named: bool = False) -> list[Spans]:
    """The moments at which the stages of a dispatch began."""
    events = {stage["at_s"]: stage["events"] for stage in stages_of(result) if stage["events"]}
    if len(events) == 1 or (named and len(events) <= _MOST_NAMED_EVENTS):
        return [Spans(", ".join(words[:3]), [(time, time)]) for time, words in events.items()]
    return [Spans("Event", [(time, time) for time in events])] if events else []


def _faults(result: "ResultData") -> list[Spans]:
    """When any link was down, when any agent was, and when a lie was told."""
    shaded = []
    for label in (_OTHER_FAULTS, *_SHADED_APART.values()):
        faults = [
            fault for fault in result.faults if _SHADED_APART.get(fault["kind"], _OTHER_FAULTS) == label
        ]
        spans = [(f["start_s"], result.sim_time_s if f["end_s"] is None else f["end_s"]) for f in faults]
        if len({(fault["kind"], fault["target"]) for fault in faults}) == 1:
            kind, target = faults[0]["kind"], faults[0]["target"]
            label = f"{kind.capitalize()} of {'agent ' * str(target).isdigit()}{target}"
        shaded.append(Spans(label, merged([(start, min(end, result.sim_time_s)) for start, end in spans])))
    return shaded


def merged(spans: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """The union of some spans.

    >>> merged([(4, 5), (0, 2), (1, 3), (1, 2)])
    [(0, 3), (4, 5)]
    """
    union: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if union and start <= union[-1][1]:
            union[-1] = union[-1][0], max(end, union[-1][1])
        else:
            union.append((start, end))
    return union


def _with_unit(quantity: str, unit: str | None) -> str:
    return f"{quantity} ({unit})" if unit else quantity
