"""`gridgossip case`."""

import json
from typing import Annotated

import typer

from gridgossip.cli import options


def case(
    source: Annotated[
        str, typer.Argument(metavar="CASE", help="A name such as case118, or a .m, .mat or .json file.")
    ],
    as_json: options.Json = False,
) -> None:
    """Describe a grid case, to check that it is read as you mean it."""
    from gridgossip.grid.case import describe
    from gridgossip.inputs.case import load_case

    facts = describe(load_case(source))
    if as_json:
        print(json.dumps(facts, indent=2, allow_nan=False))
        return
    slacks = ", ".join(map(str, facts["slack_buses"])) or "none"
    rows = {
        "buses": f"{facts['buses']:,} (slack: {slacks})",
        "generators": f"{facts['generators']:,} in service, {facts['generators_with_costs']:,} with costs",
        "branches": f"{facts['branches']:,} in service",
        "load": f"{facts['load_mw']:.8g} MW, {facts['load_mvar']:.8g} MVAr",
        "sum of r, x": f"{facts['sum_r_pu']:.8g}, {facts['sum_x_pu']:.8g} p.u. on {facts['base_mva']:g} MVA",
    }
    print(facts["name"], *(f"  {label:13}{text}" for label, text in rows.items()), *facts["notes"], sep="\n")
