"""The figures of zonal price control."""

from typing import Any

from gridgossip.charts import Chart, Curve, Levels, Mark, Panel, Traced
from gridgossip.protocols.base import TRACED_PER_KEY


def zonal_charts(details: dict[str, Any], best: dict[str, Any] | None, congestion: bool) -> list[Chart]:
    """`details` are the protocol's own, and `best` is the reference, if the problem has one."""
    equilibria = zip(details["stages"], best["stages"] if best else [], strict=False)
    stages = [
        (stage["start_s"], stage["end_s"], equilibrium) for stage, equilibrium in equilibria if equilibrium
    ]

    def beside_equilibrium(key: str) -> list[Mark]:
        """The trace of each series, and where it should settle in each stage."""
        times = [time for start, end, _ in stages for time in (start, end, None)]
        marks: list[Mark] = [Traced(key)]
        for name in list(stages[0][2][key] if stages else ())[:TRACED_PER_KEY]:
            levels = [
                level
                for *_, equilibrium in stages
                for level in (equilibrium[key][name], equilibrium[key][name], None)
            ]
            marks.append(Curve(name, times, levels, reference=True))
        return marks

    panels = [
        Panel("Price (p.u.)", beside_equilibrium("prices"), series="Cell"),
        Panel("Frequency deviation (rad/s)", [Traced("frequency")], series="Cell"),
    ]
    if congestion:
        panels.append(Panel("Participation factor κ", beside_equilibrium("kappa"), series="Cell"))
    if len(details["cells"]) > 1:
        limits = sorted({sign * limit for limit in details["tie_limits"].values() for sign in (-1, 1)})
        flows = [*beside_equilibrium("tie_flows"), Levels("Limits", limits)]
        panels.append(Panel("Tie flow (p.u.)", flows, series="Line"))
    return [
        Chart(
            "trajectories",
            "(a) Each producer's output, from its set point, and (b) each bus's voltage.",
            [
                Panel("Output (p.u.)", [Traced("generation")], series="Bus"),
                Panel("Voltage (p.u.)", [Traced("voltages")], series="Bus"),
            ],
        ),
        Chart(
            "cells",
            "The cells through the stages of load, beside each stage's equilibrium. "
            "A cell's frequency is that of its centre of inertia.",
            panels,
        ),
    ]
