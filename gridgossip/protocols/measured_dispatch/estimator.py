"""What measured dispatch sends in the clear: the offers, and each bus's injection in every frame."""

from collections.abc import Iterator
from statistics import fmean

from gridgossip.agents.pmu import FRAME
from gridgossip.privacy import Estimate, View
from gridgossip.protocols.real_time.estimator import read_offers


def read_offers_and_frames(view: View) -> Iterator[Estimate | str]:
    yield from read_offers(view)
    injections: dict[str, list[float]] = {}
    for message in view.heard:
        if message.topic == FRAME:
            injections.setdefault(message.sender, []).append(message.payload.injection_mw)
    for pmu in injections.keys() & view.public["load_meters"]:
        yield Estimate(pmu, "load", -fmean(injections[pmu]))
    yield (
        "So are the set points, and each PMU's injection and line flows in every frame. "
        "At a bus with no unit, the mean injection is the load."
    )
