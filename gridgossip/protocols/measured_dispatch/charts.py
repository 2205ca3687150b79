"""The figures of dispatch on measured shift factors."""

from typing import Any

from gridgossip.charts import Chart, Curve, Mark, Panel, Spans
from gridgossip.protocols.measured_dispatch.system import Outage
from gridgossip.protocols.real_time.charts import MAX_INTERVALS, curves, extent_note, style_for

Prices = dict[str, dict[str, float | None]]

_KINDS = {"measured": "Measured", "model": "Model"}


def measured_charts(
    records: list[dict[str, Any]], optima: list[dict[str, float] | None], outages: list[Outage]
) -> list[Chart]:
    """`optima` has the true grid's best dispatch for each record."""
    if not records:
        return []
    shown, note = records[-MAX_INTERVALS:], extent_note(records)
    times, prices = [record["time_s"] for record in shown], [record["lmp"] for record in shown]
    style = style_for(shown)
    out = sorted((outage.at, outage.line) for outage in outages if outage.at < times[-1])
    label = f"Line {out[0][1]} out" if len(out) == 1 else "Lines out"
    shading = Spans(label, [(at, times[-1]) for at, _ in out[:1]])

    outputs: list[Mark] = [
        *curves(times, [record["dispatch"] for record in shown], style=style),
        *curves(times, optima[-MAX_INTERVALS:], reference=True),
    ]
    overload = Curve("", times, [record["overload"] for record in shown], style=style)
    dispatch = [
        Panel("Set point (MW)", [*outputs, shading], series="Unit"),
        Panel("Largest overload (MW)", [overload, shading], y_from=0),
    ]

    last, buses = prices[-1], list(prices[-1]["true"])
    by_bus = [
        Curve(label, range(len(buses)), [*last[kind].values()], style="points", reference=kind == "true")
        for kind, label in (_KINDS | {"true": "True"}).items()
    ]
    errors = [Curve(_KINDS[kind], times, [_gap(row, kind) for row in prices], style=style) for kind in _KINDS]
    measured = curves(times, [row["measured"] for row in prices], style=style)
    priced = {curve.label for curve in measured}
    truth = [c for c in curves(times, [row["true"] for row in prices], reference=True) if c.label in priced]
    lmp = [
        Panel("LMP ($/MWh)", by_bus, x="Bus", x_names=buses),
        Panel("Largest LMP error ($/MWh)", [*errors, shading], y_from=0),
        Panel("Measured LMP ($/MWh)", [*measured, *truth, shading], series="Bus"),
    ]
    return [
        Chart(
            "trajectories",
            f"(a) Each unit's set point and (b) the worst line's overload, at each interval's end.{note}",
            dispatch,
        ),
        Chart(
            "lmp",
            "LMPs from measured shift factors and from the ISO's model, against those of the true grid: "
            f"(a) in the last interval, and (b, c) at each interval's end.{note}",
            lmp,
        ),
    ]


def _gap(prices: Prices, kind: str) -> float | None:
    pairs = [(price, prices["true"][bus]) for bus, price in prices[kind].items()]
    return max((abs(a - b) for a, b in pairs if a is not None and b is not None), default=None)
