"""The figures of the DSO market."""

import math
from typing import Any

import numpy as np

from gridgossip.charts import Chart, Curve, Mark, Panel, Spans, Traced
from gridgossip.networks.links import list_names

_PARTS = {"loss": "Loss", "congestion": "Congestion", "voltage": "Voltage"}
_BINDS = 0.995  # of the rating
_AT_LIMIT_PU = 2e-5
_KINDS = {"p": "$/MWh", "q": "$/MVArh"}


def market_charts(details: dict[str, Any]) -> list[Chart]:
    """`details` are the protocol's own."""
    buses, lines = details["buses"], details["lines"]
    ends = list(zip(lines["from_bus"].tolist(), lines["to_bus"].tolist(), strict=True))
    numbers, joined = buses["bus"].tolist(), {frozenset(pair) for pair in ends}
    # A curve breaks where the next bus in the file is on another lateral.
    breaks = [k for k in range(1, len(numbers)) if frozenset(numbers[k - 1 : k + 1]) not in joined]

    def along(label: str, values: Any) -> Curve:
        x, y = (np.insert(np.array(row, float), breaks, math.nan) for row in (range(len(numbers)), values))
        return Curve(label, x.tolist(), y.tolist(), style="joined")

    def by_bus(label: str, marks: list[Any], title: str = "") -> Panel:
        return Panel(label, marks, x="Bus", x_names=list(map(str, numbers)), title=title)

    voltages, places = buses["voltage_pu"], range(len(numbers))
    sites = sorted({numbers.index(bus) for bus in details["ders"].values()})
    held = np.array(numbers) == details["substation"]
    band = [np.where(held, math.nan, buses[key]).tolist() for key in ("vmin", "vmax")]
    marks: list[Mark] = [
        along("Voltage", voltages),
        Curve("With a DER", sites, voltages[sites].tolist(), style="points", reference=True),
        *(Curve("Limits", places, limit, reference=True) for limit in band),
    ]
    room = np.minimum(voltages - buses["vmin"], buses["vmax"] - voltages)
    at_limit, limited = np.flatnonzero((room < _AT_LIMIT_PU) & ~held).tolist(), ""
    if at_limit:
        marks.append(Curve("At a limit", at_limit, voltages[at_limit].tolist(), style="points"))
        marks.append(Spans("", [(k - 0.5, k + 0.5) for k in at_limit]))
        which = list_names([str(numbers[k]) for k in at_limit])
        state = (
            "A voltage limit binds"
            if room[at_limit].min() > -_AT_LIMIT_PU
            else "The voltage is at or beyond a limit"
        )
        limited = f"{state} at bus{'es' * (len(at_limit) > 1)} {which}"
    rated = np.flatnonzero(np.isfinite(lines["rating_a"])).tolist()
    currents: list[Mark] = [Curve("Current", range(len(ends)), lines["current_a"].tolist(), style="points")]
    if rated:
        currents.append(
            Curve("Rating", rated, lines["rating_a"][rated].tolist(), style="points", reference=True)
        )
    names = [f"{a}-{b}" for a, b in ends]
    loading = lines["current_a"] / lines["rating_a"]
    binding = [k for k in rated if loading[k] >= _BINDS]
    title = ""
    if binding:
        label = f"Line {names[binding[0]]}" if len(binding) == 1 else "At or over the rating"
        currents.append(Curve(label, binding, lines["current_a"][binding].tolist(), style="points"))
        currents.append(Spans("", [(k - 0.5, k + 0.5) for k in binding]))
        worst = max(binding, key=lambda k: loading[k])
        state = "binds" if loading[worst] <= 1 / _BINDS else "is overloaded"
        others = f", with {len(binding) - 1} more at or over theirs" * (len(binding) > 1)
        title = f"Line {names[worst]} {state}: {loading[worst]:.0%} of its rating{others}"
    feeder = [
        by_bus("Voltage (p.u.)", marks, limited),
        Panel("Current (A)", currents, x="Line", x_names=names, y_from=0, title=title),
    ]

    prices = []
    for kind, unit in _KINDS.items():
        power = "active" if kind == "p" else "reactive"
        whole = [along("Price", buses[f"price_{kind}"])]
        whole.append(Curve("Energy part", places, buses[f"energy_{kind}"].tolist(), reference=True))
        parts = [along(label, buses[f"{part}_{kind}"]) for part, label in _PARTS.items()]
        prices.append(by_bus(f"Price ({unit})", whole, f"Price of {power} power"))
        prices.append(by_bus(f"Part of the price ({unit})", parts, "Its other parts"))

    series = {"p": "Active power (MW)", "q": "Reactive power (MVAr)"}
    series |= {"price_p": "Active price ($/MWh)", "price_q": "Reactive price ($/MVArh)"}
    return [
        Chart(
            "trajectories",
            "Each DER's output, and the prices that it was last quoted.",
            [Panel(label, [Traced(key)], series="DER") for key, label in series.items()],
        ),
        Chart("feeder", "(a) Voltages and (b) currents in the AC load flow of the last dispatch.", feeder),
        Chart("prices", "The DSO's last prices at each bus, as the sum of four parts.", prices),
    ]
