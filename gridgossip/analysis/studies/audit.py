"""The data of a privacy audit, and its file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import TypeAdapter

from gridgossip.analysis.folders import REPORT, check_folder, figure_files, write_folder
from gridgossip.analysis.json_data import plain, read_saved
from gridgossip.analysis.replay import Replay
from gridgossip.errors import InputError
from gridgossip.inputs.schema import blame
from gridgossip.inputs.text import read_text

FORMAT = 1
AUDIT = "audit.json"

_OF_OTHERS = ("result.json", "sweep.json", "margin.json")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedAudit:
    """Its keys in `audit.json` are its attributes, and can be read as items too."""

    format: int = FORMAT
    version: str

    def __getitem__(self, key: str) -> Any:
        return self.to_dict()[key]

    def to_dict(self) -> dict[str, Any]:
        return {field.name: plain(getattr(self, field.name)) for field in fields(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def _write(self, folder: Path, overwrite: bool) -> None:
        check_audit_folder(folder, overwrite)
        with write_folder(
            folder, (*figure_files(folder), REPORT, AUDIT), (REPORT, AUDIT) * overwrite
        ) as place:
            (place / AUDIT).write_text(self.to_json() + "\n", encoding="utf-8")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AuditData(SavedAudit):
    """docs/guides/audit.md explains each attribute."""

    observer: list[str]
    tap: list[str]
    threshold: float
    runs: int
    rounds: int
    audit_seed: int
    spread: float
    prior: dict[str, list[float]]
    inversion_runs: int
    recovered: int
    excess: int
    secrets: list[dict[str, Any]]
    epsilon: dict[str, Any] | None
    inversion: dict[str, Any] | None
    by_round: dict[str, Any]
    truncated: bool
    opaque_keys: bool
    skipped: list[dict[str, str]]
    features: int
    redrawn: int
    reruns: int
    cpu_s: float
    engine: str
    notes: list[str]
    warnings: list[str]
    graph: Replay
    scenario: dict[str, Any]

    @property
    def table(self) -> pd.DataFrame:
        """The rows of `secrets`, indexed by agent and secret."""
        return pd.DataFrame(self.secrets).astype({"estimate": float}).set_index(["agent", "secret"])

    @property
    def failed(self) -> bool:
        """Whether a claimed epsilon is refuted, or with no claim, whether there is any excess."""
        claimed = self.epsilon is not None and self.epsilon["claimed"] is not None
        return bool(self.epsilon["refuted"] if self.epsilon and claimed else self.excess)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TradeOffData(SavedAudit):
    vary: list[str]
    settings: list[dict[str, Any]]
    """For each audit, the `values` of the varied keys, its whole run's verdict, and what leaked most."""
    audits: Sequence[AuditData]

    @classmethod
    def of(
        cls,
        keys: list[str],
        labels: list[list[Any]],
        verdicts: list[dict[str, Any]],
        audits: Sequence[AuditData],
    ) -> Self:
        settings = [
            {
                "values": values,
                **verdict,
                "secrets": len(audit.secrets),
                "recovered": audit.recovered,
                "excess": audit.excess,
                "variance_ratio": min(row["variance_ratio"] for row in audit.secrets),
                "excess_bits": max(row["excess_bits"] for row in audit.secrets),
                "epsilon_low": audit.epsilon and audit.epsilon["low"],
            }
            for values, verdict, audit in zip(labels, verdicts, audits, strict=True)
        ]
        return cls(version=audits[0].version, vary=keys, settings=settings, audits=audits)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each setting."""
        values = pd.DataFrame([row["values"] for row in self.settings], columns=self.vary)
        return values.join(pd.DataFrame(self.settings).drop(columns="values"))

    @property
    def failed(self) -> bool:
        return any(audit.failed for audit in self.audits)


def check_audit_folder(folder: Path, overwrite: bool) -> None:
    check_folder(folder, (), overwrite)
    for name in filter(lambda name: (folder / name).exists(), _OF_OTHERS):
        raise InputError(f"{folder} holds {name}, whose report an audit would replace. Choose another.")
    check_folder(folder, (REPORT, AUDIT), overwrite)


def load_audit(folder: Path) -> AuditData | TradeOffData:
    """Read what an audit saved."""
    text = read_text(folder / AUDIT)
    with blame(str(folder / AUDIT)):
        try:
            data = read_saved(text, FORMAT)
            kind: Any = TradeOffData if "audits" in data else AuditData
            saved: AuditData | TradeOffData = TypeAdapter(kind).validate_python(data)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError("this is not a whole saved audit. Run it again with --out.") from None
    return saved
