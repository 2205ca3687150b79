"""Several protocols on one scenario, with the same seeds, faults and accuracy for each."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from gridgossip.analysis.error_measure import ErrorMeasure
from gridgossip.analysis.json_data import plain
from gridgossip.analysis.studies.comparison import comparison_of
from gridgossip.analysis.studies.manifest import FORMAT, MANIFEST, Terms, Unserved
from gridgossip.analysis.studies.saved import SavedSweep
from gridgossip.networks.links import list_names
from gridgossip.notices import kept_in, warn
from gridgossip.reports.tables import as_latex, as_markdown
from gridgossip.scenarios.loading import Source
from gridgossip.studies import tuning
from gridgossip.studies.combinations import Combination, Combinations
from gridgossip.studies.contenders import PARAMS, Arena, Contender, read_contenders
from gridgossip.studies.journal import save
from gridgossip.studies.plan import Plan
from gridgossip.studies.running import claim_runs, execute
from gridgossip.studies.study import Setting, Study, with_study_options

TABLES = CSV, MARKDOWN, LATEX, JSON = tuple(f"comparison.{kind}" for kind in ("csv", "md", "tex", "json"))
CURVES = 100
"""The seeds of each setting whose curves are kept for the figures."""


@with_study_options
def compare(
    scenario: Source,
    /,
    protocols: Any = None,
    vary: Mapping[str, Any] | None = None,
    *,
    seeds: int = 10,
    tune: Mapping[str, Any] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Run several protocols on the same seeds, and return what each takes to reach the same accuracy.

    `protocols` is a list, or a dict that names them. Each is text such as `"bisection method=push-sum"` or
    `"Proposed=mine.py:Mine"`, a class, or a pair of a class and its parameters. By default it is every
    built-in that can solve the scenario. `tune` maps a parameter to values to try, and each protocol that has
    that parameter is then compared at its best value. The other arguments are those of `sweep`.

    The data frame has a row for each protocol and setting. Its `attrs` hold `tuned`, `accuracy`,
    `error_unit`, `warnings`, and `unserved`, which lists the protocols that could not run and why.
    """
    study, combinations = Study(scenario, seeds, **options), Combinations(vary)
    study.check_keys(combinations.keys)
    keys, warnings = ["protocol", *combinations.keys], list[str]()
    with study.open() as (pool, folder), kept_in(warnings):
        arena = Arena(study, None if protocols is None else read_contenders(protocols), combinations.keys)
        study.check_size(len(arena.contenders) * len(combinations))
        trials = tuning.Tuning(study, arena, tune, combinations) if tune else None
        arena.refuse_bad_values(next(iter(combinations)))

        tuned: dict[str, Combination] = {}
        marker = f"{tuning.FOLDER}/{MANIFEST}" if trials else MANIFEST
        if trials:
            with claim_runs(folder, *TABLES, marker=marker):
                tuned = trials.choose(pool, folder)
        lineup = _Lineup(
            arena, [each.given(tuned.get(each.label, Combination()).changes) for each in arena.contenders]
        )
        plan = Plan("compare", study, keys, lineup.settings(combinations), curves=CURVES)
        lineup.warn_of_unlike_errors()
        terms = Terms(
            tuned={label: tuning.shown(choice) for label, choice in tuned.items()},
            unserved=lineup.unserved(),
            warnings=warnings,
        )
        plan.manifest = plan.manifest.model_copy(update={"terms": terms})
        with claim_runs(folder, *TABLES, marker=marker):
            table = comparison_of(SavedSweep(plan.manifest, execute(plan, pool, folder, "Comparison")))
            for sentence in table.attrs["warnings"]:
                warn(sentence)
            save(
                folder,
                {CSV: table, MARKDOWN: as_markdown(table), LATEX: as_latex(table), JSON: as_data(table)},
            )
    return table


def as_data(table: pd.DataFrame) -> dict[str, Any]:
    """A comparison as strict JSON data."""
    return dict(plain({"format": FORMAT, "rows": table.to_dict("records"), **table.attrs}))


class _Lineup:
    """Finds out which protocol can serve which setting."""

    def __init__(self, arena: Arena, contenders: list[Contender]) -> None:
        self._arena, self._contenders = arena, contenders
        self._unserved: list[Unserved] = []
        self._measures: dict[str, ErrorMeasure | None] = {}
        """That of the error of each protocol that has served."""
        self._count = 0

    def settings(self, combinations: Combinations) -> Iterator[Setting]:
        """The protocols of one combination stand together."""
        for combination in combinations:
            yield from self._settings_at(combination)

    def unserved(self) -> list[Unserved]:
        """One that nobody asked for, and that serves no setting, gets no rows."""
        listed = {each.label for each in self._contenders if each.named or each.label in self._measures}
        return [
            entry if entry.labels[0] in listed else entry.model_copy(update={"before": None})
            for entry in self._unserved
        ]

    def warn_of_unlike_errors(self) -> None:
        if len(set(self._measures.values()) - {None}) > 1:
            names = list_names(list(self._measures))
            warn(f"The errors of {names} are measured in different ways, and cannot be compared.")

    def _settings_at(self, combination: Combination) -> Iterator[Setting]:
        outcomes = self._arena.settings(self._contenders, combination)
        labels = combination.labels(*(each.scenario for each in outcomes if isinstance(each, Setting)))
        for contender, outcome in zip(self._contenders, outcomes, strict=True):
            place = [contender.label, *labels]
            if isinstance(outcome, str):
                self._unserved.append(Unserved(labels=place, reason=outcome, before=self._count))
                continue
            self._measures[contender.label] = outcome.measure
            for name in self._arena.inherited(contender, outcome.scenario):
                warn(
                    f"{contender.label} takes {PARAMS}{name} from the scenario, which was written for "
                    "another protocol. Move it into that one's --protocol, if it is not meant for both."
                )
            self._count += 1
            yield outcome._replace(labels=place)
