"""Carrying out a plan: the runs that its folder lacks go to a pool, and their rows to the journal."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from gridgossip.analysis.studies.rows import NO_VERDICT
from gridgossip.analysis.studies.saved import MANIFEST, SUMMARY, load_sweep
from gridgossip.errors import Interrupted
from gridgossip.notices import logger
from gridgossip.studies.journal import Journal, claim, save_table
from gridgossip.studies.plan import Plan, describe
from gridgossip.studies.pools import Pool, finished
from gridgossip.studies.progress import counting

_MOST_WARNINGS = 10


@contextmanager
def folder_for(out: str | Path | None) -> Iterator[Path]:
    """The folder that the user named, or else a temporary one."""
    if out is not None:
        yield Path(out).expanduser()
        return
    with TemporaryDirectory(prefix="gridgossip-") as temporary:
        yield Path(temporary)


def execute(plan: Plan, pool: Pool, folder: Path, title: str, retry: bool, progress: bool) -> pd.DataFrame:
    """Every run's row. Ctrl-C raises `Interrupted`, which holds the rows so far."""
    manifest = plan.manifest
    with claim(folder, MANIFEST):
        journal = Journal(folder, manifest, retry)
        if kept := sum(journal.done):
            logger.info(f"{folder} has {kept:,} of the {manifest.total:,} runs already.")
        # Seed by seed, so that the settings fill evenly, and the pace so far is a fair guide to the rest.
        order = (k for seed in range(manifest.seeds) for k in range(seed, manifest.total, manifest.seeds))
        tasks = ((number, plan.task(number)) for number in order if not journal.done[number])
        try:
            with counting(title, kept, manifest.total, progress) as advance:
                for number, row in finished(pool, tasks):
                    journal.add(number, row)
                    advance()
        except KeyboardInterrupt:
            raise Interrupted(load_sweep(folder).runs) from None
        journal.tidy()
        saved = load_sweep(folder)
        save_table(folder / SUMMARY, saved.summary)
    _warn(saved.runs, manifest.keys)
    return saved.runs


def _warn(runs: pd.DataFrame, keys: list[str]) -> None:
    for warning in runs.loc[runs["warnings"] != "", "warnings"].unique()[:_MOST_WARNINGS]:
        logger.warning(warning)
    if len(failed := runs[runs["status"].isin(NO_VERDICT)]):
        first, place = failed.iloc[0], [*keys, "seed"]
        logger.warning(
            f"{len(failed):,} of {len(runs):,} runs gave no verdict, and count as not converged; --retry "
            f"runs them again. The first, at {describe(place, first[place])}: {first['reason']}"
        )
