"""What the ISO can work out from an aggregator's bid: the prices and capacities of the DERs behind it.

A DER moves the fleet's (output, flows, cost) along (1, its shift factors, its price). So a step between two
points of a bid that has the shift factors of one bus shows the price there, and between corners the capacity.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

from gridgossip.agents.aggregator import BID, CORNER, LINES, CriticalLines
from gridgossip.arrays import Floats
from gridgossip.grid.market.bids import CornerBid, ExactBid, MeritOrderBid
from gridgossip.grid.market.union_jack import UnionJackBid
from gridgossip.privacy import Estimate, View
from gridgossip.privacy.curves import Claim
from gridgossip.protocols.real_time.estimator import read_offers

_CLOSE = 1e-7
_LISTED = 8


class Block(NamedTuple):
    """Power at one price, with no owner's name on it."""

    price: float
    width_mw: float | None
    factors: Floats
    """Its shift factor on each critical line."""


def estimate_fleets(view: View) -> Iterator[Estimate | str]:
    named: list[Estimate | str] = []
    lines = {m.receiver: m.payload for m in (*view.sent, *view.heard) if m.topic == LINES}
    for aggregator, bid in {m.sender: m.payload for m in view.heard if m.topic == BID}.items():
        sites: dict[str, int] = view.public["sites"][aggregator]
        if isinstance(bid, MeritOrderBid):
            blocks = [Block(*step, np.empty(0)) for step in zip(bid.prices, bid.widths_mw, strict=True)]
            claims = list(_by_capacity(bid, sites))
        else:
            answers = [m.payload.bid for m in view.heard if m.topic == CORNER and m.sender == aggregator]
            blocks, least_mw = _blocks(bid, answers, lines.get(aggregator))
            claims = (
                list(_by_location(blocks, least_mw, sites, lines[aggregator])) if aggregator in lines else []
            )
        named += claims
        if blocks and sum(claim.value is not None for claim in claims) < 2 * len(sites):
            named.append(f"{aggregator}'s bid shows these blocks, whoever owns them: {_describe(blocks)}.")
    yield from named
    yield from read_offers(view)  # last, as an offer in the clear overrules what was worked out


def _describe(blocks: list[Block]) -> str:
    texts = [f"{f'{width:.6g} MW' if width else 'some'} at {price:.6g}" for price, width, _ in blocks]
    return ", ".join(texts[:_LISTED]) + (f" and {len(texts) - _LISTED} more" if texts[_LISTED:] else "")


def _one_of(candidates: list[float]) -> Claim:
    """A value if all candidates agree, and otherwise their range."""
    low, high = min(candidates), max(candidates)
    return Claim(low) if high - low <= _CLOSE * abs(high) else Claim(None, low, high)


def _by_capacity(bid: MeritOrderBid, sites: dict[str, int]) -> Iterator[Estimate]:
    """The bid gives the capacity at each bus. A block of that width is taken to lie there."""
    capacities = dict(zip(bid.buses.tolist(), bid.capacities_mw.tolist(), strict=True))
    whole = not bid.pmin_mw and len(bid.prices) == len(sites)  # each block is then one whole DER
    for der, bus in sites.items():
        if bus in capacities:
            alone = list(sites.values()).count(bus) == 1
            fits = np.isclose(bid.widths_mw, capacities[bus], rtol=_CLOSE) & alone & whole
            yield _one_of(bid.prices[fits if fits.any() else ~fits].tolist()).about(der, "price")
            yield (Claim(capacities[bus]) if alone else Claim(high=capacities[bus])).about(der, "pmax")


def _by_location(
    blocks: list[Block], least_mw: float | None, sites: dict[str, int], lines: CriticalLines
) -> Iterator[Estimate]:
    factors = dict(zip(lines.buses.tolist(), lines.shift_factors.T, strict=True))
    for der, bus in sites.items():
        here = [block for block in blocks if _same(block.factors, factors[bus])]
        rivals = sum(_same(factors[other], factors[bus]) for other in sites.values())
        if len(here) == rivals:  # with fewer, some have merged or not shown themselves
            yield _one_of([block.price for block in here]).about(der, "price")
            if least_mw is not None and abs(least_mw) < _CLOSE and all(block.width_mw for block in here):
                yield _one_of([block.width_mw or 0.0 for block in here]).about(der, "pmax")


def _same(first: Floats, second: Floats) -> bool:
    return bool(np.allclose(first, second, rtol=0, atol=_CLOSE))


