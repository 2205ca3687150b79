"""What the records of a measured dispatch say about it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.grid.market.clearing import Clearing
from gridgossip.grid.market.lines import Line
from gridgossip.grid.market.offers import Offer
from gridgossip.networks.links import list_names
from gridgossip.protocols.base import Finding
from gridgossip.protocols.cycles import find_cycle
from gridgossip.protocols.measured_dispatch.params import MeasuredParams
from gridgossip.protocols.measured_dispatch.system import MeasuredSystem
from gridgossip.protocols.real_time.verdict import ROUNDING, SHARE, Stakes

Record = dict[str, Any]

_ACCURACY = 0.1
_SCATTER = 1e-3  # the share of a price or of the range that an estimate from inexact data can resolve
_SCATTERED_SHARE = 5e-3  # of the spread of the prices
_NOTABLE_MW = 1.0  # set points wander by less than this from one estimate to the next
_SETTLING = 6  # intervals, within which moving set points are no sign of trouble


class Tolerances(NamedTuple):
    price: float
    mw: float

    @classmethod
    def fitted(cls, offers: Sequence[Offer], best: Clearing | None, params: MeasuredParams) -> Self:
        """Shares of what there is to decide. They are wider where the estimate is a statistical one."""
        stakes, prices = Stakes.of(offers), best.lmp if best else np.zeros(1)
        spread, level = max(stakes.spread, float(np.ptp(prices))), float(np.median(abs(prices)))
        if params.physics == "dc" and not params.noise:
            price, mw = max(min(_ACCURACY, SHARE * spread), 100 * ROUNDING * level), SHARE * stakes.range_mw
        else:
            price = max(min(_ACCURACY, _SCATTERED_SHARE * spread), _SCATTER * level)
            mw = _SCATTER * stakes.range_mw
        if params.accuracy:
            return cls(params.accuracy, _NOTABLE_MW)
        return cls(price or _ACCURACY, max(min(_NOTABLE_MW, mw), SHARE * stakes.range_mw) or _NOTABLE_MW)


def priced(lmp: dict[str, float | None]) -> dict[str, float]:
    return {bus: price for bus, price in lmp.items() if price is not None}


def objection(records: list[Record], mode: str, notable_mw: float) -> Finding | None:
    # No two estimates are quite the same, so a cycle repeats only roughly.
    if cycle := find_cycle(_set_points(records[-60:]), notable_mw, closeness=0.05):
        return Finding(
            "oscillating",
            f"The dispatch cycles with period {cycle.period} and a peak-to-peak amplitude of "
            f"{cycle.amplitude:.4g} MW.",
        )
    if not priced(records[-1]["lmp"][mode]):
        return Finding("stalled", "The time ran out with no price for the last interval.")
    return None


def disobedience(held: dict[str, float], told: dict[str, float], notable_mw: float) -> Finding | None:
    """Right prices are no success if the set points that go with them never arrived."""
    astray = [name for name, mw in held.items() if abs(mw - told.get(name, 0.0)) > notable_mw]
    return (
        Finding("inaccurate", f"The prices are right, but did not move {list_names(astray)}.")
        if astray
        else None
    )


def infeasibility(record: Record, notable_mw: float) -> Finding | None:
    """`remark` names an overloaded line."""
    if (record["overload"] or 0) > notable_mw:
        return Finding("inaccurate", "The prices are right, but the dispatch breaks a limit.")
    if abs(imbalance := record["imbalance"] or 0) > notable_mw:
        way = "less" if imbalance > 0 else "more"
        return Finding(
            "inaccurate",
            f"The prices are right, but the set points give {abs(imbalance):.4g} MW {way} than the load and "
            "the losses.",
        )
    return None


def unused_line(
    lines: Sequence[Line], flows_mw: Floats, best: Clearing, within: Tolerances
) -> Finding | None:
    """A dispatch of flat offers can have the right prices and cost too much, if it spares a valuable line."""
    valuable = abs(best.line_prices) * np.ptp(best.network.shift_factors, axis=1) > 2 * within.price
    room = best.network.limits_mw - np.sign(best.line_prices) * flows_mw
    for k in np.flatnonzero(valuable & (room > within.mw))[:1]:
        return Finding(
            "inaccurate",
            f"The prices are right, but line {lines[k].name} has {room[k]:.4g} MW to spare, "
            "which the optimum uses.",
        )
    return None


def remark(
    records: list[Record],
    system: MeasuredSystem,
    params: MeasuredParams,
    within: Tolerances,
    frame_s: float,
    quantum: float,
    lied_to: bool,
) -> str:
    last = records[-1]
    sentences = [last["note"]]
    if (last["overload"] or 0) > within.mw:
        line = max(last["overloads"], key=last["overloads"].get)
        sentences.append(f"Line {line} is overloaded by {last['overload']:.4g} MW.")
    outages = [outage.at for outage in system.outages if outage.at < last["time_s"]]
    if params.mode == "model":
        flaws = {
            "misses an outage": outages,
            "has wrong impedances": system.model_errors,
            "leaves out the AC grid's losses": params.physics == "ac",
        }
        if found := [flaw for flaw, present in flaws.items() if present]:
            sentences.append(f"The ISO's model {' and '.join(found)}.")
    elif not (last["note"] or lied_to):
        sentences.append(_doubt(records, params, within, max(outages, default=0.0), frame_s, quantum))
    return " ".join(filter(None, sentences))


def _doubt(
    records: list[Record],
    params: MeasuredParams,
    within: Tolerances,
    outage_s: float,
    frame_s: float,
    quantum: float,
) -> str:
    """The likeliest reason why a fresh estimate gives wrong prices."""
    if outage_s and records[-1]["estimate_time_s"] - (params.stamps - 1) * frame_s < outage_s:
        return f"The estimate still holds frames from before the outage at {outage_s:g} s."
    if params.noise:
        return "Noise scatters the estimate, which a longer window helps, and biases it."
    if quantum:
        return f"The links round frames and offers to {quantum:g}, which distorts both."
    move = np.ptp(_set_points(records[-2:]), axis=0).max()
    # With linear losses, the damped set points of a large grid wander however long the run is.
    wandering = params.damping and params.physics == "ac" and not params.curvature
    if params.damping * move > within.price:
        fix = "try params.curvature = true" if wandering else "lower it, or run for longer"
        return f"The set points still move, so params.damping is in the prices: {fix}."
    if params.physics == "dc":
        return ""
    if move > within.mw and len(records) >= _SETTLING and not params.damping:
        fix = "try params.damping = 0.2" + ("" if params.curvature else ", or params.curvature = true")
        return f"Set points still move by {move:.3g} MW, as flat offers overshoot: {fix}."
    fix = "try params.curvature = true" if wandering else "raise params.duration or params.window"
    return f"An AC grid is linear only near one state: {fix}."


def _set_points(records: list[Record]) -> list[list[float]]:
    return [list(record["dispatch"].values()) for record in records]
