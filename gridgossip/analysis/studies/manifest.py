"""`sweep.json`, which says what the runs in a study's folder are."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError, field_serializer, model_validator

from gridgossip.analysis.error_measure import ErrorMeasure
from gridgossip.analysis.json_data import read_saved
from gridgossip.errors import InputError
from gridgossip.inputs.schema import blame
from gridgossip.inputs.text import read_text

FORMAT = 1
MANIFEST, RUNS, SUMMARY = "sweep.json", "runs.csv", "summary.csv"


class Unserved(BaseModel, frozen=True):
    """A protocol that cannot serve one setting of a comparison."""

    labels: list[Any]
    """The protocol, and the setting's value of each varied key."""
    reason: str
    before: int | None
    """The number of the setting that follows its row in the table. None if it gets no row."""


class Terms(BaseModel, frozen=True):
    """On what terms the protocols of a comparison ran."""

    tuned: dict[str, dict[str, Any]]
    """The parameters that tuning chose, by protocol."""
    unserved: list[Unserved]
    warnings: list[str]


class Manifest(BaseModel, frozen=True):
    """The content of `sweep.json`."""

    format: int = FORMAT
    """The version of the folder's layout."""
    kind: str
    """The command that wrote it: `sweep`, `compare` or `weak-points`; for a part, `margin` or `tuning`."""
    version: str
    """The version of gridgossip that made the runs."""
    code: str = ""
    """A hash of its code, which can change within a version."""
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
    terms: Terms | None = None
    """Only a comparison has them."""
    error_measure: ErrorMeasure = ErrorMeasure()
    """It is empty if the settings differ in it, or if the folder is too old to say."""

    @model_validator(mode="before")
    @classmethod
    def _from_older(cls, data: Any) -> Any:
        """An older comparison has the error's unit among its terms."""
        terms = data.get("terms") if isinstance(data, dict) else None
        if isinstance(terms, dict) and "error_unit" in terms:
            return {"error_measure": {"unit": terms["error_unit"]}} | data
        return data

    @field_serializer("error_measure")
    def _by_name(self, measure: ErrorMeasure) -> dict[str, str]:
        return measure._asdict()

    @property
    def total(self) -> int:
        return len(self.settings) * self.seeds

    def place(self, number: int) -> tuple[int, int]:
        """The setting and the seed of a run."""
        return number // self.seeds, self.first_seed + number % self.seeds


def read_manifest(folder: Path) -> Manifest:
    text = read_text(folder / MANIFEST)
    with blame(str(folder / MANIFEST)):
        try:
            return Manifest.model_validate(read_saved(text, FORMAT))
        except InputError:
            raise
        except (ValueError, ValidationError, KeyError, TypeError):
            raise InputError(
                "this does not describe a sweep. Restore it, or choose another folder."
            ) from None
