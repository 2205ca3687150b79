"""The result of one run, as users hold it: its data, with its figures and its report."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from gridgossip.analysis.folders import FORMATS
from gridgossip.analysis.pictures import read_formats
from gridgossip.analysis.result import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ResultData):
    """What a run found: its verdict, its answer beside the reference, and what it cost.

    The attributes used most are `status`, `reason`, `error`, `rounds`, `solution`, `reference`, `messages`
    and `trace`. docs/guides/results.md explains them all.
    """

    # Matplotlib takes a while to import, so only the methods that draw do so.

    def _repr_html_(self) -> str:
        from gridgossip.reports.pages.run import notebook_display

        return notebook_display(self)

    @property
    def figures(self) -> dict[str, str]:
        """The name and the caption of each figure that `plot` can draw."""
        from gridgossip.reports.plots.run import run_drawings

        return {drawing.name: drawing.caption for drawing in run_drawings(self)}

    def plot(self, name: str | None = None, *, width: float = 7.16) -> "Figure":
        """Draw one of `figures`, or all of them, and return the Matplotlib figure.

        `width` is in inches. The default fits an IEEE page, and 3.5 fits one column.
        """
        from gridgossip.reports.plots.figures import figure_of
        from gridgossip.reports.plots.run import run_drawings

        return figure_of(run_drawings(self), name, width)

    def save(self, folder: str | Path, overwrite: bool = False, figures: Iterable[str] = FORMATS) -> None:
        """Write `result.json`, the tables, `report.html`, and each figure in the formats `figures`."""
        from gridgossip.reports.pages.run import write_run_report

        folder, formats = Path(folder), read_formats(figures)
        self._write(folder, overwrite)  # the data is safe before anything is drawn
        write_run_report(self, folder, formats)
