"""The figures of a dispatch."""

from collections.abc import Sequence
from typing import Any

from gridgossip.charts import Chart, Curve, Mark, Panel, Ranges, Traced
from gridgossip.grid.units import Unit
from gridgossip.protocols.base import TRACED_PER_KEY


def dispatch_charts(
    units: Sequence[Unit], outputs: Sequence[float], best: dict[str, Any] | None
) -> list[Chart]:
    """`best` is the reference, if the problem has one."""
    shown = units[:TRACED_PER_KEY]
    places = range(len(shown))
    zones = [(k, *zone) for k, unit in enumerate(shown) for zone in unit.zones]
    marks: list[Mark] = [
        Curve("Last output", places, outputs[: len(shown)], style="points"),
        Ranges("Limits", places, [unit.pmin for unit in shown], [unit.pmax for unit in shown]),
        Ranges("Prohibited", [z[0] for z in zones], [z[1] for z in zones], [z[2] for z in zones]),
    ]
    if best:
        optimum = [best["dispatch"][unit.name] for unit in shown]
        marks.append(Curve("Last output", places, optimum, style="points", reference=True))
    which = "each unit's" if len(shown) == len(units) else f"the first {len(shown)} units'"
    return [
        Chart(
            "trajectories",
            "Each unit's set point over time.",
            [Panel("Output (MW)", [Traced("dispatch")], series="Unit")],
        ),
        Chart(
            "dispatch",
            f"(a) The price that each unit holds, and (b) {which} last output, beside the optimum.",
            [
                Panel("Price ($/MWh)", [Traced("price", "Price")], series="Unit"),
                Panel("Output (MW)", marks, x="Unit", x_names=[unit.name for unit in shown]),
            ],
        ),
        Chart(
            "balance",
            "(a) The supply, net of any losses, against the demand, and (b) their difference.",
            [
                Panel("Power (MW)", [Traced("supply", "Supply"), Traced("demand", "Demand")]),
                Panel("Mismatch (MW)", [Traced("mismatch", "Mismatch")]),
            ],
        ),
    ]
