"""Choosing each protocol's parameters before a comparison, on seeds that the comparison does not use."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridgossip.analysis.studies.comparison import words_of
from gridgossip.errors import InputError, Interrupted
from gridgossip.inputs.schema import blame
from gridgossip.networks.links import list_names
from gridgossip.notices import warn
from gridgossip.studies.combinations import Combination, Combinations, number_at
from gridgossip.studies.contenders import PARAMS, Arena, Contender, as_parameter
from gridgossip.studies.plan import Plan
from gridgossip.studies.pools import Pool
from gridgossip.studies.running import claim_runs, execute
from gridgossip.studies.study import Setting, Study

FOLDER = "tuning"
MOST_SEEDS = 5


class _Trial(NamedTuple):
    protocol: str
    choice: Combination
    setting: Setting


class Tuning:
    """Each protocol gets one value of each of these parameters that it has, for all the settings."""

    def __init__(self, study: Study, arena: Arena, tune: Any, combinations: Combinations) -> None:
        if not isinstance(tune, Mapping):
            raise InputError(
                f'tune: {tune!r:.60} names no parameters. Give a dict, such as {{"step": [0.1, 1]}}.'
            )
        self._study, self._arena, self._combinations = study, arena, combinations
        with blame("tune"):
            given = {as_parameter(key): values for key, values in tune.items()}
            grids = {
                each.label: {k: v for k, v in given.items() if each.takes(k) and k not in each.params}
                for each in arena.contenders
            }
            for key in given:
                if key in arena.shared:
                    raise InputError(f"{key} is also set or varied. Remove one of the two.")
                if not any(key in grid for grid in grids.values()):
                    raise InputError(
                        f"no protocol here has {key} left to choose. {arena.suggest_parameter(key)}"
                    )
            self._grids = {label: Combinations(grid) for label, grid in grids.items() if grid}
        study.check_size(sum(map(len, self._grids.values())) * len(combinations))
        self._reached: set[int] = set()
        """The numbers of the combinations that have a trial."""
        self._trials = [
            trial for each in arena.contenders if each.label in self._grids for trial in self._try(each)
        ]
        for number, combination in enumerate(combinations):
            if number not in self._reached:  # a bad setting is to be refused before any run
                arena.settings(arena.contenders, combination)

    def choose(self, pool: Pool, folder: Path) -> dict[str, Combination]:
        """Run the trials, and return the best parameters of each protocol that was tuned."""
        if not self._trials:
            return {}
        keys, seeds = ["protocol", "tuned", *self._combinations.keys], min(self._study.seeds, MOST_SEEDS)
        plan = Plan("tuning", self._study, keys, (trial.setting for trial in self._trials), seeds=seeds)
        try:
            with claim_runs(folder / FOLDER):
                runs = execute(plan, pool, folder / FOLDER, "Tuning")
        except Interrupted:
            raise Interrupted(None) from None
        chosen = {}
        for number in best_settings(runs):
            best = self._trials[number]
            chosen[best.protocol] = best.choice
            self._qualify(best, runs[runs["protocol"] == best.protocol])
        return chosen

    def _try(self, contender: Contender) -> Iterator[_Trial]:
        arena, refused, served = self._arena, dict[str, str](), set[str]()
        for choice in self._grids[contender.label]:
            text = words_of(shown(choice))
            for number, combination in enumerate(self._combinations):
                try:
                    setting = arena.setting(contender.given(choice.changes), combination)
                except InputError as error:
                    refused.setdefault(text, arena.cause(error))
                    continue
                served.add(text)
                self._reached.add(number)
                scenario = setting.scenario
                labels = [contender.label, text, *combination.labels(scenario)]
                own_seeds = replace(scenario, seed=scenario.seed + self._study.seeds)
                yield _Trial(contender.label, choice, setting._replace(labels=labels, scenario=own_seeds))
        if (never := [text for text in refused if text not in served]) and (
            served or self._serves(contender)
        ):
            if not served:
                raise InputError(f"tune: {contender.label} takes none of the values: {refused[never[0]]}")
            warn(f"{contender.label} was tuned without {list_names(never)}: {refused[never[0]]}")

    def _serves(self, contender: Contender) -> bool:
        for combination in self._combinations:
            try:
                self._arena.setting(contender, combination)
            except InputError:
                continue
            return True
        return False

    def _qualify(self, best: _Trial, runs: pd.DataFrame) -> None:
        if not (runs["status"] == "converged").any():
            warn(f"{best.protocol} converged with no value tried, so it got the one of the least error.")
        scenarios = [trial.setting.scenario for trial in self._trials if trial.protocol == best.protocol]
        for key in best.choice.changes:
            tried = {number for scenario in scenarios if (number := number_at(scenario, key)) is not None}
            if len(tried) > 1 and (value := number_at(best.setting.scenario, key)) in (
                min(tried),
                max(tried),
            ):
                warn(f"The best {key} of {best.protocol}, {value:g}, is at an end of those tried. Try more.")


def shown(choice: Combination) -> dict[str, Any]:
    """Each parameter's value, or a word for one that is not plain data."""
    return {
        each.key.removeprefix(PARAMS): each.value
        if isinstance(each.value, int | float)
        else each.name or each.text
        for each in choice
    }


def best_settings(runs: pd.DataFrame) -> list[int]:
    """For each protocol, a setting that has its best choice.

    That has the most runs converge, then the fewest rounds to tolerance, then the least error at the end.
    The rounds' mean is geometric, so that the hardest setting does not decide alone. Where events
    change the problem, the rounds are those of the slowest settling after one.
    """
    rounds = runs["converged_round"].astype(float)
    if "settling_rounds" in runs:
        rounds = runs["settling_rounds"].astype(float).fillna(rounds)
    converged = runs["status"] == "converged"
    scores = (
        runs.assign(
            misses=-converged.astype(int),
            cost=np.log1p(rounds).where(converged),
            error=runs["error"].fillna(np.inf),
        )
        .groupby(["protocol", "tuned"], sort=False)
        .agg({"misses": "sum", "cost": "mean", "error": "median", "setting": "min"})
    )
    ranked = scores.sort_values(list(scores))
    return sorted(ranked.groupby("protocol", sort=False)["setting"].first().tolist())
