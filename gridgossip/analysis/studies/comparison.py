"""The table of a comparison: what each protocol took to reach the tolerance."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from gridgossip.analysis.studies.changes import CHANGES, TRACKING
from gridgossip.analysis.studies.rows import NO_VERDICT
from gridgossip.analysis.studies.saved import SavedSweep
from gridgossip.networks.links import list_names

MEDIANS = {
    "rounds": "converged_round",
    "time_s": "converged_time_s",
    "messages": "converged_messages",
    "bytes": "converged_bytes",
    "error": "error",
}
"""Each column, and the one of the runs whose median it is."""


def comparison_of(saved: SavedSweep) -> pd.DataFrame:
    """A row for each protocol and setting that has a finished run, or that the protocol cannot serve."""
    keys, terms = saved.manifest.keys, saved.manifest.terms
    assert terms is not None
    medians = MEDIANS | {name: name for name in CHANGES if name in saved.manifest.columns}
    placed: list[tuple[float, dict[str, Any]]] = []
    for row in saved.summary.to_dict("records"):
        figures = {name: row[f"{column}_median"] for name, column in medians.items()}
        placed.append((row["setting"], {name: row[name] for name in (*keys, "runs", "converged")} | figures))
    unserved = [
        dict(zip(keys, entry.labels, strict=True)) | {"reason": entry.reason} for entry in terms.unserved
    ]
    for entry, row in zip(terms.unserved, unserved, strict=True):
        if entry.before is not None:
            placed.append((entry.before - 0.5, row | {"runs": 0, "converged": 0}))
    rows = [row for _, row in sorted(placed, key=lambda pair: pair[0])]

    table = pd.DataFrame(rows, columns=[*keys, "runs", "converged", *medians])
    table = table.astype(dict.fromkeys(medians, float))
    if terms.tuned:
        table["tuned"] = [words_of(terms.tuned.get(label, {})) for label in table["protocol"]]
    if any("reason" in row for row in rows):
        table["reason"] = [row.get("reason", "") for row in rows]
    tolerances = saved.runs["tolerance"].dropna().unique()
    table.attrs = {
        "accuracy": float(tolerances[0]) if len(tolerances) == 1 else None,
        **saved.manifest.error_measure.attrs,
        "tuned": terms.tuned,
        "unserved": unserved,
        "warnings": [*terms.warnings, *_doubts(saved.runs, keys)],
    }
    return table


def words_of(params: dict[str, Any]) -> str:
    """Parameters as they would follow a protocol's name."""
    return " ".join(f"{name}={value}" for name, value in params.items())


def _doubts(runs: pd.DataFrame, keys: list[str]) -> Iterator[str]:
    """What the table would otherwise pass off as the algorithms' own doing."""
    for label, failed in runs[runs["status"].isin(NO_VERDICT)].groupby("protocol", sort=False):
        yield f"{label} gave no verdict in {len(failed):,} of its runs. The first: {failed['reason'].iloc[0]}"
    # A protocol may write its own `tolerance()`, whatever accuracy it is given.
    peers = [runs[key].astype(str) for key in keys[1:]] + [runs["seed"]]
    if len(uneven := runs[runs["tolerance"].groupby(peers).transform("nunique") > 1]):
        first = uneven.dropna(subset="tolerance").drop_duplicates("protocol")
        each = [f"{label} by {value:g}" for label, value in first[["protocol", "tolerance"]].to_numpy()]
        yield f"The protocols judge themselves by different tolerances: {list_names(each)}."
    if any(name in runs for name in TRACKING):
        lengths = runs["sim_time_s"].where(runs["status"] != "diverged")
        if (lengths.groupby(peers).transform("nunique") > 1).any():
            yield (
                "The protocols ran for different times, so their RMS error, imbalance and regret cannot be "
                "compared. Give all the same length, as with --set params.rounds=N."
            )
