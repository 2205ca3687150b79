"""Reading a study's folder: `sweep.json` says what the runs are, and `runs.csv` has those that are done."""

import json
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, ValidationError

from gridgossip.analysis.studies.rows import TYPES
from gridgossip.analysis.studies.summary import summarize
from gridgossip.errors import InputError
from gridgossip.inputs.schema import blame
from gridgossip.inputs.spreadsheet import unguard
from gridgossip.inputs.text import read_text

FORMAT = 1
MANIFEST, RUNS, SUMMARY = "sweep.json", "runs.csv", "summary.csv"


class Manifest(BaseModel, frozen=True):
    """The content of `sweep.json`."""

    format: int = FORMAT
    """The version of the folder's layout."""
    kind: str
    """The command that wrote it: `sweep`, `weak-points`, or `margin` for one step of a search."""
    version: str
    """The version of gridgossip that made the runs."""
    name: str
    """The scenario's name or path."""
    keys: list[str]
    """The varied keys, which are the first columns."""
    settings: list[list[Any]]
    """Each setting's value of each key."""
    first_seed: int
    """The seeds count up from this one."""
    seeds: int
    """The runs of each setting."""
    engine: str
    """The engine that was asked for."""
    columns: list[str]
    """The columns after the keys."""
    digest: str
    """A hash of every setting's whole scenario, input files and code included."""
    scenario: dict[str, Any]
    """The first setting's scenario, fully resolved."""

    @property
    def total(self) -> int:
        return len(self.settings) * self.seeds

    def place(self, number: int) -> tuple[int, int]:
        """The setting and the seed of a run."""
        return number // self.seeds, self.first_seed + number % self.seeds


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
    """Read the folder of a sweep or of weak points. It may be unfinished, or still being written."""
    manifest, file = read_manifest(Path(folder)), Path(folder) / RUNS
    try:
        content = file.read_bytes()
        runs = _table(content[: content.rfind(b"\n") + 1], manifest)  # without a half-written row
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"cannot read {file}: {error}. Run the sweep again to mend it.") from None
    return SavedSweep(manifest, runs)


def read_manifest(folder: Path) -> Manifest:
    text = read_text(folder / MANIFEST)
    with blame(str(folder / MANIFEST)):
        try:
            data = json.loads(text)
            if (number := data["format"]) == FORMAT:
                return Manifest.model_validate(data)
        except (ValueError, ValidationError, KeyError, TypeError):
            raise InputError(
                "this does not describe a sweep. Restore it, or choose another folder."
            ) from None
        raise InputError(f"this gridgossip reads format {FORMAT}, not {number!r}. Upgrade it.")


def _table(content: bytes, manifest: Manifest) -> pd.DataFrame:
    texts = [name for name in manifest.columns if TYPES.get(name, "str") == "str"]
    floats = [name for name in manifest.columns if TYPES.get(name) == "float"]
    # Python's own parser, as that of pandas 2 can change the last digit.
    converters = dict.fromkeys(texts, unguard) | dict.fromkeys(floats, lambda cell: float(cell or "nan"))
    counts = {name: TYPES[name] for name in manifest.columns if name not in converters}
    runs = pd.read_csv(BytesIO(content), usecols=manifest.columns, dtype=counts, converters=converters)
    runs = runs.astype(dict.fromkeys(floats, float)).sort_values(["setting", "seed"], ignore_index=True)
    # Plain NumPy columns, which every plotting library takes. Counts are floats only if one is missing.
    for name in runs.select_dtypes("Int64"):
        runs[name] = runs[name].astype(float if runs[name].hasnans else int)
    # The keys come from the manifest, where a name such as "1" or "NA" is still text.
    labels = pd.DataFrame(manifest.settings, columns=manifest.keys).iloc[runs["setting"]]
    return pd.concat([labels.reset_index(drop=True), runs], axis=1)
