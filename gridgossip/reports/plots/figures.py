"""From charts to figures: the grid of panels, their axes and their legends."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from string import ascii_lowercase
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator, SymmetricalLogLocator

from gridgossip.charts import TIME, Chart, Curve, HeatMap, Levels, Panel, Ranges, Surface
from gridgossip.errors import InputError, suggest
from gridgossip.reports.plots.marks import Painter, floats, name_ticks
from gridgossip.reports.plots.style import NARROW, WIDE, PaperFigure, literal, short, styled

_ROW_INCHES = 2.5
_LETTER_INCHES = 0.068
_MOST_DECADES = 18


class Drawing(NamedTuple):
    """A figure that is not drawn yet."""

    name: str
    caption: str
    height: Callable[[float], float]
    """Inches, from the width."""
    draw: Callable[[FigureBase, float], None]
    """Fills a figure, or a part of one, of this width."""
    empty: bool = False
    """It has no values, so it is only drawn if asked for by name."""


def drawing_of(chart: Chart) -> Drawing:
    """Panels with no values are left out. The others keep their letters, which the caption may use."""
    letters = [f"({ascii_lowercase[k % 26]}) " * (len(chart.panels) > 1) for k in range(len(chart.panels))]
    lettered = list(zip(letters, chart.panels, strict=True))
    shown = [(letter, panel) for letter, panel in lettered if _has_values(panel)]
    missing = [letter.strip() for letter, panel in lettered if shown and not _has_values(panel)]
    caption = chart.caption + (f" Left out for lack of values: {', '.join(missing)}." if missing else "")
    panels = shown or lettered
    return Drawing(chart.name, caption, partial(_height, len(panels)), partial(_draw, panels), not shown)


def with_values(drawings: Sequence[Drawing]) -> list[Drawing]:
    return [drawing for drawing in drawings if not drawing.empty]


def figure_of(drawings: Sequence[Drawing], name: str | None = None, width: float = WIDE) -> PaperFigure:
    """The drawing of this name, or else all of them, one under the other."""
    names = [drawing.name for drawing in drawings]
    if name is not None and name not in names:
        raise InputError(f"there is no figure {name!r}. {suggest(str(name), names)}")
    if not isinstance(width, Real) or not 2.5 <= float(width) <= 50:
        raise InputError(f"width: {width!r:.60} is out of range. Give from 2.5 to 50 inches, as {NARROW}.")
    chosen = [drawing for drawing in drawings if name in (None, drawing.name)]
    chosen = with_values(chosen) or chosen
    heights = [drawing.height(width) for drawing in chosen]
    with styled():
        figure = PaperFigure(
            figsize=(width, sum(heights)), layout=ConstrainedLayoutEngine(w_pad=0.07, h_pad=0.06)
        )
        parts: Any = [figure] if len(chosen) == 1 else figure.subfigures(len(chosen), height_ratios=heights)
        for drawing, part in zip(chosen, parts, strict=True):
            drawing.draw(part, width)
    return figure


def add_legend(owner: Any, entries: Mapping[str, Artist], width: float) -> None:
    """Put a legend above axes or a figure, where it hides no data, in as few rows as fit."""
    labels = [short(label, 44) for label in entries]
    for rows in range(1, len(labels) + 1):
        columns = [labels[k : k + rows] for k in range(0, len(labels), rows)]
        if sum(0.42 + _LETTER_INCHES * max(map(len, column)) for column in columns) <= width:
            break
    if labels:
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
        place = above if isinstance(owner, Axes) else {"loc": "outside upper center"}
        owner.legend(list(entries.values()), labels, ncols=len(columns), **place)


def _columns(count: int, width: float) -> int:
    return 2 if count > 1 and width >= 6 else 1


def _height(count: int, width: float) -> float:
    return 0.3 + _ROW_INCHES * math.ceil(count / _columns(count, width))


def _draw(panels: Sequence[tuple[str, Panel]], figure: FigureBase, width: float) -> None:
    count, columns = len(panels), _columns(len(panels), width)
    grid = figure.add_gridspec(math.ceil(count / columns), columns)
    legends, kinds = {}, set()
    for k, (letter, panel) in enumerate(panels):
        alone = k == count - 1 and k % columns == 0
        axes = figure.add_subplot(grid[k // columns, :] if alone else grid[k])
        room = width if alone else width / columns
        _scale(axes, panel)
        painter = Painter(axes, panel)
        legends[axes] = painter.legend, room
        kinds.add((tuple(painter.series), bool(panel.x_names)))  # if all are alike, one legend serves
        _label(axes, panel, letter, room)
    fullest = max((legend for legend, _ in legends.values()), key=len)
    if len(kinds) == 1 and all(legend.keys() <= fullest.keys() for legend, _ in legends.values()):
        add_legend(figure, fullest, width)
    else:
        for axes, (legend, room) in legends.items():
            add_legend(axes, legend, room - 0.5)


def _scale(axes: Axes, panel: Panel) -> None:
    if panel.log_x:
        axes.set_xscale("log")
    if panel.y_from is not None:
        axes.update_datalim([(1, panel.y_from)], updatex=False)
    values = _values(panel)
    if not (panel.log_y and (values > 0).any()):
        return
    least, most = values[values > 0].min(), values.max()
    if values.min() > 0:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter("")
        if most < 10 * least:  # less than a decade has no ticks to read
            axes.set_ylim(least / 4, most * 4)
        return
    # A logarithmic axis has no place for an exact 0, so its lowest stretch is linear.
    lowest = 10.0 ** math.floor(math.log10(max(least, min(most, 1) / 10**_MOST_DECADES)))
    decades = math.log10(max(most / lowest, 1))
    axes.set_yscale("symlog", linthresh=lowest, linscale=max(0.6, decades / 8))
    ticks = SymmetricalLogLocator(linthresh=lowest, base=10)
    ticks.set_params(numticks=7)
    axes.yaxis.set_major_locator(ticks)
    if values.min() == 0:
        axes.set_ylim(-0.3 * lowest, most * 10 ** max(0.5, decades / 20))


def _label(axes: Axes, panel: Panel, letter: str, width: float) -> None:
    title = fill(literal(f"{letter}{panel.title[:120]}".strip()), int((width - 0.8) / _LETTER_INCHES))
    axes.set_xlabel("\n".join(filter(None, (short(panel.x, 60), title))), linespacing=1.6)
    axes.set_ylabel(fill(short(panel.y, 80), 28))
    curves = [mark for mark in panel.marks if isinstance(mark, Curve)]
    x, values = np.concatenate([[], *(floats(curve.x) for curve in curves)]), _values(panel)
    if panel.x_names:
        longest = min(16, max(len(str(name)) for name in panel.x_names))
        across = int((width - 1.1) / (_LETTER_INCHES * (longest + 1)))
        upright = longest > 3 and across < len(panel.x_names)
        name_ticks(axes.xaxis, panel.x_names, most=int(5.5 * (width - 1)) if upright else across)
        axes.tick_params("x", labelrotation=90 if upright else 0)
        axes.set_xlim(-0.5, len(panel.x_names) - 0.5)
        axes.grid(False, axis="x")
    elif panel.x == TIME and np.nanmax(x, initial=0) > 0:
        axes.set_xlim(-0.01 * np.nanmax(x), 1.01 * np.nanmax(x))
    elif len(x) and not panel.log_x and (x[np.isfinite(x)] % 1 == 0).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if len(values) and not panel.log_y and not 1e-6 < abs(values).max() < 1e7:
        axes.yaxis.set_major_formatter("{x:g}")  # a common factor would stand where the legend does
    if panel.top:
        label, factor = panel.top
        top = axes.secondary_xaxis(
            "top", functions=(partial(np.multiply, factor), partial(np.multiply, 1 / factor))
        )
        top.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        top.set_xlabel(literal(label))
    if not _has_values(panel):
        axes.text(0.5, 0.7, "No values", transform=axes.transAxes, ha="center", color="#666666")
        axes.tick_params(labelleft=len(values) > 0)
    elif panel.y_from == 0 and not values.any():  # a count that stays at 0 has no negative fractions
        axes.set_ylim(-0.05, 1.05)
        axes.set_yticks([0, 1])
    elif len(values) and not panel.log_y and 0 < np.ptp(values) < 1e-7 * abs(values).max():
        # Rounding is not to fill the panel as if it were a finding.
        axes.set_ylim(sorted(values[0] * np.array([0.95, 1.05])))  # type: ignore[arg-type]


def _has_values(panel: Panel) -> bool:
    return any(
        isinstance(mark, Surface | HeatMap)
        or (isinstance(mark, Curve) and np.isfinite(floats(mark.y)).any())
        or (isinstance(mark, Ranges) and len(mark.x) > 0)
        for mark in panel.marks
    )


def _values(panel: Panel) -> np.ndarray:
    """Every finite y of the panel's curves and levels."""
    parts = [floats(mark.y) for mark in panel.marks if isinstance(mark, Curve | Levels)]
    parts += [floats(end) for mark in panel.marks if isinstance(mark, Curve) for end in mark.band or ()]
    values = np.concatenate([floats([panel.y_from]), *parts])
    return np.asarray(values[np.isfinite(values)])
