"""What the records of a measured dispatch say about it."""

from typing import Any

import numpy as np

from gridgossip.networks.links import list_names
from gridgossip.protocols.base import Finding
from gridgossip.protocols.cycles import find_cycle
from gridgossip.protocols.measured_dispatch.params import MeasuredParams
from gridgossip.protocols.measured_dispatch.system import MeasuredSystem

Record = dict[str, Any]

_NOTABLE_MW = 1.0  # set points wander by less than this from one estimate to the next
_SETTLING = 6  # intervals, within which moving set points are no sign of trouble


def priced(lmp: dict[str, float | None]) -> dict[str, float]:
    return {bus: price for bus, price in lmp.items() if price is not None}


def objection(records: list[Record], mode: str) -> Finding | None:
    # No two estimates are quite the same, so a cycle repeats only roughly.
    if cycle := find_cycle(_set_points(records[-60:]), _NOTABLE_MW, closeness=0.05):
        return Finding(
            "oscillating",
            f"The dispatch cycles with period {cycle.period} and an amplitude of {cycle.amplitude:.4g} MW.",
        )
    if not priced(records[-1]["lmp"][mode]):
        return Finding("stalled", "The time ran out with no price for the last interval.")
    return None


def disobedience(held: dict[str, float], told: dict[str, float]) -> Finding | None:
    """Right prices are no success if the set points that go with them never arrived."""
    astray = [name for name, mw in held.items() if abs(mw - told.get(name, 0.0)) > _NOTABLE_MW]
    return (
        Finding("inaccurate", f"The prices are right, but did not move {list_names(astray)}.")
        if astray
        else None
    )


def remark(
    records: list[Record], system: MeasuredSystem, params: MeasuredParams, frame_s: float, quantum: float
) -> str:
    last = records[-1]
    sentences = [last["note"]]
    if (last["overload"] or 0) > _NOTABLE_MW:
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
    elif not last["note"]:
        sentences.append(_doubt(records, params, max(outages, default=0.0), frame_s, quantum))
    return " ".join(filter(None, sentences))


def _doubt(
    records: list[Record], params: MeasuredParams, outage_s: float, frame_s: float, quantum: float
) -> str:
    """The likeliest reason why a fresh estimate gives wrong prices."""
    if outage_s and records[-1]["estimate_time_s"] - (params.stamps - 1) * frame_s < outage_s:
        return f"The estimate still holds frames from before the outage at {outage_s:g} s."
    if params.noise:
        return "Noise scatters the estimate, which a longer window helps, and biases it."
    if quantum:
        return f"The links round frames and offers to {quantum:g}, which distorts both."
    move = np.ptp(_set_points(records[-2:]), axis=0).max()
    if params.damping * move > params.accuracy:
        return "The set points still move, so params.damping is in the prices: lower it, or run for longer."
    if params.physics == "dc":
        return ""
    if move > _NOTABLE_MW and len(records) >= _SETTLING and not params.damping:
        return (
            f"Set points still move by {move:.3g} MW. Flat offers overshoot on linear losses: "
            "try params.damping = 0.2."
        )
    return "An AC grid is linear only near one state: try a longer run or window."


def _set_points(records: list[Record]) -> list[list[float]]:
    return [list(record["dispatch"].values()) for record in records]
