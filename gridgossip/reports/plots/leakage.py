"""What leaked from each agent, on the communication graph."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from gridgossip.analysis.leakage import NOT_RECOVERED
from gridgossip.analysis.replay import Replay
from gridgossip.reports import audit_wording, wording
from gridgossip.reports.plots.figures import Drawing, add_legend
from gridgossip.reports.plots.graph import draw_links, extent_note, positions, segments
from gridgossip.reports.plots.style import COLOURS, INK, short

_MOST_NAMED = 60
_OBSERVER, _ALL, _SOME, _NONE, _NO_SECRET = (
    "Observer",
    "All recovered",
    "Some recovered",
    "None",
    "No secrets",
)
_BARE = "A value is in the view"
_LOOKS = {
    _OBSERVER: ("s", INK),
    _ALL: ("D", COLOURS[1]),
    _SOME: ("^", COLOURS[4]),
    _BARE: ("v", COLOURS[3]),
    _NONE: ("o", COLOURS[5]),
    _NO_SECRET: (".", "#999999"),
}

Rows = list[dict[str, Any]]


def leakage_drawing(replay: Replay, privacy: dict[str, Any]) -> Drawing:
    members, secrets = privacy["observer"], privacy["secrets"]
    if not wording.is_measured(privacy):
        caption = "What the observer sees. What it learns is not measured: gridgossip audit measures that."
        return _drawing(caption, replay, members, secrets, "Not measured: see gridgossip audit")
    caption = "Whose secrets the observer recovered, on the communication graph."
    if "variance_ratio" in secrets[0]:
        caption += " Shapes are what the estimator achieved; colours are " + (
            "the bound for any estimator."
            if wording.analysis_name(privacy) == "bound"
            else "the linear analysis, which leaves out some of what the stop rule sends."
        )
    return _drawing(caption, replay, members, secrets, NOT_RECOVERED)


def audited_drawing(replay: Replay, members: list[str], secrets: Rows) -> Drawing:
    caption = (
        "Whose secrets the audit recovered, on the communication graph. Colours are what its regression "
        "learnt of each agent's worst secret. A better attack may learn more."
    )
    return _drawing(caption, replay, members, secrets, audit_wording.NOT_RECOVERED)


def _drawing(caption: str, replay: Replay, members: list[str], secrets: Rows, otherwise: str) -> Drawing:
    """`otherwise` is the legend's word for an agent of whose secrets none was recovered."""
    tall = 3.4 if len(replay.agents) <= 20 else 4.8
    draw = partial(_draw_leakage, replay, members, secrets, otherwise.capitalize())
    return Drawing("leakage", caption + extent_note(replay), lambda width: min(tall, width), draw)


def _draw_leakage(
    replay: Replay, observers: list[str], secrets: Rows, otherwise: str, figure: FigureBase, width: float
) -> None:
    axes, points = figure.add_subplot(aspect="equal"), positions(replay)
    axes.set_axis_off()
    draw_links(axes, replay, points)
    rows = defaultdict(list)
    for row in secrets:
        rows[row["agent"]].append(row)
    bounded = "variance_ratio" in secrets[0]
    scale = ScalarMappable(Normalize(0, 1), "cividis")
    kinds = [_OBSERVER if name in observers else _finding(rows[name]) for name in replay.agents]
    size = float(np.clip(2400 / len(points), 16, 110))
    legend: dict[str, Artist] = {}
    for kind, (marker, colour) in _LOOKS.items():
        if members := [k for k, own in enumerate(kinds) if own == kind]:
            fills: Any = colour
            if bounded and kind in (_ALL, _SOME, _BARE, _NONE):
                left = [min(row["variance_ratio"] for row in rows[replay.agents[k]]) for k in members]
                fills, colour = scale.to_rgba(1 - np.array(left)), "white"
            x, y = points[members].T
            axes.scatter(x, y, size, fills, marker=marker, edgecolors=INK, linewidths=0.5, zorder=3)
            label = otherwise if kind == _NONE else kind
            legend[label] = Line2D([], [], ls="none", marker=marker, ms=6, mfc=colour, mec=INK, mew=0.5)
    if replay.tapped:
        taps = segments(points, [replay.links[k] for k in replay.tapped])
        axes.add_collection(LineCollection(taps, colors=INK, linewidths=2.4))
        legend["Tapped link"] = Line2D([], [], color=INK, linewidth=2.4)
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.4}
    for name, point, kind in zip(replay.agents, points, kinds, strict=True):
        if len(points) <= _MOST_NAMED or kind == _OBSERVER:
            above = {"xytext": (0, 3 + size**0.5 * 0.7), "textcoords": "offset points"}
            axes.annotate(short(name, 14), point, ha="center", fontsize=7, bbox=backing, **above)  # type: ignore[arg-type]
    for limit, along in ((axes.set_xlim, points[:, 0]), (axes.set_ylim, points[:, 1])):
        limit(along.min() - 0.15, along.max() + 0.2)
    if bounded:
        figure.colorbar(
            scale, ax=axes, label="Share of the prior variance removed", shrink=0.8, panchor=False
        )
    add_legend(figure, legend, width)


def _finding(rows: list[dict[str, Any]]) -> str:
    recovered = sum(bool(row["recovered"]) for row in rows)
    if not recovered and any(row.get("in_view") for row in rows):
        return _BARE
    return _NO_SECRET if not rows else _ALL if recovered == len(rows) else _SOME if recovered else _NONE
