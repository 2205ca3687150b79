"""The figures of an optimal power flow."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from gridgossip.arrays import Floats, Integers
from gridgossip.charts import Chart, Curve, Mark, Panel, Traced
from gridgossip.grid.opf.problem import Point
from gridgossip.networks.links import list_names
from gridgossip.protocols.opf.verdict import Scorer

_PIVOTS = 30
_MOST_SERIES = 8  # beyond which a legend gives way to a colour bar
_MOST_BUSES_TO_REFINE = 300


def opf_charts(scorer: Scorer, point: Point, rounds_per_s: float | None) -> list[Chart]:
    """`rounds_per_s` is None if rounds do not keep pace with the clock."""
    top = ("Round", rounds_per_s) if rounds_per_s else None
    residuals = {
        "mismatch": "Mismatch of shared values (p.u.)",
        "price_mismatch": "Mismatch of prices ($/MWh)",
        "cost_gap": "Relative cost gap",
        "breach": "Largest breach (p.u.)",
    }
    return [
        Chart(
            "trajectories",
            "(a) Each generator's output and (b) the flow on each tie, from the voltages of its two owners.",
            [
                Panel("Output (MW)", [Traced("dispatch")], series="Generator"),
                Panel("Flow (MW)", [Traced("tie_flow")], series="Tie"),
            ],
        ),
        Chart(
            "residuals",
            "(a, b) How far neighbours are from agreeing. (c, d) The two parts of the error.",
            [Panel(label, [Traced(key)], log_y=True, top=top) for key, label in residuals.items()],
        ),
        _answer(scorer, point),
        _areas(scorer, point),
    ]


def _answer(scorer: Scorer, point: Point) -> Chart:
    grid, best = scorer.problem.grid, scorer.optimum

    def marks(areas: Integers, found: Floats, reference: Floats | None) -> list[Mark]:
        places = {name: np.flatnonzero(areas == k) for k, name in enumerate(scorer.names)}
        curves = [Curve(name, at.tolist(), found[at].tolist(), style="points") for name, at in places.items()]
        if reference is not None:
            curves.append(
                Curve("Reference", range(len(found)), reference.tolist(), style="points", reference=True)
            )
        return list(curves)

    base = grid.base_mva
    outputs = marks(scorer.unit_areas, point.output.real * base, best.output.real * base if best else None)
    prices = marks(scorer.labels, point.price.real / base, best.price.real / base if best else None)
    return Chart(
        "dispatch",
        "(a) The last dispatch and (b) the price at each bus, by area, beside the reference.",
        [
            Panel("Output (MW)", outputs, x="Generator", x_names=grid.generators.names, series="Area"),
            Panel("Price ($/MWh)", prices, x="Bus", x_names=list(map(str, grid.buses.number)), series="Area"),
        ],
    )


def _areas(scorer: Scorer, point: Point) -> Chart:
    ends, labels = scorer.problem.ends, scorer.labels
    places = _layout(ends, len(labels))

    def strokes(pairs: Integers) -> list[list[float]]:
        """The x and the y of one curve, which breaks after each pair of buses."""
        gaps = np.full((1, pairs.shape[1], 2), math.nan)
        return list(np.concatenate([places[pairs], gaps]).transpose(2, 1, 0).reshape(2, -1).round(3).tolist())

    marks: list[Mark] = []
    for k, name in enumerate(scorer.names):
        lines = ends[:, (labels[ends] == k).all(axis=0)]
        alone = np.setdiff1d(np.flatnonzero(labels == k), lines)
        marks.append(Curve(name, *strokes(np.hstack([lines, [alone, alone]])), style="joined"))
    if len(scorer.ties):
        marks.append(Curve("Ties", *strokes(ends[:, scorer.ties]), reference=True))
    title = ""
    if len(binding := scorer.binding(point)):
        middles = places[ends[:, binding]].mean(axis=0).T.tolist()
        marks.append(Curve("At its rating", *middles, style="points", reference=True))
        names = [scorer.problem.line_names[k] for k in binding]
        title = f"At the rating or beyond: {list_names(names)}"
        if len(scorer.names) + len(names) <= _MOST_SERIES:
            for name, x, y in zip(names, *middles, strict=True):
                marks.append(Curve(f"Line {name}", [x], [y], style="points"))
    return Chart(
        "areas",
        "The areas, their ties and the lines that bind. Buses are placed by their distance in lines.",
        [Panel("Distance (lines)", marks, x="Distance (lines)", series="Area", title=title)],
    )


def _layout(ends: Integers, count: int) -> Floats:
    """A place for each bus, by pivot MDS (Brandes and Pich), and on a small grid by stress majorisation."""
    if count < 3:
        return np.column_stack([np.arange(count, dtype=float), np.zeros(count)])
    lines = sparse.csr_matrix((np.ones(ends.shape[1]), tuple(ends)), (count, count))
    pivots = np.linspace(0, count - 1, min(count, _PIVOTS)).astype(int)
    hops = shortest_path(lines, directed=False, unweighted=True, indices=pivots)
    centred = hops**2 - (hops**2).mean(axis=0)
    _, sizes, axes = np.linalg.svd(centred - centred.mean(axis=1)[:, None], full_matrices=False)
    places = axes[:2].T * np.sqrt(sizes[:2])
    places *= hops.sum() / cdist(places[pivots], places).sum()
    if count > _MOST_BUSES_TO_REFINE:
        return np.asarray(places)
    hops = shortest_path(lines, directed=False, unweighted=True)
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    places += 0.01 * np.sin(np.arange(2 * count)).reshape(-1, 2)  # parts buses that lie on each other
    for _ in range(40):
        push = weights * hops / np.maximum(cdist(places, places), 1e-9)
        places = ((weights - push) @ places + push.sum(axis=1)[:, None] * places) / weights.sum(axis=1)[
            :, None
        ]
    return np.asarray(places)
