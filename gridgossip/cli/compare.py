"""`gridgossip compare`."""

import json
from typing import Annotated, Any

import typer

from gridgossip.cli import options, studies

_PROTOCOL = (
    'A name or file.py:Class, then its own parameters, as in "bisection method=push-sum". Repeat it for '
    "each. Proposed=mine.py:Mine names one in the table and legends. By default, every built-in that "
    "can serve."
)
_TUNE = "First give each protocol that has this parameter the best of these values, as in step=1e-4..1x3."


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=studies.STUDY)


@options.taking({name: option for name, option in studies.SHARED.items() if name != "protocol"})
def compare(
    scenario: options.ScenarioArgument,
    protocols: Annotated[list[str] | None, _option("--protocol", "PROTOCOL", _PROTOCOL)] = None,
    vary: studies.Vary = None,
    tune: Annotated[list[str] | None, _option("--tune", "NAME=VALUES", _TUNE)] = None,
    seeds: studies.Seeds = 10,
    out: studies.Out = None,
    figures: options.Figures = None,
    as_json: options.Json = False,
    strict: studies.Strict = False,
    **keywords: Any,
) -> None:
    """Run several protocols on the same seeds, and compare what each takes to reach the tolerance."""
    from gridgossip.reports.tables import comparison_in_words
    from gridgossip.studies.compare import as_data, compare

    formats = options.formats(figures, out)
    study: dict[str, Any] = {"seeds": seeds, "tune": studies.varied(tune, "--tune"), "out": out}
    with studies.resumable(out, report=True):
        table = compare(scenario, protocols or None, studies.varied(vary), **study, **keywords)
        with studies.reported(out, formats):
            if as_json:
                print(json.dumps(as_data(table), indent=2, allow_nan=False))
            else:
                words, names = comparison_in_words(table), 1 + ("tuned" in table)
                studies.print_table(words.columns, words.caption, names, words.texts, words.breaks)
                for note in words.notes:
                    studies.say("", note)
    raise typer.Exit(int(strict and not ((table["converged"] == table["runs"]) & (table["runs"] > 0)).all()))
