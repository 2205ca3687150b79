"""What the records of an aggregation market say about it."""

from typing import Any, NamedTuple, Self

import numpy as np

from gridgossip.grid.market.clearing import Clearing
from gridgossip.grid.market.offers import Offer
from gridgossip.networks.links import list_names
from gridgossip.protocols.base import Finding
from gridgossip.protocols.cycles import Cycle, find_cycle
from gridgossip.protocols.real_time.verdict import ROUNDING, SHARE, Stakes, misplaced

Record = dict[str, Any]

_ACCURACY = 1e-5
_STILL_MW = 1e-4
_TIE = 1e-6  # of the prices. Units that differ by less are equally good
_RECENT = 300  # intervals, so that cycles of up to 100 are found
_PAUSE = 3  # periods at rest, after which an uneven cycle counts as over


class Tolerances(NamedTuple):
    gap: float = _ACCURACY
    """Relative to the cost, or to 1 $/h if that is more."""
    mw: float = _ACCURACY
    still_mw: float = _STILL_MW
    """An output that moves by less counts as steady."""

    @classmethod
    def fitted(cls, offers: list[Offer], ders: list[Offer], cost: float, accuracy: float | None) -> Self:
        """A stated accuracy, or else the usual one, cut down to a share of what there is to decide."""
        stakes, size = Stakes.of(offers), sum(abs(offer.pmax_mw) for offer in offers)
        still = min(_STILL_MW, max(SHARE * Stakes.of(ders).range_mw, ROUNDING * size))
        if accuracy:
            return cls(accuracy, accuracy, still)
        gap = max(SHARE * stakes.range_mw * stakes.spread, ROUNDING * abs(cost)) / max(abs(cost), 1.0)
        mw = max(SHARE * stakes.range_mw, ROUNDING * size)
        return cls(min(_ACCURACY, gap or 1.0), min(_ACCURACY, mw or 1.0), still)

    def error(self, record: Record) -> float:
        """The largest of the relative gap in cost, the overload and the imbalance, on the gap's scale."""
        astray_mw = max(record["overload"], abs(record["imbalance"]))
        return float(max(abs(_relative_gap(record)), astray_mw * (self.gap / self.mw)))


def misplaced_output(
    units: dict[str, Offer], ders: dict[str, Offer], record: Record, best: Clearing
) -> Finding | None:
    """The DERs are judged by their own range, as the whole cost hardly shows where a small one stands."""
    everyone, level = Stakes.of([*units.values(), *ders.values()]), float(abs(best.lmp).max())
    tie = max(_TIE * min(level, 100 * everyone.spread) or _TIE * everyone.spread, ROUNDING * level)
    rounding = ROUNDING * sum(map(abs, best.dispatch.values()))
    for offers, stakes in ((ders, Stakes.of(ders.values())), (units, everyone)):
        if found := misplaced(offers, record["dispatch"], best, tie, max(SHARE * stakes.range_mw, rounding)):
            reason = f"The cost is nearly right, but {found.reason} {record['note']}"
            return Finding("inaccurate", reason.strip())
    return None


def lasting_cycle(records: list[Record], still_mw: float = _STILL_MW) -> Cycle | None:
    return find_cycle(_outputs(records[-_RECENT:]), still_mw)


def oscillation(records: list[Record], cycle: Cycle) -> Finding:
    turn = records[-cycle.period :]
    swings = dict(zip(turn[0]["dispatch"], np.ptp(_outputs(turn), axis=0), strict=True))
    widest = list_names([name for name, swing in swings.items() if swing > (1 - SHARE) * cycle.amplitude])
    costs, worst = [record["cost"] for record in turn], max(turn, key=lambda record: record["overload"])
    return Finding(
        "oscillating",
        f"The dispatch cycles with period {cycle.period} and a peak-to-peak amplitude of "
        f"{_figure(cycle.amplitude)} MW at {widest}. "
        f"It costs from {_figure(min(costs))} to {_figure(max(costs))} $/h"
        + (f", and {_overload(worst)}." if worst["overload"] else "."),
    )


def broken_cycle(records: list[Record], still_mw: float = _STILL_MW) -> Finding | None:
    """An output that still goes round the same levels, but dwells unevenly, as lost messages make it do."""
    recent, found = records[-_RECENT:], []
    for name, outputs in zip(recent[0]["dispatch"], _outputs(recent).T, strict=True):
        moves = 1 + np.flatnonzero(abs(np.diff(outputs)) > still_mw)
        if cycle := find_cycle(outputs[moves, None], still_mw):
            period = cycle.period * np.diff(moves).mean()
            if len(outputs) - moves[-1] <= _PAUSE * period:
                found.append((cycle.amplitude, period, name))
    if not found:
        return None
    amplitude, period, name = max(found)
    return Finding(
        "oscillating",
        f"The dispatch cycles unevenly, with a mean period of {period:.2g} and a peak-to-peak amplitude of "
        f"{_figure(amplitude)} MW at {name}.",
    )


def fault(records: list[Record], down: str, still_mw: float) -> Finding:
    """Word what is wrong with the last interval. `down` is a clause on the faults that hold, if any."""
    last, clauses = records[-1], []
    if gap := last["gap"]:
        way = "more" if gap > 0 else "less"
        clauses.append(f"costs {abs(gap):,.4g} $/h ({abs(_relative_gap(last)):.3%}) {way} than the optimum")
    if last["overload"]:
        clauses.append(_overload(last))
    if last["imbalance"]:
        clauses.append(f"misses the load by {abs(last['imbalance']):,.4g} MW")
    steady = len(records) > 1 and np.ptp(_outputs(records[-3:]), axis=0).max() <= still_mw
    subject = "The dispatch is steady, but" if steady else "The last interval's dispatch"
    context = f", while {down}" if down else ""
    return Finding("inaccurate", f"{subject} {' and '.join(clauses)}{context}. {last['note']}".strip())


def _figure(number: float) -> str:
    return f"{number:,.4f}" if abs(number) >= 0.1 else f"{number:.5g}"


def _relative_gap(record: Record) -> float:
    gap = record["gap"] or 0.0
    return float(gap / max(abs(record["cost"] - gap), 1.0))


def _overload(record: Record) -> str:
    line = max(record["overloads"], key=record["overloads"].get)
    return f"overloads line {line} by {record['overload']:.4g} MW"


def _outputs(records: list[Record]) -> np.ndarray:
    return np.array([list(record["dispatch"].values()) for record in records])
