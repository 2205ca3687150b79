"""What the records of an aggregation market say about it."""

from typing import Any

import numpy as np

from gridgossip.networks.links import list_names
from gridgossip.protocols.base import Finding
from gridgossip.protocols.cycles import Cycle, find_cycle

Record = dict[str, Any]

_STILL_MW = 1e-4
_RECENT = 300  # intervals, so that cycles of up to 100 are found
_PAUSE = 3  # periods at rest, after which an uneven cycle counts as over


def error(record: Record) -> float:
    """The largest of the relative gap in cost, the overload in MW and the imbalance in MW."""
    return float(max(abs(_relative_gap(record)), record["overload"], abs(record["imbalance"])))


def lasting_cycle(records: list[Record]) -> Cycle | None:
    return find_cycle(_outputs(records[-_RECENT:]), _STILL_MW)


def oscillation(records: list[Record], cycle: Cycle) -> Finding:
    turn = records[-cycle.period :]
    swings = dict(zip(turn[0]["dispatch"], np.ptp(_outputs(turn), axis=0), strict=True))
    widest = list_names([name for name, swing in swings.items() if swing > cycle.amplitude - _STILL_MW])
    costs, worst = [record["cost"] for record in turn], max(turn, key=lambda record: record["overload"])
    return Finding(
        "oscillating",
        f"The dispatch cycles with period {cycle.period} and an amplitude of {cycle.amplitude:.4f} MW at "
        f"{widest}. It costs from {min(costs):,.4f} to {max(costs):,.4f} $/h"
        + (f", and {_overload(worst)}." if worst["overload"] else "."),
    )


def broken_cycle(records: list[Record]) -> Finding | None:
    """An output that still goes round the same levels, but dwells unevenly, as lost messages make it do."""
    recent, found = records[-_RECENT:], []
    for name, outputs in zip(recent[0]["dispatch"], _outputs(recent).T, strict=True):
        moves = 1 + np.flatnonzero(abs(np.diff(outputs)) > _STILL_MW)
        if cycle := find_cycle(outputs[moves, None], _STILL_MW):
            period = cycle.period * np.diff(moves).mean()
            if len(outputs) - moves[-1] <= _PAUSE * period:
                found.append((cycle.amplitude, period, name))
    if not found:
        return None
    amplitude, period, name = max(found)
    return Finding(
        "oscillating",
        f"The dispatch cycles unevenly, with a mean period of {period:.2g} and an amplitude of "
        f"{amplitude:.4f} MW at {name}.",
    )


def fault(records: list[Record], down: str) -> Finding:
    """Word what is wrong with the last interval. `down` is a clause on the faults that hold, if any."""
    last, clauses = records[-1], []
    if gap := last["gap"]:
        way = "more" if gap > 0 else "less"
        clauses.append(f"costs {abs(gap):,.4g} $/h ({abs(_relative_gap(last)):.3%}) {way} than the optimum")
    if last["overload"]:
        clauses.append(_overload(last))
    if last["imbalance"]:
        clauses.append(f"misses the load by {abs(last['imbalance']):,.4g} MW")
    steady = len(records) > 1 and np.ptp(_outputs(records[-3:]), axis=0).max() <= _STILL_MW
    subject = "The dispatch is steady, but" if steady else "The last interval's dispatch"
    context = f", while {down}" if down else ""
    return Finding("inaccurate", f"{subject} {' and '.join(clauses)}{context}. {last['note']}".strip())


def _relative_gap(record: Record) -> float:
    gap = record["gap"] or 0.0
    return float(gap / max(abs(record["cost"] - gap), 1.0))


def _overload(record: Record) -> str:
    line = max(record["overloads"], key=record["overloads"].get)
    return f"overloads line {line} by {record['overload']:.4g} MW"


def _outputs(records: list[Record]) -> np.ndarray:
    return np.array([list(record["dispatch"].values()) for record in records])
