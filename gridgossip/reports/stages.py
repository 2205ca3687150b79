"""The stages of a dispatch whose problem changed, and what lies cost it, in words."""

import math
from typing import TYPE_CHECKING, Any

from gridgossip.reports.wording import figure

if TYPE_CHECKING:
    from gridgossip.analysis.result import ResultData

HEADINGS = ("stage", "at (s)", "price", "peak error", "final error", "settling rounds")
_MOST_STAGES, _MOST_LIARS = 20, 5
_TOTALS = {
    "tracking_error_mw": ("tracking error", "MW, root mean square"),
    "imbalance_mwh": ("imbalance", "MWh"),
    "regret": ("regret", "$"),
    "harm": ("harm", "$/h"),
}


def stages_of(result: "ResultData") -> list[dict[str, Any]]:
    """Other problems have stages too, of another form."""
    return list(result.details["stages"]) if "tracking_error_mw" in result.details else []


def stage_rows(result: "ResultData") -> list[tuple[str, ...]]:
    """The cells under `HEADINGS`. A row of one cell counts those left out."""
    stages, rows = stages_of(result), list[tuple[str, ...]]()
    for stage in stages[:_MOST_STAGES]:
        price, rounds = (stage["reference"] or {}).get("price"), stage["settling_rounds"]
        rows.append(
            (
                ", ".join(stage["events"][:3]) or "start",
                f"{stage['at_s']:g}",
                f"{price:.4f}" if isinstance(price, float) else "-",
                _figure(stage["peak_error"]),
                _figure(stage["final_error"]),
                "never" if rounds is None else f"{rounds:,}",
            )
        )
    return rows + [(f"and {len(stages) - len(rows):,} more",)] * (len(stages) > len(rows))


def totals(result: "ResultData") -> dict[str, str]:
    details = result.details if "dispatch" in result.solution else {}
    shown = {
        label: f"{_figure(details[key])} {unit}"
        for key, (label, unit) in _TOTALS.items()
        if isinstance(details.get(key), float)
    }
    gains = details.get("gain") if "harm" in details else None
    for name, gain in list(gains.items())[:_MOST_LIARS] if isinstance(gains, dict) else ():
        shown[f"gain of {name}"] = f"{_figure(gain)} $/h"
    return shown


def _figure(value: float | None) -> str:
    return figure(math.nan if value is None else value)
