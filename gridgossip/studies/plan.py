"""The runs of a study: settings, each packed for the workers, times seeds."""

import hashlib
import json
import time
import weakref
from collections.abc import Iterable
from tempfile import SpooledTemporaryFile

from gridgossip import __version__
from gridgossip.analysis.error_measure import ErrorMeasure
from gridgossip.analysis.studies.changes import CHANGES
from gridgossip.analysis.studies.manifest import Manifest
from gridgossip.analysis.studies.rows import CURVE, HARM, PRIVACY, TYPES
from gridgossip.errors import InputError
from gridgossip.inputs.schema import blame
from gridgossip.notices import logger
from gridgossip.studies import packing
from gridgossip.studies.combinations import describe
from gridgossip.studies.sources import package_digest
from gridgossip.studies.study import Setting, Study
from gridgossip.studies.worker import Task, run_for_curve, run_for_row

_IN_MEMORY = 2**24  # bytes of packed scenarios; more wait in a temporary file
_LOG_S = 10.0


class Plan:
    """Run number k is seed k % seeds of setting k // seeds.

    `seeds` is the study's unless given. The runs of the first `curves` seeds keep their error's curve.
    """

    def __init__(
        self,
        kind: str,
        study: Study,
        keys: list[str],
        settings: Iterable[Setting],
        seeds: int = 0,
        curves: int = 0,
    ) -> None:
        self.study, self._curves = study, curves
        self._packed = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._packed.close)
        self._ends, self._engines = [0], []
        labelled, measures, declared = {}, set[ErrorMeasure](), set[str]()
        whole, first, private = hashlib.sha256(), None, False
        due = time.monotonic() + _LOG_S
        for labels, scenario, engine, measure, columns in settings:
            with blame(f"at {describe(keys, labels)}" if keys else "scenario"):
                if json.dumps(labels) in labelled:
                    raise InputError("this setting comes twice. Remove the repeated value.")
                self._keep(packing.pack(scenario))
            labelled[json.dumps(labels)] = labels
            self._engines.append(engine)
            whole.update(f"{packing.digest(scenario)}{engine}".encode())
            first = first or scenario
            if time.monotonic() >= due:
                logger.info(f"Checked setting {len(labelled):,}.")
                due = time.monotonic() + _LOG_S
            private |= scenario.privacy.observed or scenario.privacy.defence != "none"
            declared.update(columns)
            measures.update([measure] if measure else [])
        assert first is not None
        unwanted = {
            *keys,
            *({*CHANGES, *HARM} - declared),
            *(() if private else PRIVACY),
            *(() if curves else [CURVE]),
        }
        self.manifest = Manifest(
            kind=kind,
            version=__version__,
            code=package_digest("gridgossip"),
            name=first.name,
            keys=keys,
            settings=list(labelled.values()),
            first_seed=first.seed,
            seeds=seeds or study.seeds,
            engine=study.engine,
            columns=[name for name in TYPES if name not in unwanted],
            digest=whole.hexdigest(),
            scenario=first.to_dict(),
            error_measure=measures.pop() if len(measures) == 1 else ErrorMeasure(),
        )

    def task(self, number: int) -> Task:
        setting, seed = self.manifest.place(number)
        self._packed.seek(self._ends[setting])
        packed = self._packed.read(self._ends[setting + 1] - self._ends[setting])
        job = run_for_curve if number % self.manifest.seeds < self._curves else run_for_row
        return Task(job, packed, seed, self._engines[setting], self.study.timeout_s, self.study.token)

    def _keep(self, packed: bytes) -> None:
        try:
            self._ends.append(self._ends[-1] + self._packed.write(packed))
            self._packed.flush()
        except OSError as error:
            raise InputError(f"cannot write a temporary file: {error.strerror}. Make room for it.") from None
