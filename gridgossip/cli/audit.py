"""`gridgossip audit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridgossip.cli import options, studies
from gridgossip.errors import InputError

if TYPE_CHECKING:
    from gridgossip.analysis.studies.audit import AuditData, TradeOffData

_AUDIT, _EPSILON = "Audit", "Test of epsilon"
_SHARED = options.SCENARIO | {name: studies.SHARED[name] for name in ("workers", "scheduler")}


def _option(metavar: str, text: str, panel: str = _AUDIT) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


@options.taking(_SHARED)
def audit(
    scenario: options.ScenarioArgument,
    runs: Annotated[int, _option("N", "Re-runs with other secrets, for the regression.")] = 1000,
    rounds: Annotated[int, _option("N", "The first rounds, which alone are audited.")] = 30,
    spread: Annotated[str, _option("SHARE", "The prior deviation, as a share of each secret.")] = "10%",
    prior: Annotated[
        list[str] | None, _option("NAME=MEAN,DEVIATION", "The prior of the secrets of this name.")
    ] = None,
    audit_seed: Annotated[int, _option("N", "Fixes the audit's own draws.")] = 0,
    inversion_runs: Annotated[int, _option("N", "The most re-runs for the inversion; 0 for none.")] = 8000,
    budget: Annotated[str, _option("TIME", "The most CPU time, on all workers together.")] = "30min",
    vary: Annotated[
        list[str] | None, _option("KEY=VALUES", "Audit each value, and give the run's error beside it.")
    ] = None,
    sensitivity: Annotated[
        float | None, _option("CHANGE", "Test epsilon, for this change in one secret.", _EPSILON)
    ] = None,
    epsilon: Annotated[float | None, _option("CLAIM", "The epsilon that is claimed.", _EPSILON)] = None,
    victim: Annotated[
        str | None, _option("AGENT.SECRET", "That secret. By default, the one that leaks most.", _EPSILON)
    ] = None,
    as_json: options.Json = False,
    out: Annotated[Path | None, _option("DIR", "Save audit.json and a report.", options.OUTPUT)] = None,
    figures: options.Figures = None,
    force: Annotated[bool, options.flag("--force", "Replace the audit in --out.")] = False,
    strict: Annotated[
        bool,
        options.flag("--strict", "Exit 1 if a claimed epsilon is refuted, or with no claim on any excess."),
    ] = False,
    **keywords: Any,
) -> None:
    """Measure what any protocol gives away to an observer, with no estimator."""
    from gridgossip.analysis.studies.audit import check_audit_folder
    from gridgossip.studies.audit import audit

    formats = options.formats(figures, out)
    if out:
        check_audit_folder(out.expanduser(), force)
    keywords |= {"runs": runs, "rounds": rounds, "spread": spread, "prior": _priors(prior or [])}
    keywords |= {"audit_seed": audit_seed, "inversion_runs": inversion_runs, "budget": budget}
    keywords |= {"sensitivity": sensitivity, "epsilon": epsilon, "victim": victim}
    try:
        found = audit(scenario, studies.varied(vary), **keywords)
    except KeyboardInterrupt:
        typer.echo("Interrupted. An unfinished audit has no findings.", err=True)
        raise typer.Exit(130) from None

    # Save first, as a closed pipe can end the printing. But print even if the saving fails.
    try:
        if out:
            found.save(out, overwrite=force, figures=formats)
            typer.echo(f"Saved in {out}. Open {out / 'report.html'}.", err=True)
    finally:
        if as_json:
            print(found.to_json())
        else:
            (_print_trade_off if vary else _print_audit)(found)
    raise typer.Exit(int(strict and found.failed))


def _priors(texts: list[str]) -> dict[str, str]:
    priors = {}
    for text in texts:
        name, _, pair = (part.strip() for part in text.rpartition("="))
        if not name:
            raise InputError(f"--prior {text}: write NAME=MEAN,DEVIATION, as in a=0.035,0.005.")
        if name in priors:
            raise InputError(f"--prior {name} is given twice. Keep one.")
        priors[name] = pair
    return priors


def _print_audit(audit: "AuditData") -> None:
    from gridgossip.reports import audit_wording as words

    studies.say(*filter(None, (words.finding(audit), words.epsilon_finding(audit))))
    cells = map(list, zip(*words.secret_rows(audit, studies.MAX_ROWS), strict=True))
    more = f"{len(audit.secrets) - studies.MAX_ROWS:,} more are in --json. "
    legend = more * (len(audit.secrets) > studies.MAX_ROWS) + words.SECRETS_NOTE
    studies.print_table(dict(zip(words.SECRET_HEADINGS, cells, strict=True)), legend, texts=1)
    facts = [f"{label}: {text}" for label, text in words.effort(audit).items()]
    studies.say("", *facts, "", *audit.notes, words.CAVEAT)


def _print_trade_off(trade_off: "TradeOffData") -> None:
    from gridgossip.reports import audit_wording as words

    studies.say(words.finding(trade_off))
    columns, keys = words.setting_columns(trade_off), len(trade_off.vary)
    studies.print_table(columns, words.settings_note(trade_off), texts=keys + 1, keys=keys)
    studies.say("", *words.sentences(trade_off, "notes"), words.CAVEAT)
