"""The pieces of an audit's work. Each draws from streams of its own, so any worker gives the same result."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.errors import InputError
from gridgossip.networks.randomness import derive_key, stream
from gridgossip.privacy.audit import inversion
from gridgossip.privacy.audit.numbers import Numbers, numbers_of
from gridgossip.privacy.audit.prior import Belief, Key
from gridgossip.privacy.audit.table import Table
from gridgossip.protocols.secrets import answer
from gridgossip.studies.audit.rerun import INVALID, Reruns, Run

_MOST_REDRAWS = 40


class Batch(NamedTuple):
    """A part of the ensemble."""

    secrets: Floats
    views: Table
    answers: Table
    failures: list[str]
    """Why each draw that had to be repeated was of no use."""


def too_wide(failure: str) -> InputError:
    return InputError(
        f"over half of the draws from the prior give no valid, feasible problem ({failure.rstrip('.')}). "
        "Narrow the prior with --spread or --prior."
    )


@dataclass(frozen=True)
class Jobs:
    """Each method takes the `Reruns` of the process that it runs in."""

    keys: Sequence[Key]
    belief: Belief
    rounds: int
    seed: int

    def ensemble(self, numbers: range, reruns: Reruns) -> Batch:
        """These runs, each with secrets from the prior and a fresh seed."""
        rows, failures = [], []
        for number in numbers:
            rng = stream(self.seed, "ensemble", number)
            for _ in range(_MOST_REDRAWS):
                secrets = self.belief.draw(rng)
                try:
                    run = self._run(reruns, secrets, self.rounds, "ensemble", number)
                    told = answer(run.protocol, reruns.scenario.privacy.observer)
                except INVALID as error:
                    failures.append(str(error))
                else:
                    rows.append((secrets, run.numbers, numbers_of(told)))
                    break
            else:
                raise too_wide(failures[-1])
        drawn, views, answers = zip(*rows, strict=True)
        return Batch(np.array(drawn), Table.of(views), Table.of(answers), failures)

    def reseeded(self, secrets: Floats, purpose: str, numbers: range, reruns: Reruns) -> Table:
        """These runs, all with the same secrets."""
        return Table.of([self._run(reruns, secrets, self.rounds, purpose, k).numbers for k in numbers])

    def start(
        self, secrets: Floats, targets: Sequence[inversion.Target], runs: int, cpu_s: float, reruns: Reruns
    ) -> dict[int, inversion.Match]:
        """One start of the inversion, within a budget of re-runs and of CPU time."""
        last, deadline = reruns.count + runs, time.process_time() + cpu_s

        def rerun(secrets: Floats, rounds: int) -> Numbers | None:
            if reruns.count >= last or time.process_time() > deadline:
                raise inversion.Spent
            with suppress(*INVALID):
                return self._run(reruns, secrets, rounds, "inversion").numbers
            return None

        return inversion.invert(rerun, self.belief, secrets, targets)

    def _run(self, reruns: Reruns, secrets: Floats, rounds: int, *purpose: object) -> Run:
        planted = dict(zip(self.keys, secrets.tolist(), strict=True))
        return reruns.run(reruns.build(planted, derive_key(self.seed, "private", *purpose)), rounds)
