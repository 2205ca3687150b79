"""What a listener on all the edges of an area can work out: its supply curve near the optimum, and its load.

In every round the area's export E and price p lie near that curve, E = Σ clip((p − b)/2a) − load.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gridgossip.agents.epochs import Side
from gridgossip.arrays import Floats
from gridgossip.networks.links import list_names
from gridgossip.privacy import Estimate, View
from gridgossip.protocols.opf.secrets import AT_LIMIT

_LEAST_POINTS = 4
_LEAST_FIT = 0.9  # R²


def estimate_areas(view: View) -> Iterator[Estimate | str]:
    hidden, borders = [], view.public["borders"]
    for area in [area for area in borders if area not in view.members and borders[area]]:
        if all((area, neighbour) in view.seen for neighbour in borders[area]):
            prices, exports = _readings(view, area).T
            yield from _fit(area, prices, exports, view)
        else:
            hidden.append(area)
    if hidden:
        yield f"The observer does not hear every edge of {list_names(hidden)}, so it cannot add up an export."
    if view.public["shares"] != "midpoints":
        yield "This method's price of a flow is not the area's marginal cost, so only loads are estimated."
    yield (
        "A load is read where the export rests at its lowest, which takes the units to be off there. "
        "Single units are not told apart."
    )


def _readings(view: View, area: str) -> Floats:
    """The price in $/MWh and the export in MW of each solution that was heard on all edges, in order."""
    borders, base = view.public["borders"][area], view.params.base_mva
    solutions: defaultdict[tuple[str, int], dict[str, Side]] = defaultdict(dict)
    for message in view.heard:
        if message.sender == area and message.receiver in borders:
            out, vote = message.payload
            if vote:
                solutions["epoch", vote.epoch][message.receiver] = vote.side
            if update := getattr(out, "update", None):
                solutions["round", message.sent_round][message.receiver] = update.side
    points = []
    for sides in solutions.values():
        if len(sides) == len(borders):
            outward = [
                (1 if leads else -1) * np.array(sides[name])[:, :ties]
                for name, (ties, leads) in borders.items()
            ]
            flows, prices = np.hstack(outward)
            points.append((-prices.mean() / base, flows.sum() * base))
    return np.array(list(dict.fromkeys(points))).reshape(-1, 2)


def _fit(area: str, prices: Floats, exports: Floats, view: View) -> Iterator[Estimate]:
    if len(prices) < _LEAST_POINTS:
        return

    def rests_at(export: float) -> bool:
        """Whether the export stayed there while the price moved."""
        there = prices[abs(exports - export) <= AT_LIMIT * view.params.base_mva]
        return len(there) >= 3 and bool(np.ptp(there) > 1e-3 * abs(there).max())

    if rests_at(lowest := float(exports.min())):
        yield Estimate(area, "load", -lowest)
    elif lowest < 0 and view.params.model == "dc":
        yield Estimate(area, "load", low=-lowest)
    if view.public["shares"] != "midpoints":
        return
    if line := (0.0, float(exports[-1])) if rests_at(exports[-1]) else _straightest_line(prices, exports):
        yield from map(Estimate, [area] * 2, ("slope", "intercept"), line)


def _straightest_line(prices: Floats, exports: Floats) -> tuple[float, float] | None:
    """A least-squares line, over the range of prices round the last in which it fits best.

    Far readings lie on other pieces of the curve, and near ones are scattered by the prices of the angles.
    """
    order = np.argsort(abs(prices - prices[-1]))
    x, y, count = prices[order] - prices[-1], exports[order] - exports[-1], np.arange(1, len(order) + 1)
    xx, xy, yy = (np.cumsum(u * v) - np.cumsum(u) * np.cumsum(v) / count for u, v in ((x, x), (x, y), (y, y)))
    usable = (count >= max(_LEAST_POINTS, len(order) // 2)) & (xy > 0) & (xx * yy > 0)
    fits = np.divide(xy**2, xx * yy, out=np.zeros_like(xy), where=usable)
    if fits[best := int(fits.argmax())] < _LEAST_FIT:
        return None
    slope, near = xy[best] / xx[best], order[: best + 1]
    return float(slope), float(exports[near].mean() - slope * prices[near].mean())
