"""The classes with which a protocol describes its own figures. It returns them from `Protocol.charts`.

A chart is data. It is saved with the run, so drawing it needs neither the protocol's code nor a second run,
and describing it needs no Matplotlib. A missing number is None or NaN.
"""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from gridgossip.errors import InputError

TIME = "Time (s)"
"""The default label of the x axis. Faults are shaded in every panel that has it."""
CHART_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,59}")

Numbers = Sequence[float | None]


@dataclass(frozen=True)
class Traced:
    """The trace's column `key`, or all its columns `key.NAME`, against time and beside the reference."""

    key: str
    label: str = ""
    """The legend's word for a single column."""
    kind: Literal["traced"] = "traced"


@dataclass(frozen=True)
class Curve:
    """One series. Those of one label share a colour."""

    label: str
    x: Numbers
    y: Numbers
    _: KW_ONLY
    style: Literal["line", "steps", "points", "joined"] = "line"
    """A step holds until the next x. `joined` is points on a line."""
    reference: bool = False
    """Draw it as what the others should reach: dashed, or as rings."""
    band: tuple[Numbers, Numbers] | None = None
    """The low and the high end at each x."""
    kind: Literal["curve"] = "curve"

    def __post_init__(self) -> None:
        object.__setattr__(self, "label", str(self.label))  # a bus's number will do
        if any(len(column) != len(self.x) for column in (self.y, *(self.band or ()))):
            raise InputError(f"the curve {self.label!r:.60} needs one y for each x. Make them one length.")


@dataclass(frozen=True)
class Levels:
    """Horizontal lines, for limits."""

    label: str
    y: Numbers
    kind: Literal["levels"] = "levels"


@dataclass(frozen=True)
class Ranges:
    """Grey upright bars behind the curves, each from `low` to `high`."""

    label: str
    x: Numbers
    low: Numbers
    high: Numbers
    kind: Literal["ranges"] = "ranges"


@dataclass(frozen=True)
class Spans:
    """Shaded stretches of the x axis."""

    label: str
    spans: Sequence[tuple[float, float]]
    kind: Literal["spans"] = "spans"


@dataclass(frozen=True)
class Surface:
    """Colours for `z`, which is linear on each triangle of the points (x, y)."""

    label: str
    x: Numbers
    y: Numbers
    z: Numbers
    triangles: Sequence[Sequence[int]]
    kind: Literal["surface"] = "surface"


@dataclass(frozen=True)
class HeatMap:
    """A cell for each of the panel's `x_names`, in each of the `rows`."""

    label: str
    rows: Sequence[str]
    values: Sequence[Numbers]
    limits: tuple[float, float]
    """The values at the two ends of the colour scale."""
    kind: Literal["heat map"] = "heat map"


Mark = Traced | Curve | Levels | Ranges | Spans | Surface | HeatMap


@dataclass(frozen=True)
class Panel:
    """One pair of axes, and the marks drawn on it. `y` and `x` label the axes, as in "Output (MW)"."""

    y: str
    marks: Sequence[Mark]
    _: KW_ONLY
    x: str = TIME
    title: str = ""
    series: str = ""
    """What the curves' labels name, such as "Bus"."""
    log_x: bool = False
    log_y: bool = False
    y_from: float | None = None
    """A value that the y axis includes, such as 0."""
    x_names: Sequence[str] = ()
    """Names for x = 0, 1, 2, ..."""
    top: tuple[str, float] | None = None
    """A second x axis: its label, and its value at x = 1."""
    legend: bool = False
    """Name up to 16 series in a legend. Otherwise, more than 8 go on a colour bar."""


@dataclass(frozen=True)
class Chart:
    """One figure: its panels, and a caption for the report."""

    name: str
    """Names its files, and selects it in `Result.plot`."""
    caption: str
    panels: Sequence[Panel]

    def __post_init__(self) -> None:
        if not CHART_NAME.fullmatch(self.name):
            raise InputError(
                f"a chart's name, {self.name!r:.80}, also names its files. "
                "Use up to 60 small letters, digits and dashes."
            )
