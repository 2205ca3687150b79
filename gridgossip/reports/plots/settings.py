"""What the figures of studies share: a measure drawn along a varied key, and the words for settings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridgossip.analysis.studies.keys import unit_of
from gridgossip.charts import Curve, Panel
from gridgossip.errors import InputError, suggest
from gridgossip.reports.wording import value_text


class Measure(NamedTuple):
    label: str
    middle: str
    """The summary's column. So are `low` and `high`, which bound the band."""
    low: str
    high: str


def quantiles(name: str, label: str) -> Measure:
    return Measure(label, f"{name}_median", f"{name}_q05", f"{name}_q95")


SHARE = Measure("Share of runs converged", "share", "share_low", "share_high")
_TO_TOLERANCE = [
    quantiles("converged_round", "Rounds to tolerance"),
    quantiles("converged_messages", "Messages to tolerance"),
    quantiles("converged_bytes", "Bytes to tolerance"),
]
_SETTLING = [
    quantiles("settling_rounds", "Longest settling (rounds)"),
    quantiles("settling_s", "Longest settling (s)"),
]
_TRACKING = [quantiles("tracking_error_mw", "RMS error (MW)"), quantiles("imbalance_mwh", "Imbalance (MWh)")]

Group = tuple[str, pd.DataFrame]


def costs(summary: pd.DataFrame) -> list[Measure]:
    """Where the problem changes, the cost to tolerance would mostly show when the last change came."""
    settling, tracking, to_tolerance = (
        [each for each in measures if each.middle in summary]
        for measures in (_SETTLING, _TRACKING, _TO_TOLERANCE)
    )
    return settling[:1] + tracking or to_tolerance


def changes_note(summary: pd.DataFrame) -> str:
    settling = " Settling counts from a change of the problem until the error stays within tolerance."
    tracking = " The RMS error and the imbalance cover the whole run, and all runs."
    notes = ((settling, _SETTLING), (tracking, _TRACKING))
    return "".join(note for note, measures in notes if any(each.middle in summary for each in measures))


def ordered(summary: pd.DataFrame, keys: list[str], x: str | None) -> list[str]:
    """The key for the x axis comes first: the one asked for, or else the one with the most numbers."""
    if x is not None and x not in keys:
        raise InputError(
            f"x: the sweep does not vary {x!r}. {suggest(str(x), keys) if keys else 'Leave x out.'}"
        )
    return sorted(
        keys, key=lambda key: (key != x, -summary[key].nunique() * (1000 if _numeric(summary[key]) else 1))
    )


def along(key: str, summary: pd.DataFrame, series: Sequence[Group], measure: Measure) -> Panel:
    """A curve with its band for each of these parts of a summary."""
    numeric, values, curves = _numeric(summary[key]), distinct(summary[key]), []
    for k, (label, rows) in enumerate(series):
        # Names have no values between them, so their points stand side by side, with whiskers.
        rows, aside = rows.sort_values(key) if numeric else rows, 0.5 * ((k + 0.5) / len(series) - 0.5)
        x = rows[key].tolist() if numeric else [values.index(name) + aside for name in rows[key]]
        middle, low, high = (rows[column].tolist() for column in measure[1:])
        curves.append(Curve(label, x, middle, style="joined" if numeric else "points", band=(low, high)))
    sizes = summary[measure.middle].dropna()
    wide = bool(measure.middle != SHARE.middle and len(sizes) and 0 < 30 * sizes.min() < sizes.max())
    return Panel(
        measure.label,
        curves,
        x=axis(key),
        x_names=[] if numeric else list(map(value_text, values)),
        log_x=numeric and _geometric(values),
        log_y=wide,
        y_from=None if wide else 0,
    )


def groups(summary: pd.DataFrame, keys: list[str]) -> list[Group]:
    """The rows of each combination of these keys' values, with a label."""
    if not keys:
        return [("", summary)]

    def word(key: str, value: Any) -> str:
        return (
            value
            if isinstance(value, str)
            else f"{key.rpartition('.')[2]} = {value_text(value)}{_short_unit(key)}"
        )

    return [(", ".join(map(word, keys, cells)), rows) for cells, rows in summary.groupby(keys, sort=False)]


def evenly(items: Sequence[Any], most: int) -> list[Any]:
    return [items[k] for k in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def left_out(shown: Sequence[Any], every: Sequence[Any], keys: list[str]) -> str:
    if len(shown) == len(every):
        return ""
    return f" Of the {len(every):,} settings of {' and '.join(keys)}, {len(shown)} are shown."


def _numeric(column: pd.Series) -> bool:
    return bool(column.dtype.kind in "iuf")


def distinct(column: pd.Series) -> list[Any]:
    """Numbers in rising order, and names in the order given."""
    values = column.drop_duplicates().tolist()
    return sorted(values) if _numeric(column) else list(values)


def _geometric(values: list[float]) -> bool:
    """Whether rising values are spread more evenly on a logarithmic axis."""
    return len(values) > 2 and 0 < 30 * values[0] < values[-1] and values[len(values) // 2] < values[-1] / 4


def _short_unit(key: str) -> str:
    return f" {unit_of(key)}".rstrip()


def axis(key: str) -> str:
    unit = "share of messages" if key.rpartition(".")[2] == "loss" else unit_of(key)
    return f"{key} ({unit})" if unit else key
