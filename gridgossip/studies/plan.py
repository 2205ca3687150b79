"""The runs of a study: settings, each checked and packed, times seeds."""

import hashlib
import json
import math
import re
import time
import weakref
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

from gridgossip import __version__
from gridgossip.analysis.studies.rows import PRIVACY, TYPES
from gridgossip.analysis.studies.saved import Manifest
from gridgossip.errors import InputError, Interrupted
from gridgossip.inputs.durations import parse_seconds
from gridgossip.inputs.schema import blame
from gridgossip.notices import logger
from gridgossip.scenarios.loading import FAULTS, Source, full_key, load_scenario
from gridgossip.scenarios.scenario import Scenario
from gridgossip.simulation import Simulation
from gridgossip.studies import packing
from gridgossip.studies.worker import Task

MAX_RUNS = 10_000_000

_IN_MEMORY = 2**24  # bytes of packed scenarios; more wait in a temporary file
_LONGEST_TIMEOUT_S = 1e6
_LOG_S = 10.0


@dataclass(frozen=True)
class Study:
    """What all the runs of a study share."""

    source: Source
    overrides: Mapping[str, Any]
    seeds: int
    engine: str
    timeout: float | str | None

    def __post_init__(self) -> None:
        if not isinstance(self.seeds, Integral) or not 1 <= self.seeds <= MAX_RUNS:
            raise InputError(f"seeds: {self.seeds!r:.60} is not a count. Give from 1 to {MAX_RUNS:,}.")
        if self.timeout_s is not None and not 0 < self.timeout_s <= _LONGEST_TIMEOUT_S:
            raise InputError(f"timeout: {self.timeout} is out of range. Give a time such as 30s, or none.")

    @property
    def timeout_s(self) -> float | None:
        with blame("timeout"):
            return None if self.timeout is None else parse_seconds(self.timeout)

    def check_keys(self, keys: Iterable[str]) -> None:
        """Refuse a varied key that would hide another setting. Faults add up, so they may be both."""
        taken = set(map(full_key, self.overrides))
        for key in keys:
            if key == "seed":
                raise InputError(
                    "every setting gets the same seeds. Give --seeds N, and the first as --seed."
                )
            if full_key(key) in taken and key not in FAULTS:
                raise InputError(f"{key} is varied, and also set or varied again. Remove one of the two.")
            taken.add(full_key(key))

    def scenario(self, changes: Mapping[str, Any]) -> Scenario:
        """The scenario as `run` would load it with these changes."""
        merged = dict(self.overrides)
        for key, value in changes.items():
            merged[key] = [*_listed(merged.pop(key, [])), *_listed(value)] if key in FAULTS else value
        return load_scenario(self.source, **merged)


class Setting(NamedTuple):
    labels: list[Any]
    """Its cell under each key."""
    scenario: Scenario


class Plan:
    """Checks every setting by setting up its first run. That also compiles the kernels, once for all workers.

    Run number k is seed k % seeds of setting k // seeds.
    """

    def __init__(self, kind: str, study: Study, keys: list[str], settings: Iterable[Setting]) -> None:
        self._study, self._timeout_s = study, study.timeout_s
        self._packed = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._packed.close)
        self._ends = [0]
        labelled: dict[str, list[Any]] = {}
        whole, first, private = hashlib.sha256(), None, False
        due = time.monotonic() + _LOG_S
        for labels, scenario in settings:
            with blame(f"at {describe(keys, labels)}" if keys else "scenario"):
                if json.dumps(labels) in labelled:
                    raise InputError("this setting comes twice. Remove the repeated value.")
                if (len(labelled) + 1) * study.seeds > MAX_RUNS:
                    raise InputError(f"the study passes the limit of {MAX_RUNS:,} runs. Split it.")
                self._check(scenario)
                self._keep(packing.pack(scenario))
            labelled[json.dumps(labels)] = labels
            whole.update(packing.digest(scenario).encode())
            first = first or scenario
            if time.monotonic() >= due:
                logger.info(f"Checked setting {len(labelled):,}.")
                due = time.monotonic() + _LOG_S
            private |= scenario.privacy.observed or scenario.privacy.defence != "none"
        assert first is not None
        self.manifest = Manifest(
            kind=kind,
            version=__version__,
            name=first.name,
            keys=keys,
            settings=list(labelled.values()),
            first_seed=first.seed,
            seeds=int(study.seeds),
            engine=study.engine,
            columns=[name for name in TYPES if private or name not in PRIVACY],
            digest=whole.hexdigest(),
            scenario=first.to_dict(),
        )

    def task(self, number: int) -> Task:
        setting, seed = self.manifest.place(number)
        self._packed.seek(self._ends[setting])
        packed = self._packed.read(self._ends[setting + 1] - self._ends[setting])
        return Task(packed, seed, self._study.engine, self._timeout_s)

    def _check(self, scenario: Scenario) -> None:
        try:
            Simulation(scenario, engine=self._study.engine)  # type: ignore[arg-type]
        except InputError:
            raise
        except Interrupted:
            raise KeyboardInterrupt from None  # its result is not the study's
        except Exception:  # not the input's fault, so its runs record it and the others go on
            return

    def _keep(self, packed: bytes) -> None:
        try:
            self._ends.append(self._ends[-1] + self._packed.write(packed))
            self._packed.flush()
        except OSError as error:
            raise InputError(f"cannot write a temporary file: {error.strerror}. Make room for it.") from None


def describe(keys: Iterable[str], labels: Iterable[Any]) -> str:
    return ", ".join(f"{key}={label}" for key, label in zip(keys, labels, strict=True))


def number_at(scenario: Scenario, key: str) -> float | None:
    """The finite number that a scenario holds under a key, in its plain unit. None if it is not one."""
    found: Any = scenario
    for part in (part.strip('"') for part in re.findall(r'"[^"]*"|[^.]+', full_key(key))):
        if hasattr(found, "model_dump"):
            found = found.model_dump(by_alias=True)
        if isinstance(found, list | tuple):
            names = {row["name"]: row for row in found if isinstance(row, dict) and "name" in row}
            found = {str(k): row for k, row in enumerate(found, start=1)} | names
        found = (
            {str(k): v for k, v in found.items()}.get(part)
            if isinstance(found, dict)
            else getattr(found, part, None)
        )
    is_number = isinstance(found, int | float) and not isinstance(found, bool) and math.isfinite(found)
    return found if is_number else None


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
