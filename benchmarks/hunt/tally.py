"""Running the trials of one hunt, and counting what went wrong."""

import pkgutil
import time
import traceback
import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

import gridgossip
from gridgossip.notices import collected

FALSE_CONVERGED, WRONG_REFERENCE, TRACEBACK = FAILURES = ("false converged", "wrong reference", "traceback")
UNSETTLED = "unsettled"
"""Every fault healed and the problem has a solution, yet the run did not end `converged`."""
UNJUDGED = "unjudged"
"""The outside solver failed, so the trial shows only that there was no traceback."""


class Judgement(NamedTuple):
    """What the outside solver makes of a result."""

    solution_right: bool
    reference_right: bool
    """This includes the finding that the problem has a solution, or has none."""


class Trial(NamedTuple):
    scenario: dict[str, Any]
    judge: Callable[[gridgossip.Result], Judgement | None]
    """Gives None if the outside solver fails."""
    heals: bool = True
    """Whether the settings are the defaults and every fault heals, so that the run should converge."""


@dataclass
class Tally:
    statuses: Counter[str] = field(default_factory=Counter)
    runs: int = 0
    healing: int = 0
    """The runs that should converge."""
    findings: list[tuple[str, int, str]] = field(default_factory=list)
    """The kind, the trial's number, and the reason or the traceback."""
    cpu_s: float = 0.0

    def count(self, kind: str) -> int:
        return sum(found == kind for found, _, _ in self.findings)

    def failures(self) -> list[tuple[str, int, str]]:
        return [finding for finding in self.findings if finding[0] in FAILURES]

    def add(self, number: int, trial: Trial) -> None:
        self.runs += 1
        try:
            with collected():
                result = gridgossip.run(trial.scenario)
        except Exception:  # a drawn scenario is valid, so even an InputError is a fault
            self.findings.append((TRACEBACK, number, traceback.format_exc()))
            return
        self.statuses[result.status] += 1
        judgement, converged = trial.judge(result), result.status == "converged"
        should_converge = trial.heals and result.status != "infeasible"
        self.healing += should_converge
        found = {
            UNJUDGED: judgement is None,
            FALSE_CONVERGED: judgement and converged and not judgement.solution_right,
            WRONG_REFERENCE: judgement and not judgement.reference_right,
            UNSETTLED: should_converge and not converged,
        }
        self.findings += [
            (kind, number, f"{result.status}: {result.reason}") for kind in found if found[kind]
        ]


@cache
def hunts() -> dict[str, ModuleType]:
    """Each hunt by name, with hyphens as in the protocols' names."""
    names = [found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = {name: import_module(f"{__package__}.{name}") for name in names if not name.startswith("_")}
    return {name.replace("_", "-"): module for name, module in modules.items() if hasattr(module, "RUNS")}


def draw(name: str, number: int, seed: int = 0) -> Trial:
    """A trial depends on nothing but these three, so one can be run again alone."""
    return hunts()[name].draw(np.random.default_rng([seed, zlib.crc32(name.encode()), number]))


def hunt(name: str, numbers: Iterable[int], seed: int = 0) -> Tally:
    tally, started = Tally(), time.process_time()
    for number in numbers:
        tally.add(number, draw(name, number, seed))
    tally.cpu_s = time.process_time() - started
    return tally
