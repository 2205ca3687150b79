"""What the values tried so far say about a margin."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from gridgossip.analysis.studies.keys import is_delay, with_unit
from gridgossip.analysis.studies.summary import CONFIDENCE

Outcome = Literal["break", "no break", "never converges", "not monotonic"]


@dataclass(frozen=True)
class Bracket:
    """`tried` is a summary in order of `key`. A value holds if at least `share` of its seeds converged."""

    tried: pd.DataFrame
    key: str
    share: float
    period_s: float | None = None

    @property
    def holds(self) -> np.ndarray:
        return np.asarray(self.tried["share"] >= self.share)

    @property
    def changes(self) -> list[int]:
        """Each row that holds while the next breaks, or the reverse."""
        return list(np.flatnonzero(np.diff(self.holds)).tolist())

    @property
    def outcome(self) -> Outcome:
        if self.changes:
            return "break" if len(self.changes) == 1 else "not monotonic"
        return "no break" if self.holds[0] else "never converges"

    def value(self, row: int) -> Any:
        return self.tried[self.key].iloc[row].item()

    def label(self, value: float) -> str:
        """A value that was tried, with its unit and just the digits that tell it from its neighbours.

        It is rounded away from the change of outcome, so that the bracket stays true as printed.
        """
        if not isinstance(value, int) and value and self.value(0) < value < self.value(-1):
            exact, gap = Decimal(repr(value)), Decimal(f"{np.diff(self.tried[self.key]).min():.6g}")
            step = Decimal(10) ** min(gap.adjusted(), exact.adjusted() - 1)
            above = self.changes and value > self.value(self.changes[0])
            value = float((exact / step).to_integral_value(ROUND_CEILING if above else ROUND_FLOOR) * step)
        return with_unit(self.key, value)

    def finding(self) -> dict[str, Any]:
        """The answer as strict JSON data. If the outcome changes more than once, it is the lowest change."""
        found = {"key": self.key, "share": self.share, "outcome": self.outcome}
        found |= dict.fromkeys(("holds_at", "breaks_at", "confidence", "surely_holds_at", "surely_breaks_at"))
        if self.changes:
            good, bad = self._sides()
            found |= {
                "holds_at": self.value(good),
                "breaks_at": self.value(bad),
                "confidence": max(0.0, 1 - self._doubt(good) - self._doubt(bad)),
                "surely_holds_at": self._nearest_sure(good, good - bad),
                "surely_breaks_at": self._nearest_sure(bad, bad - good),
            }
        return found | {"reason": " ".join([self._verdict(), *self._caveats(found)])}

    def _at(self, row: int) -> str:
        return self.label(self.value(row))

    def _sides(self) -> tuple[int, int]:
        row = self.changes[0]
        return (row, row + 1) if self.holds[row] else (row + 1, row)

    def _doubt(self, row: int) -> float:
        """The chance of a count as extreme as this row's, were its true share just on the other side."""
        converged, runs = self.tried[["converged", "runs"]].iloc[row]
        if self.holds[row]:
            return float(bdtrc(converged - 1, runs, self.share))
        return float(bdtr(converged, runs, self.share))

    def _is_sure(self, row: int) -> bool:
        return self._doubt(row) <= (1 - CONFIDENCE) / 2

    def _nearest_sure(self, start: int, away: int) -> Any:
        """The first value on one side of the change whose count can hardly be chance."""
        row = start
        while 0 <= row < len(self.tried) and self.holds[row] == self.holds[start]:
            if self._is_sure(row):
                return self.value(row)
            row += away
        return None

    def _verdict(self) -> str:
        key, enough = self.key, f"{100 * self.share:g}% of seeds"
        span = f"{len(self.tried)} values of {key} tried from {self._at(0)} to {self._at(-1)}"
        if self.outcome == "no break":
            return f"There is no break in the range: at least {enough} converge at all {span}."
        if self.outcome == "never converges":
            return f"There is no break in the range: fewer than {enough} converge at all {span}."
        good, bad = map(self._at, self._sides())
        bracket = f"least {enough} converge at {key} = {good}, and fewer at {bad}."
        if self.outcome == "break":
            return f"At {bracket}"
        again = self.changes[1]
        return (
            f"The outcome is not monotonic, so there is no one margin: at {bracket} It changes back between "
            f"{self._at(again)} and {self._at(again + 1)}."
        )

    def _caveats(self, found: dict[str, Any]) -> list[str]:
        caveats = []
        if self.changes and self.tried["runs"].max() == 1:
            caveats.append("This is from one seed, so it stands only if nothing in the scenario is random.")
        elif self.changes:
            caveats.append(
                f"The confidence in that bracket is {math.floor(1000 * found['confidence']) / 10:g}%."
            )
            sure = found["surely_holds_at"], found["surely_breaks_at"]
            if None in sure:
                caveats.append("More seeds, or a wider range, are needed for a bracket at 95%.")
            elif sure != (found["holds_at"], found["breaks_at"]):
                low, high = map(self.label, sorted(sure))
                caveats.append(f"At 95% it is {low} to {high}; more seeds narrow that.")
        if is_delay(self.key) and self.period_s:
            tick = with_unit("period", self.period_s)
            caveats.append(f"Delays act in whole ticks of {tick}, as agents read messages only at a tick.")
        sure_sides = [self.holds[row] for row in range(len(self.tried)) if self._is_sure(row)]
        if self.outcome == "not monotonic" and np.count_nonzero(np.diff(sure_sides)) < 2:
            caveats.append("With this few seeds, the change back may be chance.")
        if failed := self.tried["failed"].sum():
            caveats.append(f"{failed:,} runs failed or timed out, and count as not converged.")
        return caveats
