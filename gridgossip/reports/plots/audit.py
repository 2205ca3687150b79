"""The figures of an audit: what leaked from whom, after how many rounds, and at what price in accuracy."""

from collections import defaultdict

import numpy as np

from gridgossip.analysis.studies.audit import AuditData, SavedAudit, TradeOffData
from gridgossip.charts import Chart, Curve, Levels, Panel
from gridgossip.reports import audit_wording
from gridgossip.reports.plots.figures import Drawing, drawing_of
from gridgossip.reports.plots.leakage import audited_drawing

_MOST_PANELS = 8


def audit_drawings(audit: SavedAudit) -> list[Drawing]:
    if isinstance(audit, TradeOffData):
        return [drawing_of(_trade_off(audit)), drawing_of(_by_setting(audit))]
    assert isinstance(audit, AuditData)
    return [audited_drawing(audit.graph, audit.observer, audit.secrets), drawing_of(_by_round(audit))]


def _by_round(audit: AuditData) -> Chart:
    curves = defaultdict(list)
    for row, ratios in zip(audit.secrets, audit.by_round["variance_ratio"], strict=True):
        removed = [1 - ratio for ratio in ratios]
        curves[row["secret"]].append(Curve(row["agent"], audit.by_round["rounds"], removed, style="joined"))
    panels = [
        Panel(
            "Share of variance removed",
            [*own, Levels("All", [1])],
            x="Rounds seen",
            title=f"Secret: {name}",
            series="Agent",
            y_from=0,
        )
        for name, own in curves.items()
    ]
    caption = (
        "What a regression on the view learns of each secret, against the rounds seen. A secret that enters "
        "nonlinearly can be recovered by inversion well before its curve reaches 1."
    )
    more = f" Only {_MOST_PANELS} kinds of secret are shown." * (len(panels) > _MOST_PANELS)
    return Chart("rounds", caption + more, panels[:_MOST_PANELS])


def _trade_off(trade_off: TradeOffData) -> Chart:
    names, rows = audit_wording.setting_names(trade_off), trade_off.settings
    marks = [
        Curve(name, [row["excess_bits"]], [row["error"]], style="points")
        for name, row in zip(names, rows, strict=True)
    ]
    panel = Panel(
        audit_wording.measure_of(trade_off).axis("Error"),
        [*marks, Levels("Tolerance", sorted({row["tolerance"] for row in rows}))],
        x="Excess bits of the worst secret",
        series=", ".join(trade_off.vary),
        log_y=True,
        legend=True,
    )
    caption = f"The run's error against the leakage found, for each {', '.join(trade_off.vary)}."
    return Chart(
        "trade-off", f"{caption} The lower left is best, but finding little proves nothing.", [panel]
    )


def _by_setting(trade_off: TradeOffData) -> Chart:
    rows, places = trade_off.settings, np.arange(len(trade_off.settings)).tolist()

    def panel(label: str, key: str, log: bool = False) -> Panel:
        curve = Curve("", places, [row[key] for row in rows], style="points")
        names, x = audit_wording.setting_names(trade_off), ", ".join(trade_off.vary)
        return Panel(label, [curve], x=x, x_names=names, log_y=log, y_from=None if log else 0)

    panels = [
        panel(audit_wording.measure_of(trade_off).axis("Error"), "error", log=True),
        panel("Secrets recovered", "recovered"),
        panel("Excess bits of the worst secret", "excess_bits"),
        panel("Variance left of the worst secret", "variance_ratio"),
    ]
    return Chart("settings", "The run's error, and what the audit found, at each setting.", panels)
