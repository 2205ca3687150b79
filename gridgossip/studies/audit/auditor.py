"""One audit: the ensemble, the regression, the inversion and the test of epsilon, and then their scores."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gridgossip import __version__
from gridgossip.analysis.json_data import plain
from gridgossip.analysis.replay import Recorder
from gridgossip.arrays import Floats
from gridgossip.errors import InputError
from gridgossip.networks.randomness import stream
from gridgossip.privacy.audit import inversion
from gridgossip.privacy.audit.epsilon import least_epsilon
from gridgossip.privacy.audit.regression import Regression, regress
from gridgossip.privacy.audit.table import Table
from gridgossip.privacy.view import is_recovered
from gridgossip.studies.audit.jobs import too_wide
from gridgossip.studies.audit.notes import notes_on
from gridgossip.studies.audit.plan import Plan
from gridgossip.studies.audit.rerun import Reruns
from gridgossip.studies.audit.results import Audit
from gridgossip.studies.audit.running import JobRunner
from gridgossip.studies.pools import Pool
from gridgossip.studies.progress import counting

_BATCH_S, _LARGEST_BATCH = 1.0, 100

Made = TypeVar("Made")


class Auditor:
    """`budget_s` is the CPU time that it may take, on all workers together."""

    def __init__(self, plan: Plan, pool: Pool | None, budget_s: float, title: str, progress: bool) -> None:
        self._plan, self._settings, self._jobs = plan, plan.settings, plan.jobs
        self._runner, self._budget_s = JobRunner(plan.reruns, plan.settings.rounds, pool), budget_s
        self._title, self._progress = title, progress
        self._privacy = plan.scenario.privacy
        self._allowed = plan.jobs.belief.allowed(self._privacy.threshold, plan.reruns.original.yardstick)
        self._delta = self._privacy.delta or 0.0

    def run(self) -> Audit:
        plan, settings, privacy = self._plan, self._settings, self._privacy
        secrets, views, answers, redrawn = self._ensemble()
        opaque_keys, views = views.has_fresh_keys(), views.informative()
        fit = regress(
            secrets,
            views,
            answers,
            plan.real.numbers,
            threshold=privacy.threshold,
            allowed=self._allowed,
            delta=self._delta,
            rng=stream(settings.audit_seed, "reading"),
        )
        epsilon = self._epsilon(fit) if settings.sensitivity else None  # first, as it must fit the budget
        inverted, search = np.full(len(fit.claims), math.nan), None
        if settings.inversion_runs and np.isnan(fit.claims).any():
            inverted, search = self._invert(secrets, views)
        rows = [self._row(k, fit, inverted[k]) for k in range(len(inverted))]
        found = {
            "version": __version__,
            "observer": privacy.observer,
            "tap": privacy.tap,
            "threshold": privacy.threshold,
            **settings.model_dump(
                include={"runs", "rounds", "audit_seed", "spread", "prior", "inversion_runs"}
            ),
            "recovered": sum(row["recovered"] for row in rows),
            "excess": sum(row["excess"] for row in rows),
            "secrets": rows,
            "epsilon": epsilon,
            "inversion": search,
            "by_round": {
                "rounds": list(fit.by_round),
                "variance_ratio": np.transpose([*fit.by_round.values()]),
            },
            "truncated": plan.real.truncated,
            "opaque_keys": opaque_keys,
            "skipped": [{"agent": a, "secret": s, "reason": why} for (a, s), why in plan.skipped.items()],
            "features": len(views.slots),
            "redrawn": redrawn,
            "reruns": self._runner.count,
            "cpu_s": self._runner.cpu_s,
            "engine": plan.real.engine,
            "warnings": plan.warnings,
            "scenario": plan.scenario.to_dict(),
        }
        found = plain(found)
        return Audit(**found, notes=list(notes_on(found, plan)), graph=Recorder(plan.real.protocol).replay())

    def _ensemble(self) -> tuple[Floats, Table, Table, int]:
        batches, failures, runs = [], [], self._settings.runs
        with self._counting("ensemble", runs) as advance:
            for batch in self._in_batches(self._jobs.ensemble, runs, advance):
                batches.append(batch)
                failures += batch.failures
                if len(failures) > runs:
                    raise too_wide(failures[0])
        secrets, views, answers, _ = zip(*batches, strict=True)
        return np.vstack(secrets), Table.of(views), Table.of(answers), len(failures)

    def _invert(self, drawn: Floats, views: Table) -> tuple[Floats, dict[str, Any]]:
        """Starts go in batches, of as many as could all be needed, so that the workers change nothing."""
        runner, matches, starts = self._runner, defaultdict[int, list[inversion.Match]](list), 0
        last = runner.count + self._settings.inversion_runs
        with self._counting("inversion", self._settings.inversion_runs, at_most=True) as advance:
            job = partial(self._jobs.reseeded, drawn[0], "quiet", range(inversion.SEEDS))
            (reseeded,) = runner.do([job], advance)
            targets = inversion.targets_in(views, reseeded, self._plan.real.numbers, self._delta)
            whole = targets[-1].rounds if targets else 0
            while (
                targets and len(matches[whole]) < inversion.ENOUGH_MATCHES and starts < inversion.MOST_STARTS
            ):
                batch = min(inversion.ENOUGH_MATCHES - len(matches[whole]), inversion.MOST_STARTS - starts)
                runs, cpu_s = (last - runner.count) // batch, (self._budget_s - runner.cpu_s) / batch
                if runs < 2 * drawn.shape[1] or cpu_s < 2 * drawn.shape[1] * self._plan.rerun_s:
                    break
                jobs = (
                    partial(self._jobs.start, start, targets, runs, cpu_s) for start in drawn[starts:][:batch]
                )
                for matched in runner.do(jobs, advance):
                    for rounds, match in matched.items():
                        matches[rounds].append(match)
                starts += batch
        used = max((k for k, each in matches.items() if len(each) >= inversion.LEAST_MATCHES), default=None)
        search = {
            "quiet": len(targets[-1].slots) if targets else 0,
            "noisy": bool(np.ptp(reseeded.values, axis=0).any()),
            "starts": starts,
            "matches": len(matches[whole]),
            "rounds": used,
            "out_of_time": runner.cpu_s > 0.9 * self._budget_s,
        }
        if used is None:
            return np.full(drawn.shape[1], math.nan), search
        return inversion.claims_of(matches[used], self._allowed), search

    def _epsilon(self, fit: Regression) -> dict[str, Any]:
        plan, settings = self._plan, self._settings
        victim = plan.victim or self._jobs.keys[int(fit.figures["total_bits"].argmax())]
        twins = {"as it is": np.array(list(plan.truths.values())), "raised": plan.raised(victim)}
        with self._counting("epsilon", 2 * settings.runs) as advance:
            parts = [
                part
                for name, secrets in twins.items()
                for part in self._in_batches(
                    partial(self._jobs.reseeded, secrets, name), settings.runs, advance
                )
            ]
        read = (
            Table.of(parts).informative().as_read(self._delta, stream(settings.audit_seed, "reading twins"))
        )
        low = least_epsilon(*np.split(read, 2))
        return {
            "agent": victim[0],
            "secret": victim[1],
            "sensitivity": settings.sensitivity,
            "claimed": settings.epsilon,
            "low": low,
            "refuted": None if settings.epsilon is None else low > settings.epsilon,
        }

    def _row(self, k: int, fit: Regression, inverted: float) -> dict[str, Any]:
        """Scores what the regression and the inversion claim, neither of which saw the truth."""
        key, belief = self._jobs.keys[k], self._jobs.belief
        truth, yardstick = self._plan.truths[key], self._plan.reruns.original.yardstick
        claims = {"regression": fit.claims[k], "inversion": inverted}
        method, estimate = next(((name, x) for name, x in claims.items() if math.isfinite(x)), (None, None))
        return {
            "agent": key[0],
            "secret": key[1],
            "recovered": is_recovered(estimate, truth, self._privacy.threshold * yardstick(truth)),
            "method": method,
            "estimate": estimate,
            "truth": truth,
            "prior_mean": belief.means[k],
            "prior_deviation": belief.deviations[k],
            **{name: column[k].item() for name, column in fit.figures.items()},
        }

    def _in_batches(
        self, job: Callable[[range, Reruns], Made], runs: int, advance: Callable[..., None]
    ) -> Iterator[Made]:
        size = int(np.clip(_BATCH_S / max(self._plan.rerun_s, 1e-6), 1, _LARGEST_BATCH))
        jobs = (partial(job, range(first, min(first + size, runs))) for first in range(0, runs, size))
        for made in self._runner.do(jobs, advance):
            if self._runner.cpu_s > self._budget_s:
                raise InputError(
                    f"the budget of {self._settings.budget:,.4g} s of CPU ran out, as re-runs took longer "
                    "than the first. Reduce --runs or --rounds, or raise --budget."
                )
            yield made

    def _counting(
        self, stage: str, total: int, at_most: bool = False
    ) -> AbstractContextManager[Callable[..., None]]:
        return counting(f"{self._title}, {stage}", 0, total, self._progress, at_most)
