"""What an audit returns: its data, with its figures and its report."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from gridgossip.analysis.folders import FORMATS
from gridgossip.analysis.pictures import read_formats
from gridgossip.analysis.studies.audit import AuditData, SavedAudit, TradeOffData
from gridgossip.reports import audit_wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Shown(SavedAudit):
    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {audit_wording.finding(self)}>"

    def plot(self, name: str | None = None, *, width: float = 7.16) -> "Figure":
        """One figure by its name, or all of them."""
        from gridgossip.reports.plots.audit import audit_drawings
        from gridgossip.reports.plots.figures import figure_of

        return figure_of(audit_drawings(self), name, width)

    def save(self, folder: str | Path, overwrite: bool = False, figures: Iterable[str] = FORMATS) -> None:
        """Write `audit.json`, `report.html`, and each figure in the formats `figures`."""
        from gridgossip.reports.pages.audit import write_audit_report

        folder, formats = Path(folder).expanduser(), read_formats(figures)
        self._write(folder, overwrite)  # the data is safe before anything is drawn
        write_audit_report(self, folder, formats)


class Audit(_Shown, AuditData):
    """What one audit found. docs/guides/audit.md explains each attribute."""


class TradeOff(_Shown, TradeOffData):
    """An audit for each value of the varied keys, beside the error of its run."""
