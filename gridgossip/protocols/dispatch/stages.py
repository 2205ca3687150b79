"""How well a dispatch follows a problem that changes: stage by stage, and summed over every round."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.protocols.base import Finding, Scored

_HOUR_S = 3600


@dataclass
class Stage:
    """The time from some events to the next."""

    at_s: float
    events: list[str] = field(default_factory=list)
    reference: dict[str, Any] | None = None
    """The one in force at its end."""
    peak_error: float = math.nan
    final_error: float = math.nan
    first_round: int | None = None
    settled: tuple[int, float] | None = None
    """The round and the time from which the error has stayed within the tolerance."""

    def __str__(self) -> str:
        if not self.events:
            return "the first stage"
        return f"the stage from {self.at_s:g} s, when {' and '.join(self.events[:3])}"

    def describe(self) -> dict[str, Any]:
        settled = self.settled
        return {
            "at_s": self.at_s,
            "events": self.events,
            "reference": self.reference,
            "peak_error": self.peak_error,
            "final_error": self.final_error,
            "settling_rounds": settled and settled[0] - (self.first_round or 0),
            "settling_s": settled and round(settled[1] - self.at_s, 9),
        }


class Stages:
    def __init__(self, period_s: float) -> None:
        self.all = [Stage(0.0)]
        self._period_h = period_s / _HOUR_S
        self._infeasible: str | None = None
        self._last_s = -math.inf
        self._count, self._squares, self._imbalance, self._regret = 0, 0.0, 0.0, 0.0

    def begin(self, at_s: float, events: list[str]) -> None:
        self.all[len(self.all) if at_s else 0 :] = [Stage(at_s, events)]

    def add(self, scored: Scored, tolerance: float, mismatches: Floats, harms: Floats) -> None:
        """Take in consecutive ticks that have one reference."""
        new = scored.times_s > self._last_s
        if not new.any():
            return
        stage, rounds, times, errors = (
            self.all[-1],
            scored.rounds[new],
            scored.times_s[new],
            scored.errors[new],
        )
        self._last_s, self._infeasible = float(times[-1]), self._infeasible or scored.infeasible
        if stage.first_round is None:
            stage.first_round, stage.peak_error = int(rounds[0]), 0.0
        stage.reference, stage.final_error = scored.reference, float(errors[-1])
        stage.peak_error = float(np.maximum(stage.peak_error, errors.max()))
        if len(outside := np.flatnonzero(~(errors <= tolerance))):
            stage.settled = None
        if stage.settled is None and (inside := outside[-1] + 1 if len(outside) else 0) < len(errors):
            stage.settled = int(rounds[inside]), float(times[inside])

        summed = new & (scored.times_s > 0)
        with np.errstate(over="ignore", invalid="ignore"):
            self._count += int(summed.sum())
            self._squares += float((scored.errors[summed] ** 2).sum())
            self._imbalance += float(abs(mismatches[summed]).sum())
            self._regret += float(harms[summed].sum())

    def failure(self, tolerance: float) -> Finding | None:
        """What went wrong before the last stage, which the error at the end does not show."""
        if self._infeasible:
            return Finding("infeasible", self._infeasible)
        for stage, following in zip(self.all, self.all[1:], strict=False):
            if not stage.final_error <= tolerance:
                return Finding(
                    "inaccurate",
                    f"At {following.at_s:g} s the dispatch was still {stage.final_error:.3g} MW from the "
                    f"reference of {stage}, beyond {tolerance:g} MW.",
                )
        return None

    def details(self) -> dict[str, Any]:
        return {"stages": [stage.describe() for stage in self.all]} | self._totals()

    def figures(self, changes: int) -> dict[str, Any]:
        """For a study. The first stage is left out, as it begins with a cold start and not with a change."""
        later = [stage.describe() for stage in self.all[1:]]
        unreached = [None] * (changes - len(later))
        return self._totals() | {
            name: [stage[name] for stage in later] + unreached for name in ("settling_rounds", "settling_s")
        }

    def _totals(self) -> dict[str, Any]:
        return {
            "tracking_error_mw": math.sqrt(self._squares / self._count) if self._count else None,
            "imbalance_mwh": self._imbalance * self._period_h,
            "regret": self._regret * self._period_h,
        }
