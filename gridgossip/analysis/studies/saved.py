"""Reading a study's folder: `sweep.json` says what the runs are, and `runs.csv` has those that are done."""

import math
import sys
from array import array
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridgossip.analysis.studies.manifest import RUNS, Manifest, read_manifest
from gridgossip.analysis.studies.rows import TYPES
from gridgossip.analysis.studies.runs_file import RunsFile
from gridgossip.analysis.studies.summary import summarize
from gridgossip.errors import InputError
from gridgossip.notices import logger


@dataclass(frozen=True, eq=False)
class SavedSweep:
    manifest: Manifest
    runs: pd.DataFrame
    """A row for each finished run, by setting and then by seed."""

    @property
    def complete(self) -> bool:
        return len(self.runs) == self.manifest.total

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each setting that has a finished run."""
        return summarize(self.runs)


def load_sweep(folder: str | Path) -> SavedSweep:
    """Read the folder of a sweep, a comparison or weak points. It may be unfinished, or in progress.

    What it returns has the data frames `runs` and `summary`, the flag `complete`, and the `manifest`.
    """
    manifest, file = read_manifest(Path(folder)), Path(folder) / RUNS
    try:
        runs = _table(rows := RunsFile(file, manifest), manifest)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}. Run the study again to mend it.") from None
    if rows.added:
        logger.warning(f"{file}: the added column {rows.added[0]!r:.60} and any after it are not read.")
    runs.attrs.update(manifest.error_measure.attrs.items())
    return SavedSweep(manifest, runs)


def _table(rows: RunsFile, manifest: Manifest) -> pd.DataFrame:
    # Arrays and shared strings, as there may be millions of rows.
    texts = {name: list[str]() for name in manifest.columns if TYPES.get(name, "str") == "str"}
    figures = {name: array("d") for name in manifest.columns if name not in (*texts, "seed")}
    seeds = []
    for _, row in rows:
        seeds.append(row["seed"])
        for name, words in texts.items():
            words.append(sys.intern(row[name]))
        for name, numbers in figures.items():
            numbers.append(math.nan if row[name] is None else row[name])
    columns: dict[str, Any] = {name: pd.Series(words, dtype=str) for name, words in texts.items()}
    columns["seed"] = np.array(seeds, None if seeds else int)
    for name, values in ((name, np.array(numbers)) for name, numbers in figures.items()):
        # Plain NumPy columns, which every plotting library takes. Counts are floats only if one is missing.
        columns[name] = values if TYPES[name] == "float" or np.isnan(values).any() else values.astype(int)
    runs = pd.DataFrame(columns)[manifest.columns].sort_values(["setting", "seed"], ignore_index=True)
    # The keys come from the manifest, where a name such as "1" or "NA" is still text.
    labels = pd.DataFrame(manifest.settings, columns=manifest.keys).iloc[runs["setting"]]
    return pd.concat([labels.reset_index(drop=True), runs], axis=1)
