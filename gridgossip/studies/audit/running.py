"""Who does an audit's jobs: this process, or a study's pool of workers."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any, TypeVar
from uuid import uuid4

from gridgossip.analysis.studies.rows import Row
from gridgossip.errors import GridgossipError, InputError
from gridgossip.studies import packing
from gridgossip.studies.audit.rerun import Reruns, prepared, quietly
from gridgossip.studies.pools import Pool, finished
from gridgossip.studies.worker import Task

Made = TypeVar("Made")


class JobRunner:
    def __init__(self, reruns: Reruns, rounds: int, pool: Pool | None) -> None:
        self._reruns, self._pool, self._token = reruns, pool, uuid4().hex
        self._set_up = partial(prepared, rounds)
        self._began_s, self._elsewhere_s, self._elsewhere = time.process_time(), 0.0, 0

    @property
    def cpu_s(self) -> float:
        """Here and on the workers, since the runner began."""
        return time.process_time() - self._began_s + self._elsewhere_s

    @property
    def count(self) -> int:
        """The re-runs so far."""
        return self._reruns.count + self._elsewhere

    def do(self, jobs: Iterable[Callable[[Reruns], Made]], advance: Callable[..., None]) -> Iterator[Made]:
        """What each job makes, in their order. `advance` is told of the re-runs."""
        if self._pool is None:
            self._reruns.on_run = advance
            for job in jobs:
                with quietly():
                    made = job(self._reruns)
                yield made
            return
        early, turn = dict[int, Any](), 0
        for number, row in finished(self._pool, enumerate(map(self._task, jobs))):
            if "made" not in row:
                raise row.get("error") or GridgossipError(f"a worker failed in the audit. {row['reason']}")
            self._elsewhere_s += row["cpu_s"]
            self._elsewhere += row["count"]
            advance(row["count"])
            early[number] = row["made"]
            while turn in early:
                yield early.pop(turn)
                turn += 1

    def _task(self, job: Callable[[Reruns], Any]) -> Task:
        engine: Any = self._reruns.engine
        seed = self._reruns.scenario.seed
        return Task(partial(_on_worker, job), self._packed, seed, engine, None, self._token, self._set_up)

    @cached_property
    def _packed(self) -> bytes:
        return packing.pack(self._reruns.scenario)


def _on_worker(job: Callable[[Reruns], Any], reruns: Reruns) -> Row:
    began = time.process_time()
    try:
        with quietly():
            made = job(reruns)
    except InputError as error:
        return {"error": error}
    return {"made": made, "count": reruns.count, "cpu_s": time.process_time() - began}
