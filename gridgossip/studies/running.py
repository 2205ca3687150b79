"""Carrying out a plan: the runs that its folder lacks go to a pool, and their rows to the journal."""

from contextlib import AbstractContextManager
from pathlib import Path

import pandas as pd

from gridgossip.analysis.studies.manifest import MANIFEST, SUMMARY
from gridgossip.analysis.studies.rows import NO_VERDICT
from gridgossip.analysis.studies.saved import load_sweep
from gridgossip.errors import Interrupted
from gridgossip.notices import logger
from gridgossip.studies.claim import claim
from gridgossip.studies.combinations import describe
from gridgossip.studies.journal import SOURCES, Journal, save
from gridgossip.studies.plan import Plan
from gridgossip.studies.pools import Pool, finished
from gridgossip.studies.progress import counting

_MOST_WARNINGS = 10


def claim_runs(folder: Path, *outputs: str, marker: str = MANIFEST) -> AbstractContextManager[None]:
    """Hold a folder for the runs of a plan, and for these files besides."""
    return claim(folder, marker, [SUMMARY, SOURCES, *outputs])


def execute(plan: Plan, pool: Pool, folder: Path, title: str) -> pd.DataFrame:
    """Every run's row. Ctrl-C raises `Interrupted`, which holds the rows so far. Claim the folder first."""
    manifest = plan.manifest
    journal = Journal(folder, manifest, plan.study.retry)
    if kept := sum(journal.done):
        logger.info(f"{folder} has {kept:,} of the {manifest.total:,} runs already.")
    # Seed by seed, so that the settings fill evenly, and the pace so far is a fair guide to the rest.
    order = (k for seed in range(manifest.seeds) for k in range(seed, manifest.total, manifest.seeds))
    tasks = ((number, plan.task(number)) for number in order if not journal.done[number])
    try:
        with counting(title, kept, manifest.total, plan.study.progress) as advance:
            for number, row in finished(pool, tasks):
                journal.add(number, row)
                advance()
    except KeyboardInterrupt:
        raise Interrupted(load_sweep(folder).runs) from None
    journal.tidy()
    saved = load_sweep(folder)
    save(folder, {SUMMARY: saved.summary})
    _warn(saved.runs, manifest.keys)
    return saved.runs


def _warn(runs: pd.DataFrame, keys: list[str]) -> None:
    for warning in runs.loc[runs["warnings"] != "", "warnings"].unique()[:_MOST_WARNINGS]:
        logger.warning(warning)
    if len(failed := runs[runs["status"].isin(NO_VERDICT)]):
        first, place = failed.iloc[0], [*keys, "seed"]
        logger.warning(
            f"{len(failed):,} of {len(runs):,} runs gave no verdict, and count as not converged; --retry "
            f"runs them again. The first, at {describe(place, list(first[place]))}: {first['reason']}"
        )
