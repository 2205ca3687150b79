"""The stages of a run whose problem changed, and what lies cost a dispatch, in words."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from gridgossip.reports.wording import figure

if TYPE_CHECKING:
    from gridgossip.analysis.result import ResultData

_DISPATCH = ("stage", "at (s)", "price ($/MWh)", "peak error (MW)", "final error (MW)", "settling rounds")
_ZONAL = (
    "stage at (s)",
    "prices (p.u.)",
    "most loaded tie line",
    "settling (s)",
    "error (p.u.)",
)
_MOST_STAGES, _MOST_LIARS = 20, 5
_TOTALS = {
    "tracking_error_mw": ("tracking error", "MW, root mean square"),
    "imbalance_mwh": ("imbalance", "MWh"),
    "regret": ("regret", "$"),
    "harm": ("harm", "$/h"),
}


class StageTable(NamedTuple):
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]
    """A row of one cell counts those left out."""
    is_the_answer: bool
    """The solution is a list of these stages, so the table sums it up."""


def stages_of(result: "ResultData") -> list[dict[str, Any]]:
    """Those of a dispatch."""
    return _stages_with(
        result, {"at_s", "events", "reference", "peak_error", "final_error", "settling_rounds"}
    )


def _stages_with(result: "ResultData", keys: set[str]) -> list[dict[str, Any]]:
    """Any protocol may have `stages` in its details, in a form of its own."""
    stages = result.details.get("stages")
    if isinstance(stages, list) and all(isinstance(each, dict) and keys <= each.keys() for each in stages):
        return stages
    return []


def stage_table(result: "ResultData") -> StageTable | None:
    zonal = "tie_limits" in result.details and bool(_stages_with(result, {"start_s", "settling_time_s"}))
    if zonal:
        pairs = zip(result.details["stages"], result.solution["stages"], strict=False)
        rows = [_zonal_row(stage, state, result.details["tie_limits"]) for stage, state in pairs]
    else:
        rows = list(map(_dispatch_row, stages_of(result)))
    more = [(f"and {len(rows) - _MOST_STAGES:,} more",)] * (len(rows) > _MOST_STAGES)
    return StageTable(_ZONAL if zonal else _DISPATCH, rows[:_MOST_STAGES] + more, zonal) if rows else None


def _dispatch_row(stage: dict[str, Any]) -> tuple[str, ...]:
    price, rounds = (stage["reference"] or {}).get("price"), stage["settling_rounds"]
    return (
        ", ".join(stage["events"][:3]) or "start",
        f"{stage['at_s']:g}",
        f"{price:.4f}" if isinstance(price, float) else "-",
        _figure(stage["peak_error"]),
        _figure(stage["final_error"]),
        "never" if rounds is None else f"{rounds:,}",
    )


def _zonal_row(stage: dict[str, Any], state: dict[str, Any], limits: dict[str, float]) -> tuple[str, ...]:
    """Where the agents were at the stage's end."""
    prices = [price for price in state["prices"].values() if price is not None]
    low, high = min(prices, default=math.nan), max(prices, default=math.nan)
    ends = map(_figure, (low, high) if high - low > 1e-8 else (high,))  # noise is no range of prices
    flows = state["tie_flows"]
    loads = {line: abs(flows[line]) / limit for line, limit in limits.items() if flows.get(line) is not None}
    busiest = max(loads, key=loads.__getitem__, default=None)
    return (
        f"{stage['start_s']:g}",
        " to ".join(dict.fromkeys(ends)),
        "-" if busiest is None else f"{busiest} at {loads[busiest]:.0%}",
        "never" if stage["settling_time_s"] is None else _figure(stage["settling_time_s"]),
        "-" if stage["error"] is None else f"{stage['error']:.2g}",
    )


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
