"""The figures of zonal price control."""

import math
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
        if stages and details["tie_limits"]:
            panels.append(_tightest_line(stages, details["tie_limits"], congestion))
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


def _tightest_line(
    stages: list[tuple[float, float, dict[str, Any]]], limits: dict[str, float], congestion: bool
) -> Panel:
    """The tie line whose equilibrium flow comes nearest to its limit, alone with that limit."""
    loading, line, at = max(
        (abs(equilibrium["tie_flows"][line]) / limit, line, k)
        for k, (*_, equilibrium) in enumerate(stages)
        for line, limit in limits.items()
    )
    tightest = stages[at][2]
    # The cells' prices part only while a line holds them apart.
    binds = congestion and max(tightest["kappa"].values()) - min(tightest["kappa"].values()) > 1e-6
    state = "is overloaded" if loading > 1 else "binds" if binds else "is the most loaded"
    times = [time for start, end, _ in stages for time in (start, end, None)]
    flows = [flow for *_, best in stages for flow in (*[best["tie_flows"][line]] * 2, None)]
    marks: list[Mark] = [
        Traced(f"tie_flows.{line}", line),
        Curve(line, times, flows, reference=True),
        Levels("Limit", [math.copysign(limits[line], tightest["tie_flows"][line])]),
    ]
    title = f"Line {line} {state}: it settles at {loading:.0%} of its limit from {stages[at][0]:g} s"
    return Panel("Tie flow (p.u.)", marks, series="Line", title=title)
