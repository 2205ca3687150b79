"""The look of every figure: a journal's sizes, and colours that colour-blind readers can tell apart."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any, cast

import matplotlib as mpl
from matplotlib.figure import Figure

WIDE, NARROW = 7.16, 3.5
"""Inches across both columns of an IEEE page, and across one."""

# Okabe and Ito's palette, with a grey in place of its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
MARKERS = "os^Dv<>P"
"""So that series differ in black and white too."""
RAMP = "viridis"
INK = "#222222"

_LONGEST_NAME = 24

_SETTINGS: dict[Any, Any] = {
    "font.size": 8,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.usetex": False,
    "text.parse_math": True,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-7, 8),
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "hatch.linewidth": 0.4,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "legend.borderaxespad": 0.1,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",  # text stays text, for an editor and for a reader's own fonts
    "svg.hashsalt": "gridgossip",  # the same run gives the same file
}


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS):
        yield


class PaperFigure(Figure):
    """A Matplotlib figure that keeps our settings when it is saved. pyplot knows nothing of it."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled():
            super().savefig(*arguments, **options)

    def show(self, warn: bool = True) -> None:
        """Open it in a window, or under a notebook's cell."""
        from matplotlib import pyplot

        def adopt(**_: Any) -> Figure:
            return self

        if not (self.canvas.manager and pyplot.fignum_exists(self.canvas.manager.num)):
            pyplot.figure(FigureClass=cast("type[Figure]", adopt))
        pyplot.show()

    def render(self, kind: str, **options: Any) -> bytes:
        """The content of a file in this format, with no date in it."""
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
        self.savefig(content := BytesIO(), format=kind, metadata=undated, **options)
        return content.getvalue()

    def _repr_png_(self) -> bytes:
        return self.render("png", dpi=130)


def literal(text: str) -> str:
    """Text that Matplotlib shows as typed, where two dollar signs would start a formula."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def short(name: str, most: int = _LONGEST_NAME) -> str:
    """A user's name for a legend or a tick. A long one is wrapped, and only a huge one loses its end."""
    name = str(name)
    if len(name) <= most:
        return literal(name)
    name = name if len(name) <= 2 * most else f"{name[: 2 * most - 1]}…"
    line = f".{{1,{most * 3 // 2}}}"  # it ends after a separator, if there is one
    return "\n".join(literal(part.strip()) for part in re.findall(f"{line}(?:$|(?<=[ _-]))|{line}", name))
