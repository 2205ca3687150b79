"""The part of a run's report that says what leaked."""

from typing import Any

from gridgossip.analysis.error_measure import ErrorMeasure
from gridgossip.reports import wording
from gridgossip.reports.pages.page import MAX_ROWS


def privacy_part(privacy: dict[str, Any], measure: ErrorMeasure) -> dict[str, Any]:
    rows = [
        (*wording.secret_cells(row), wording.outcome(row, privacy))
        for row in wording.leakiest(privacy["secrets"], MAX_ROWS)
    ]
    defence = privacy["defence"]
    return {
        "observed": wording.observed(privacy),
        "rows": rows,
        "analysis": wording.analysis_name(privacy),
        "more": len(privacy["secrets"]) - len(rows),
        "notes": wording.privacy_notes(privacy) + (defence["warnings"] if defence else []),
        "defence": wording.defence_rows(defence, measure) if defence else {},
    }
