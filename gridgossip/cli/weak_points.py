"""`gridgossip weak-points`."""

from typing import Annotated, Any

import typer

from gridgossip.cli import options, studies

_DURING = "When each fault holds. With no end, it is for good."


@options.taking(studies.SHARED)
def weak_points(
    scenario: options.ScenarioArgument,
    during: Annotated[
        str, typer.Option(metavar="1s..5s", help=_DURING, rich_help_panel=studies.STUDY)
    ] = "0s",
    only: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help="Only links, agents, cables or routers.", rich_help_panel=studies.STUDY
        ),
    ] = None,
    seeds: studies.Seeds = 5,
    out: studies.Out = None,
    as_json: options.Json = False,
    **keywords: Any,
) -> None:
    """Cut each link and crash each agent in turn, and rank them by harm. With --lie "bias=5", each lies."""
    from gridgossip.analysis.error_measure import ErrorMeasure
    from gridgossip.reports.tables import shares
    from gridgossip.studies.weak_points import weak_points

    with studies.resumable(out):
        ranked = weak_points(scenario, during=during, only=only, seeds=seeds, out=out, **keywords)
    if as_json:
        studies.print_json(weak_points=ranked)
        return
    measure = ErrorMeasure.from_attrs(ranked.attrs)
    columns = {
        "rank": studies.figures(ranked["rank"].astype(float)),
        "fault": list((ranked["fault"] + " " + ranked["target"]).str.strip()),
        **shares(ranked),
        "status": list(ranked["status"]),
        measure.heading: studies.figures(ranked["error"]),
        **({"harm ($/h)": studies.figures(ranked["harm"])} if "harm" in ranked else {}),
        "extra time (s)": studies.figures(ranked["extra_sim_time_s"], "+"),
        "extra messages": studies.figures(ranked["extra_messages"], "+"),
    }
    note = measure.explained("Medians. Extras are against the same seed with no fault added.")
    studies.print_table(columns, note, keys=2)
    worst = ranked.iloc[0]
    studies.say("", f"First is {columns['fault'][0]}: {worst['reason']}")
