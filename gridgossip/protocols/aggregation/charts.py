"""The figures of DER aggregation."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from gridgossip.agents.aggregator import Aggregator, AnyBid
from gridgossip.arrays import Floats
from gridgossip.charts import Chart, Curve, Levels, Mark, Panel, Surface
from gridgossip.grid.market.bids import CornerBid, MeritOrderBid
from gridgossip.grid.market.fleet import Fleet
from gridgossip.grid.market.union_jack import UnionJackBid
from gridgossip.protocols.aggregation.verdict import Record
from gridgossip.protocols.cycles import Cycle
from gridgossip.protocols.real_time.charts import MAX_INTERVALS, curves, extent_note, style_for

_MOST_BIDS = 4
_COST, _OUTPUT = "Cost ($/h)", "Output (MW)"


def interval_charts(
    records: list[Record], optima: list[Record], limits: dict[str, float], cycle: Cycle | None
) -> list[Chart]:
    """`limits` are those of the critical lines."""
    note, (outputs, *market) = extent_note(records), _panels(records, optima, limits, MAX_INTERVALS)
    charts = [
        Chart("trajectories", f"Each unit's and DER's output.{note}", [outputs]),
        Chart("intervals", f"The market, beside the optimum of an ISO that sees every DER.{note}", market),
    ]
    if cycle:
        outputs, _, *market = _panels(records, optima, limits, max(8, 2 * cycle.period))
        caption = f"The last turns of the cycle, whose period is {cycle.period} intervals."
        charts.append(Chart("cycle", caption, [outputs, *market]))
    return charts


def _panels(records: list[Record], optima: list[Record], limits: dict[str, float], last: int) -> list[Panel]:
    """The outputs, awards, cost, any flows, and prices of the `last` intervals."""
    shown, best = records[-last:], optima[: len(records)][-last:]
    x = range(len(records) - len(shown) + 1, len(records) + 1)

    def panel(label: str, key: str, series: str, *more: Mark) -> Panel:
        found, wanted = (
            [{"Market": row[key]} if key == "cost" else row.get(key) for row in rows]
            for rows in (shown, best)
        )
        marks = [*curves(x, found, style=style_for(shown)), *curves(x, wanted, reference=True), *more]
        return Panel(label, marks, x="Interval", series=series)

    # Only the side of each limit that the flow is on.
    sides = {math.copysign(limits[line], flow) for row in shown for line, flow in row["flows"].items()}
    return [
        panel(_OUTPUT, "dispatch", "Unit or DER"),
        panel("Aggregator's award (MW)", "awards", "Aggregator"),
        panel(_COST, "cost", ""),
        *([panel("Flow (MW)", "flows", "Line", Levels("Limit", sorted(sides)))] if limits else []),
        panel("LMP ($/MWh)", "lmp", "Bus"),
    ]


def bid_chart(aggregators: Sequence[Aggregator], bids: Mapping[str, AnyBid], lines: list[str]) -> Chart:
    """The `bids` that the ISO holds. A surface is over the flow on the first of the critical `lines`."""
    bidders = [agent for agent in aggregators if agent.name in bids]
    panels = [_bid_panel(agent, bids[agent.name], lines) for agent in bidders[:_MOST_BIDS]]
    which = "each aggregator" if len(panels) == len(bidders) else f"the first {len(panels)} aggregators"
    caption = f"The last bid of {which}."
    if len(lines) > 1 and any(isinstance(panel.marks[0], Surface) for panel in panels):
        caption += " A surface is the least cost over any flows on the other critical lines."
    return Chart("bids", caption, panels)


def _bid_panel(agent: Aggregator, bid: AnyBid, lines: list[str]) -> Panel:
    assert agent.fleet
    award, title = agent.award, f"Aggregator {agent.name}"
    if isinstance(bid, UnionJackBid) and len(bid.triangles):
        x, y, z = (column.tolist() for column in (bid.output_mw, bid.others_flow_mw, bid.cost))
        surface = Surface(_COST, x, y, z, bid.triangles.tolist())
        return Panel(f"Others' flow on {lines[0]} (MW)", [surface], x=_OUTPUT, title=title)
    if isinstance(bid, UnionJackBid):
        return Panel(_COST, [Curve("", [], [])], x=_OUTPUT, title=title)
    if lines and not isinstance(bid, MeritOrderBid):
        points = bid.corners[:, [0, 1, -1]] if isinstance(bid, CornerBid) else _corners(agent.fleet)
        if triangles := _underside(points):
            x, y, z = points.T.tolist()
            marks: list[Mark] = [Surface(_COST, x, y, z, triangles)]
            if award and award.flows_mw is not None:
                marks.append(Curve("Award", [award.output_mw], [award.flows_mw[0]], style="points"))
            return Panel(f"Own flow on {lines[0]} (MW)", marks, x=_OUTPUT, title=title)
    # With no choice of flow, all that a bid says is its merit order.
    order = bid if isinstance(bid, MeritOrderBid) else MeritOrderBid.of(agent.fleet)
    edges, prices = order.pmin_mw + np.append(0, order.widths_mw.cumsum()), order.prices.tolist()
    blocks = Curve("", edges.tolist(), [*prices, prices[-1]], style="steps")
    return Panel("Price ($/MWh)", [blocks], x=_OUTPUT, title=title)


def _corners(fleet: Fleet) -> Floats:
    """Each corner (output, flow on the first line, cost) of the fleet's surface of least cost.

    A price on the flow sorts the DERs into a merit order, and each step along such an order is a corner.
    The order changes only at the prices where two DERs tie.
    """
    effects = fleet.effects[[0, 1, -1]]
    _, factors, prices = effects
    first, second = np.nonzero(factors[:, None] > factors + 1e-9)
    ties = np.unique((prices[second] - prices[first]) / (factors[first] - factors[second]))
    between = np.concatenate([ties[:1] - 1, (ties[1:] + ties[:-1]) / 2, ties[-1:] + 1])
    orders = np.argsort(prices + between[:, None] * factors, kind="stable")
    steps = (effects * (fleet.pmax_mw - fleet.pmin_mw)).T[orders].cumsum(axis=1).reshape(-1, 3)
    return np.unique((effects @ fleet.pmin_mw + np.vstack([np.zeros(3), steps])).round(9), axis=0)


def _underside(points: Floats) -> list[list[int]]:
    """The triangles of the points' convex hull that face down. There are none if it covers no area."""
    try:
        unit = (points - points.mean(axis=0)) / np.ptp(points, axis=0).clip(min=1e-6)
        hull = ConvexHull(np.vstack([unit, [0, 0, 10]]))  # the lid gives a flat surface a volume
    except QhullError:
        return []
    facing_down = (hull.equations[:, 2] < -1e-9) & (hull.simplices < len(points)).all(axis=1)
    return list(hull.simplices[facing_down].tolist())