def _blocks(
    bid: Any, answers: list[CornerBid], lines: CriticalLines | None
) -> tuple[list[Block], float | None]:
    """The blocks that a bid shows, and the fleet's least output if it shows that."""
    if isinstance(bid, UnionJackBid):
        return _sampled_blocks(bid, lines) if lines else ([], None)
    if isinstance(bid, ExactBid):
        corners = _merit_corners(bid)
        return [_block(b - a) for a, b in pairwise(corners)], float(corners[0][0]) if corners else None
    held = np.unique(
        np.vstack([bid.corners, *(a.corners for a in answers if a.edition == bid.edition)]), axis=0
    )
    blocks = []
    for factors in np.unique(lines.shift_factors.T.round(12), axis=0) if lines else ():
        # Two corners that differ only at this bus have the same flows, once its own are taken off.
        rest, order = held[:, 1:-1] - held[:, :1] * factors, range(len(held))
        pairs = [
            (j, k)
            for k in order
            for j in np.flatnonzero(abs(rest[:k] - rest[k]).max(axis=1, initial=0) < _CLOSE)
        ]
        if steps := [held[k] - held[j] for j, k in pairs if held[k, 0] - held[j, 0] > _CLOSE]:
            blocks.append(_block(min(steps, key=lambda step: step[0])))
    return sorted(blocks, key=lambda block: block.price), float(bid.corners[0, 0])


def _block(step: Floats) -> Block:
    return Block(float(step[-1] / step[0]), float(step[0]), step[1:-1] / step[0])


def _merit_corners(bid: ExactBid) -> list[Floats]:
    """The corners that a rising price of energy picks, with lines priced a little so that no DERs tie."""
    size = bid.inequalities.shape[1] - 1
    costs = np.array([0.0, *(0.01 * np.sqrt(np.arange(size - 2) + np.pi)), 1.0])

    def best(energy: float) -> Floats | None:
        rows = (
            bid.inequalities[:, :-1],
            bid.inequalities[:, -1],
            bid.equalities[:, :-1],
            bid.equalities[:, -1],
        )
        return linprog(costs - energy * np.eye(size)[0], *rows, bounds=(None, None)).x  # type: ignore[no-any-return]

    def between(low: Floats, high: Floats) -> list[Floats]:
        energy = costs @ (high - low) / (high[0] - low[0])  # at which both earn the same
        corner = best(energy)
        if corner is None or not low[0] + _CLOSE < corner[0] < high[0] - _CLOSE:
            return []
        return [*between(low, corner), corner, *between(corner, high)]

    low, high = best(-1e7), best(1e7)
    return (
        [] if low is None or high is None or high[0] - low[0] < _CLOSE else [low, *between(low, high), high]
    )


def uncongested_curve(bid: UnionJackBid, limit_mw: float) -> Floats:
    """Rows of (output, own flow, cost) where the line has room. That is the merit order, sampled."""
    free = abs(bid.others_flow_mw + bid.own_flow_mw) < limit_mw - _CLOSE
    points = np.column_stack([bid.output_mw, bid.own_flow_mw, bid.cost])[free]
    return np.asarray(points[np.unique(points[:, 0], return_index=True)[1]])


def _sampled_blocks(bid: UnionJackBid, lines: CriticalLines) -> tuple[list[Block], float | None]:
    """A step with one bus's shift factor lies within one block. Blocks end where their lines meet."""
    points = uncongested_curve(bid, lines.limits_mw[0])
    found: list[tuple[Floats, Floats]] = []  # a point of each block, and its direction
    for start, end in pairwise(points):
        direction = (end - start) / (end - start)[0]
        pure = abs(lines.shift_factors[0] - direction[1]).min() < _CLOSE
        if pure and not (found and _same(found[-1][1], direction)):
            found.append((start, direction))
    if not found:
        return [], None

    def on(k: int, output: float) -> Floats:
        point, direction = found[k]
        return np.asarray(point + (output - point[0]) * direction)

    # The curve starts at no output and no cost, unless some DER has a least output.
    least = 0.0 if abs(bid.output_mw.min()) < _CLOSE else None
    edges = [least if _same(on(0, 0.0), np.zeros(3)) else None]
    for k in range(1, len(found)):
        apart = (found[k][1] - found[k - 1][1])[-1]
        meeting = float((on(k - 1, 0.0) - on(k, 0.0))[-1] / apart) if apart > _CLOSE else None
        # If the flows disagree there, a block that is too narrow to show lies between.
        edges.append(meeting if meeting is not None and _same(on(k - 1, meeting), on(k, meeting)) else None)
    steps = len(outputs := np.unique(bid.output_mw)) - 1
    whole = steps & (steps - 1) == 0 and least is not None  # the box has a power of two of them
    edges.append(
        float(outputs[-1])
        if whole and points[-1, 0] == outputs[-1] and _same(on(-1, outputs[-1]), points[-1])
        else None
    )
    widths = [None if a is None or b is None else b - a for a, b in pairwise(edges)]
    return [Block(float(d[-1]), width, d[1:-1]) for (_, d), width in zip(found, widths, strict=True)], least
