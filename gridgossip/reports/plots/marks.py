"""Draws each kind of mark on one pair of axes."""

from collections.abc import Sequence
from textwrap import wrap
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation

from gridgossip.charts import Curve, HeatMap, Levels, Panel, Ranges, Spans, Surface
from gridgossip.reports.plots.style import COLOURS, INK, MARKERS, RAMP, literal, short

_LARGEST = 1e100  # Matplotlib's ticks overflow not far beyond
_GREY = "#777777"
_DASHED = (0, (4, 2))
_MOST_WRITTEN_COLUMNS, _MOST_WRITTEN_ROWS = 8, 12


def floats(numbers: Any) -> np.ndarray:
    """Numbers to draw, with NaN for those that cannot be."""
    array = np.array(numbers, float)
    return np.where(abs(array) < _LARGEST, array, np.nan)


def name_ticks(axis: Any, names: Sequence[str], most: int) -> None:
    """Put names at 0, 1, 2, ..., skipping evenly if there are more than `most`."""
    places = range(0, len(names), -(-len(names) // most))
    axis.set_ticks(places, [short(names[k], 16) for k in places])


class Painter:
    """Draws the marks of one panel, and gathers its legend."""

    def __init__(self, axes: Axes, panel: Panel) -> None:
        self.legend: dict[str, Artist] = {}
        self._axes, marks = axes, panel.marks
        curves = [mark for mark in marks if isinstance(mark, Curve)]
        labels = dict.fromkeys(curve.label for curve in curves if not curve.reference)
        self.series = {label: k for k, label in enumerate(labels)}
        self._many = len(labels) > len(COLOURS) * (2 if panel.legend else 1)
        self._colours: Any = (
            mpl.colormaps[RAMP](np.linspace(0, 0.92, len(labels))) if self._many else COLOURS * 2
        )
        self._noun = panel.series if all(_is_bare(label) for label in labels if " " not in label) else ""
        self._on_colour = any(isinstance(mark, Surface) for mark in marks)
        self._moments = sum(isinstance(mark, Spans) and _are_moments(mark) for mark in marks)
        self._shades = {Ranges: 0, Spans: 0}
        draw: dict[type, Any] = {
            Curve: self._curve,
            Levels: self._levels,
            Ranges: self._ranges,
            Spans: self._spans,
            Surface: self._surface,
            HeatMap: self._heat_map,
        }
        for mark in sorted(marks, key=lambda mark: not isinstance(mark, Curve) or mark.reference):
            draw[type(mark)](mark)
        if self._many:
            scale = ScalarMappable(Normalize(-0.5, len(labels) - 0.5), ListedColormap(self._colours))
            name_ticks(self._colour_bar(scale, panel.series).ax.yaxis, list(labels), most=15)

    def _curve(self, curve: Curve) -> None:
        x, y, k = floats(curve.x), floats(curve.y), self.series.get(curve.label)
        # The reference of a lone series is clearer in black.
        own = k is not None and not (curve.reference and len(self.series) == 1)
        colour = self._colours[k] if own else INK
        look: dict[str, Any] = {"color": colour, "linewidth": 0.7 if self._many or curve.reference else 1.1}
        if curve.style == "steps":
            look["drawstyle"] = "steps-post"
        if curve.reference:
            rings = {"linestyle": "none", "marker": "o", "fillstyle": "none", "markeredgewidth": 0.7}
            size = {"markersize": 7 if len(x) <= 30 else 4.5}
            look |= rings | size if curve.style == "points" else {"linestyle": _DASHED}
            self._axes.plot(x, y, **look, zorder=1.9 if own else 2.1)
            look["color"] = INK
            self.legend[curve.label if k is None else "Reference"] = Line2D([], [], **look)
            return
        assert k is not None
        marker = "o" if self._many else (MARKERS + MARKERS[::-1])[k]
        if curve.style in ("points", "joined") or np.isfinite(y).sum() == 1:
            look |= {"marker": marker, "markersize": 3.5 if len(x) <= 30 else 2.2}
            look["linestyle"] = "none" if curve.style == "points" else "-"
        elif len(self.series) > 1 and not self._many:
            places = np.log(np.where(x > 0, x, np.nan)) if self._axes.get_xscale() == "log" else x
            look |= {"marker": marker, "markevery": _spread(places, (k + 0.5) / len(self.series))}
        if k >= len(COLOURS) and not self._many:  # the colours come round again
            look |= {"fillstyle": "none"} | ({} if curve.style == "points" else {"linestyle": "-."})
        if self._on_colour:
            look |= {"color": "white", "markeredgecolor": INK, "markersize": 6}
        (line,) = self._axes.plot(x, y, **look)
        if curve.band:
            low, high = map(floats, curve.band)
            if curve.style == "points":
                self._axes.vlines(x, low, high, color=colour, linewidth=0.8)
            else:
                self._axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
        if curve.label and not self._many:
            self.legend[f"{self._noun * _is_bare(curve.label)} {curve.label}".strip()] = line

    def _levels(self, levels: Levels) -> None:
        for y in floats(levels.y):
            if np.isfinite(y):
                # First make room: a logarithmic axis with one value so far can have no height to draw in.
                self._axes.update_datalim([(0, y)], updatex=False)
                self._axes.autoscale_view(scalex=False)
                self.legend[levels.label] = self._axes.axhline(y, color=INK, linewidth=0.9, linestyle=":")

    def _ranges(self, ranges: Ranges) -> None:
        low, high = floats(ranges.low), floats(ranges.high)
        if np.isfinite(high - low).any():
            colour = ("#e0e0e0", "#a0a0a0")[self._next_shade(Ranges) % 2]
            for bar in self._axes.bar(floats(ranges.x), high - low, 0.6, low, color=colour, zorder=1):
                bar.sticky_edges.y.clear()
            self.legend[ranges.label] = Patch(color=colour)

    def _spans(self, spans: Spans) -> None:
        if not spans.spans:
            return
        if _are_moments(spans):  # which have no width to shade
            places, upright = [start for start, _ in spans.spans], self._axes.get_xaxis_transform()
            self._axes.vlines(places, 0, 1, _GREY, transform=upright, linewidth=0.6, zorder=0.9)
            if self._moments == 1:
                key = Line2D([], [], color=_GREY, marker="|", markersize=8, linestyle="none")
                self.legend[spans.label] = key
                return
            words = "\n".join(map(literal, wrap(spans.label, 20)))
            for place in places:  # all such lines look alike, so a legend could not tell them apart
                beside: dict[str, Any] = {"xytext": (-3, 0), "textcoords": "offset points", "rotation": 90}
                beside |= {"ha": "right", "va": "top", "fontsize": 7, "in_layout": False}
                beside["bbox"] = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.4}
                self._axes.annotate(words, (place, 0.98), xycoords=upright, **beside)
            return
        looks: list[dict[str, Any]] = [
            {"facecolor": "#00000018"},
            {"facecolor": "#E69F0020", "hatch": "////", "edgecolor": "#E69F0090"},
            {"facecolor": "#56B4E920", "hatch": "....", "edgecolor": "#56B4E990"},
        ]
        look: dict[str, Any] = looks[self._next_shade(Spans) % len(looks)] | {"linewidth": 0}
        boxes = [[(start, 0), (start, 1), (end, 1), (end, 0)] for start, end in spans.spans]
        shading = PolyCollection(boxes, transform=self._axes.get_xaxis_transform(), zorder=0.8, **look)
        self._axes.add_collection(shading, autolim=False)
        if spans.label:
            self.legend[spans.label] = Patch(**look)

    def _surface(self, surface: Surface) -> None:
        x, y, z = map(floats, (surface.x, surface.y, surface.z))
        mesh = Triangulation(x, y, surface.triangles)
        colours = self._axes.tricontourf(mesh, z, levels=12, cmap=RAMP)
        if len(surface.triangles) <= 600:
            self._axes.triplot(mesh, color="white", linewidth=0.3, alpha=0.6)
        self._axes.use_sticky_edges = False
        self._colour_bar(colours, surface.label)

    def _heat_map(self, heat: HeatMap) -> None:
        axes, values = self._axes, floats(heat.values)
        scale = Normalize(*heat.limits)
        edges = (np.arange(count + 1) - 0.5 for count in reversed(values.shape))
        cells = axes.pcolormesh(*edges, values, cmap=RAMP, norm=scale, rasterized=values.size > 2000)
        axes.grid(False)
        axes.patch.set(hatch="xxxx", edgecolor="#cccccc")  # shows where there is no value
        name_ticks(axes.yaxis, heat.rows, most=12)
        self._colour_bar(cells, heat.label)
        if len(values) <= _MOST_WRITTEN_ROWS and values.shape[1] <= _MOST_WRITTEN_COLUMNS:
            for row, column in np.argwhere(np.isfinite(values)):
                value = values[row, column]
                text = f"{value:.0f}" if 100 <= value < 1e5 else f"{value:.3g}"
                colour = "black" if scale(value) > 0.55 else "white"
                axes.text(column, row, text, ha="center", va="center", fontsize=6.5, color=colour)

    def _colour_bar(self, scale: ScalarMappable, label: str) -> Any:
        bar = self._axes.figure.colorbar(scale, ax=self._axes, label=literal(label), pad=0.02, aspect=25)
        bar.ax.spines["outline"].set_visible(False)
        return bar

    def _next_shade(self, kind: Any) -> int:
        self._shades[kind] += 1
        return self._shades[kind] - 1


def _is_bare(label: str) -> bool:
    """A number or one letter, which says little without its noun."""
    return len(label) == 1 or label.replace("-", "").isdigit()


def _are_moments(spans: Spans) -> bool:
    return bool(spans.spans) and all(start == end for start, end in spans.spans)


def _spread(x: np.ndarray, offset: float) -> list[int]:
    """The positions of a few points spread evenly along x, to carry a series' marker."""
    if not np.isfinite(x).any():
        return []
    wanted = np.nanmin(x) + (np.arange(4) + offset) / 4 * (np.nanmax(x) - np.nanmin(x))
    return sorted({int(np.nanargmin(abs(x - place))) for place in wanted})
