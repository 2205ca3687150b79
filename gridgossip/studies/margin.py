"""The value of one key at which a scenario stops converging: a scan of the range, then bisection."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gridgossip.analysis.studies.keys import with_unit
from gridgossip.analysis.studies.manifest import FORMAT, MANIFEST
from gridgossip.analysis.studies.summary import summarize
from gridgossip.errors import InputError, Interrupted
from gridgossip.inputs.durations import parse_share
from gridgossip.inputs.schema import blame
from gridgossip.scenarios.loading import Source
from gridgossip.studies.bracket import Bracket
from gridgossip.studies.claim import MARGIN, claim
from gridgossip.studies.combinations import Combinations, number_at
from gridgossip.studies.journal import save
from gridgossip.studies.plan import Plan
from gridgossip.studies.running import claim_runs, execute
from gridgossip.studies.study import Study, with_study_options
from gridgossip.studies.values import read_ends

MAX_POINTS = 1000
TABLE = "margin.csv"


@with_study_options
def margin(
    scenario: Source,
    /,
    vary: Mapping[str, Any],
    *,
    share: float | str = 0.8,
    seeds: int = 20,
    points: int = 5,
    resolution: float | str = 0.01,
    log: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Find where fewer than `share` of the seeds converge, for one key: `vary={"delay": (0, "1s")}`.

    It tries `points` values across the range, and then halves the lowest change of outcome until that is
    no wider than the share `resolution` of the range. With `log`, all of this is on a logarithmic scale.
    Returns the summary of each value tried. Its `attrs` hold the answer: `outcome`, `holds_at`, `breaks_at`,
    `confidence`, `surely_holds_at`, `surely_breaks_at` and `reason`. The other arguments are `sweep`'s.
    """
    study = Study(scenario, seeds, **options)
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError("a margin is for one key. Give one range, as in --vary delay=0..1s.")
    study.check_keys(vary)
    ((key, ends),) = vary.items()
    share, resolution = _share("share", share), _share("resolution", resolution)
    if not isinstance(points, Integral) or not 2 <= points <= MAX_POINTS:
        raise InputError(f"points: {points!r:.60} is out of range. Give from 2 to {MAX_POINTS:,}.")
    with blame(key):
        scale = _Scale(study, key, ends, log)

    values, steps = scale.spread(points), list[pd.DataFrame]()
    with study.open() as (pool, folder), claim(folder, f"{_step(1)}/{MANIFEST}", [TABLE, MARGIN]):
        while values:
            plan = Plan("margin", study, [key], Combinations({key: values}).settings(study))
            at = with_unit(key, float(f"{values[0]:.4g}"))
            title = f"Step {len(steps) + 1}, {key} = {at}" if steps else "Scan"
            try:
                with claim_runs(step := folder / _step(len(steps) + 1)):
                    runs = execute(plan, pool, step, title)
            except Interrupted:
                raise Interrupted(_joined(steps, key) if steps else None) from None
            steps.append(summarize(runs))
            bracket = Bracket(_joined(steps, key), key, share, scale.period_s)
            values = []
            for row in bracket.changes[:1]:
                values = scale.between(bracket.value(row), bracket.value(row + 1), resolution)
        tried = bracket.tried.assign(holds=bracket.holds)
        tried.attrs = bracket.finding() | plan.manifest.error_measure.attrs
        save(folder, {TABLE: tried, MARGIN: {"format": FORMAT} | tried.attrs})
    return tried


class _Scale:
    """Chooses the values to try. Each has a place from 0 to 1 along the range, and a count stays whole."""

    def __init__(self, study: Study, key: str, ends: Any, log: bool) -> None:
        scenarios = [study.scenario({key: end}) for end in read_ends(ends)]
        low, high = (number_at(scenario, key) for scenario in scenarios)
        self.period_s = scenarios[0].network.period
        if low is None or high is None:
            raise InputError(
                "this is not a finite number, so it has no margin. Use sweep to compare its values."
            )
        if low >= high:
            raise InputError(f"the range {low:g}..{high:g} is empty. Write its low end first.")
        if log and low <= 0:
            raise InputError(f"a logarithmic range cannot start at {low:g}. Start it above 0.")
        self._low, self._high, self._log = low, high, log

    def spread(self, points: int) -> list[float]:
        inner = map(self._value, np.linspace(0, 1, points)[1:-1].tolist())
        return sorted({self._low, *inner, self._high})

    def between(self, low: float, high: float, resolution: float) -> list[float]:
        """The middle of two values, unless they are close enough or have none."""
        start, end = self._place(low), self._place(high)
        middle = self._value((start + end) / 2)
        return [middle] if end - start > resolution * (1 + 1e-9) and low < middle < high else []

    def _value(self, place: float) -> float:
        low, high = self._low, self._high
        value = low * (high / low) ** place if self._log else low + place * (high - low)
        return round(value) if isinstance(low, int) else float(f"{value:.12g}")

    def _place(self, value: float) -> float:
        if self._log:
            return math.log(value / self._low) / math.log(self._high / self._low)
        return (value - self._low) / (self._high - self._low)


def _share(name: str, given: float | str) -> float:
    with blame(name):
        if not (share := parse_share(given)):
            raise InputError("0 is out of range. Give a share above it, such as 10%.")
    return share


def _step(number: int) -> str:
    return f"step-{number:02}"


def _joined(steps: list[pd.DataFrame], key: str) -> pd.DataFrame:
    numbered = [step.drop(columns="setting").assign(step=k) for k, step in enumerate(steps, start=1)]
    return pd.concat(numbered).sort_values(key, ignore_index=True)
