"""The report of a privacy audit."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gridgossip.analysis.studies.audit import AuditData, SavedAudit, TradeOffData
from gridgossip.reports import audit_wording as words
from gridgossip.reports.pages.files import write_report
from gridgossip.reports.pages.page import MAX_ROWS, render, scenario_part
from gridgossip.reports.plots.audit import audit_drawings


def write_audit_report(audit: SavedAudit, folder: Path, figures: Iterable[str]) -> Path:
    if isinstance(audit, TradeOffData):
        first, parts = audit.audits[0], _of_trade_off(audit)
    else:
        assert isinstance(audit, AuditData)
        first, parts = audit, _of_audit(audit)

    def page(shown: list[dict[str, Any]]) -> str:
        return render(
            "audit.html",
            **parts,
            finding=words.finding(audit),
            caveat=words.CAVEAT,
            first=first,
            figures=shown,
            scenario=scenario_part(first.scenario),
        )

    return write_report(folder, audit_drawings(audit), page, figures)


def _leaks(audit: AuditData) -> bool:
    return bool(audit.recovered or audit.excess or audit.failed)


def _of_audit(audit: AuditData) -> dict[str, Any]:
    rows = words.secret_rows(audit, MAX_ROWS)
    more = f"{len(audit.secrets) - len(rows):,} more are in audit.json. " * (len(audit.secrets) > len(rows))
    return {
        "leaks": _leaks(audit),
        "epsilon": words.epsilon_finding(audit),
        "facts": words.effort(audit),
        "warnings": audit.warnings,
        "notes": audit.notes,
        "vary": [],
        "table": {"headings": words.SECRET_HEADINGS, "rows": rows, "texts": (0, 6)},
        "legend": more + words.SECRETS_NOTE,
    }


def _of_trade_off(trade_off: TradeOffData) -> dict[str, Any]:
    columns = words.setting_columns(trade_off)
    rows, texts = list(zip(*columns.values(), strict=True)), range(len(trade_off.vary) + 1)
    return {
        "leaks": any(map(_leaks, trade_off.audits)),
        "epsilon": "",
        "facts": {},
        "warnings": words.sentences(trade_off, "warnings"),
        "notes": words.sentences(trade_off, "notes"),
        "vary": trade_off.vary,
        "table": {"headings": list(columns), "rows": rows, "texts": texts},
        "legend": words.settings_note(trade_off),
    }
