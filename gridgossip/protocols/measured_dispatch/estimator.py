"""What measured dispatch sends in the clear: the offers, and each bus's injection in every frame."""

from bisect import bisect_right
from collections.abc import Iterator
from statistics import fmean

from gridgossip.agents.participant import INSTRUCTION
from gridgossip.agents.pmu import FRAME
from gridgossip.privacy import Estimate, View
from gridgossip.protocols.real_time.estimator import read_offers


def read_offers_and_frames(view: View) -> Iterator[Estimate | str]:
    yield from read_offers(view)
    set_points, loads = _set_points(view), dict[str, list[float]]()
    for message in (*view.heard, *view.sent):
        if message.topic == FRAME:
            known = [set_points.get(unit, []) for unit in view.public["units_at"][message.sender]]
            # A set point shows in the frames from the tick after the one on which it is read.
            latest = [bisect_right(rows, (message.sent_round, -float("inf"))) for rows in known]
            if all(latest):
                output = sum(rows[k - 1][1] for rows, k in zip(known, latest, strict=True))
                loads.setdefault(message.sender, []).append(output - message.payload.injection_mw)
    for pmu, samples in loads.items():
        yield Estimate(pmu, "load", fmean(samples))
    yield (
        "So are the set points, and each PMU's injection and line flows in every frame. "
        "A bus's load is the set points of its units, if it has any, less its mean injection."
    )


def _set_points(view: View) -> dict[str, list[tuple[int, float]]]:
    """By unit, each instruction in the view and the round in which it was read, or is likely to have been."""
    found: dict[str, list[tuple[int, float]]] = {}
    for message in (*view.heard, *(m for m in view.sent if m[:2] not in view.seen)):
        if message.topic == INSTRUCTION:
            read = message.round or message.sent_round + view.lag(message[:2])
            found.setdefault(message.receiver, []).append((read, message.payload.output_mw))
    return {unit: sorted(rows) for unit, rows in found.items()}
