"""`gridgossip margin`."""

from typing import Annotated, Any

import typer

from gridgossip.cli import options, studies


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=studies.STUDY)


@options.taking(studies.SHARED)
def margin(
    scenario: options.ScenarioArgument,
    vary: Annotated[list[str], _option("KEY=LOW..HIGH", "The range to search, as in delay=0..1s.")],
    share: Annotated[str, _option("SHARE", "The share of seeds that must converge.")] = "80%",
    seeds: studies.Seeds = 20,
    points: Annotated[int, _option("N", "Values in the first scan. More find a narrower failure.")] = 5,
    resolution: Annotated[str, _option("SHARE", "The widest bracket, as a share of the range.")] = "1%",
    log: Annotated[
        bool, typer.Option("--log", help="Search on a logarithmic scale.", rich_help_panel=studies.STUDY)
    ] = False,
    out: studies.Out = None,
    as_json: options.Json = False,
    **keywords: Any,
) -> None:
    """Find the delay, loss or other number at which a scenario stops converging."""
    from gridgossip.studies.bracket import Bracket
    from gridgossip.studies.margin import margin

    search: dict[str, Any] = {
        "share": share,
        "seeds": seeds,
        "points": points,
        "resolution": resolution,
        "log": log,
    }
    with studies.resumable(out):
        tried = margin(scenario, studies.varied(vary), out=out, **search, **keywords)
    if as_json:
        studies.print_json(**tried.attrs, tried=tried)
    else:
        bracket = Bracket(tried, key := tried.attrs["key"], tried.attrs["share"])
        studies.print_summary(tried.assign(**{key: list(map(bracket.label, tried[key].tolist()))}))
        studies.say("", tried.attrs["reason"])
