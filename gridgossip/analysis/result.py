"""The data of one run's result, and its files."""

import json
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

import pandas as pd

from gridgossip.analysis.folders import CAPTIONS, REPORT, check_folder, figure_files, foreign, write_folder
from gridgossip.analysis.json_data import read_saved
from gridgossip.analysis.leakage import COLUMNS, NUMBERS
from gridgossip.analysis.message_log import MessageTable, ReadOnDemand
from gridgossip.analysis.pictures import Pictures
from gridgossip.analysis.trace import Sample
from gridgossip.errors import InputError
from gridgossip.inputs.schema import blame
from gridgossip.inputs.spreadsheet import unguard, write_csv
from gridgossip.inputs.text import read_text
from gridgossip.protocols.base import Status, numbers_in

FORMAT = 1
# Until 3.1, pandas' default parser could change a float's last digit.
_EXACTLY = (
    {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
)
FILES = ("trace.csv", "agent_errors.csv", "messages.csv", "pictures.json", CAPTIONS, REPORT, "result.json")
"""All that a saved run may hold, besides its figures. A folder that has the last has all of the data."""
_NOT_IN_JSON = ("trace", "message_log", "agent_errors", "pictures")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ResultData:
    """What a run found. docs/guides/results.md explains each attribute."""

    format: int = FORMAT
    version: str
    status: Status
    reason: str
    warnings: list[str] = field(default_factory=list)
    error: float | None
    tolerance: float
    rounds: int
    sim_time_s: float
    cpu_s: float
    engine: str
    convergence: dict[str, Any]
    messages: dict[str, int]
    solution: dict[str, Any]
    reference: dict[str, Any] | None
    units: dict[str, str]
    details: dict[str, Any]
    assumptions: dict[str, Any] = field(default_factory=dict)
    faults: list[dict[str, Any]]
    privacy: dict[str, Any] | None = None
    scenario: dict[str, Any]
    trace: pd.DataFrame
    message_log: ReadOnDemand = ReadOnDemand()  # noqa: RUF009
    agent_errors: pd.DataFrame | None = None
    pictures: Pictures | None = None

    def __repr__(self) -> str:
        return f"<Result {self.status} after {self.rounds:,} rounds: {self.reason}>"

    @property
    def table(self) -> pd.DataFrame:
        """Every number of the solution beside the reference, indexed as `dispatch.G1`."""
        columns = {"solution": self.solution, "reference": self.reference}
        table = pd.DataFrame(
            {name: pd.Series(dict(numbers_in(data)), dtype=float) for name, data in columns.items()}
        )
        order = dict.fromkeys(key for data in columns.values() for key, _ in numbers_in(data))
        return table.loc[list(order)].assign(difference=lambda rows: rows["solution"] - rows["reference"])

    @property
    def privacy_table(self) -> pd.DataFrame:
        """Each estimate of a secret beside the truth, indexed by agent and secret. Empty with no observer."""
        rows = self.privacy["secrets"] if self.privacy else []
        table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=COLUMNS)
        return table.astype(dict.fromkeys(NUMBERS, float)).set_index(["agent", "secret"])

    def to_dict(self) -> dict[str, Any]:
        """Everything but the tables, as strict JSON data."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _NOT_IN_JSON}

    def to_json(self) -> str:
        """The same as `to_dict`, as the text of `result.json`."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def _write(self, folder: Path, overwrite: bool) -> None:
        check_folder(folder, FILES, overwrite)
        log = vars(self)["message_log"]  # as it is held, since it may be too large for memory
        # The user's own file gives way to a new one if they say so, but is never just deleted.
        spared = foreign(folder, ["messages.csv", CAPTIONS] if log is None else [CAPTIONS])
        forced = [name for name in FILES if overwrite and name not in spared]
        with write_folder(folder, (*figure_files(folder), *FILES), forced) as staging:
            (staging / "result.json").write_text(self.to_json() + "\n", encoding="utf-8")
            write_csv(self.trace, staging / "trace.csv")
            if isinstance(log, MessageTable):
                log.write_csv(staging / "messages.csv")
            elif log is not None:
                write_csv(log, staging / "messages.csv")
            if self.pictures and self.agent_errors is not None:
                write_csv(self.agent_errors, staging / "agent_errors.csv")
                self.pictures.write(staging / "pictures.json")

    @classmethod
    def load(cls, folder: str | Path, *, messages: bool = True) -> Self:
        """Read what `save` wrote. `messages=False` leaves out the message log, which can be large."""
        file = Path(folder) / "result.json"
        text = read_text(file)
        with blame(str(file)):
            try:
                data = read_saved(text, FORMAT)
                data["trace"] = _read_series(file.with_name("trace.csv"))
                log = file.with_name("messages.csv")
                if messages and log.exists() and not foreign(file.parent, [log.name]):
                    data["message_log"] = _read_log(log)
                if (pictures := file.with_name("pictures.json")).exists():
                    data["pictures"] = Pictures.read(pictures)
                    data["agent_errors"] = _read_series(file.with_name("agent_errors.csv"))
                return cls(**data)
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, OSError) as error:
                raise InputError(
                    f"this is not a whole saved run ({error}). Run it again with --out."
                ) from None


def _read_series(file: Path) -> pd.DataFrame:
    table = pd.read_csv(file, **_EXACTLY).rename(columns=unguard)
    if (
        table.empty
        or tuple(table.columns[:4]) != Sample._fields[:4]
        or table.select_dtypes(exclude="number").size
    ):
        raise ValueError(f"{file.name} is not a table of numbers over time")
    return table


def _read_log(file: Path) -> pd.DataFrame:
    text_columns = dict.fromkeys(("sender", "receiver", "topic", "payload", "lie"), unguard)
    return pd.read_csv(file, converters=text_columns, **_EXACTLY)
