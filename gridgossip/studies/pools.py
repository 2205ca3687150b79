"""Where the runs take place: by default, in worker processes on this machine."""

import os
import queue
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing
from typing import Any, Protocol

from gridgossip.analysis.studies.rows import Row
from gridgossip.errors import InputError
from gridgossip.studies.worker import Task, Worker

MAX_WORKERS = 1024


class Pool(Protocol):
    def capacity(self) -> int:
        """How many tasks to keep submitted, so that no worker waits."""

    def submit(self, task: Task) -> Any:
        """Start a task, and return a future that has `add_done_callback`."""

    def row(self, future: Any) -> Row:
        """The row of a future that is done."""

    def close(self) -> None: ...


def open_pool(workers: int | None, scheduler: Any) -> AbstractContextManager[Pool]:
    if scheduler is None:
        return closing(LocalPool(workers))
    if workers is not None:
        raise InputError("--workers is for this machine, and --scheduler for a cluster. Give one of them.")
    from gridgossip.studies.cluster import ClusterPool

    return closing(ClusterPool(scheduler))


def finished(pool: Pool, tasks: Iterable[tuple[int, Task]]) -> Iterator[tuple[int, Row]]:
    """Each task's number and row, as it finishes. Only a few tasks exist at a time."""
    waiting, running = iter(tasks), dict[Any, int]()
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    while True:
        while len(running) < pool.capacity() and (numbered := next(waiting, None)):
            future = pool.submit(numbered[1])
            running[future] = numbered[0]
            future.add_done_callback(done.put)
        if not running:
            return
        try:
            future = done.get(timeout=1)  # on Windows, Ctrl-C cannot end a wait that has no limit
        except queue.Empty:
            continue
        yield running.pop(future), pool.row(future)


class LocalPool:
    """A thread waits on each worker. A worker starts when it is first needed."""

    def __init__(self, size: int | None) -> None:
        if size is None:
            size = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        if not isinstance(size, int) or not 1 <= size <= MAX_WORKERS:
            raise InputError(
                f"workers: {size!r} is out of range. Give a whole number from 1 to {MAX_WORKERS:,}."
            )
        self._workers = [Worker() for _ in range(size)]
        self._idle = list(self._workers)
        self._threads = ThreadPoolExecutor(size)

    def capacity(self) -> int:
        return 2 * len(self._workers)

    def submit(self, task: Task) -> Future[Row]:
        return self._threads.submit(self._run, task)

    def row(self, future: Future[Row]) -> Row:
        return future.result()

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.release()

    def _run(self, task: Task) -> Row:
        worker = self._idle.pop()
        try:
            return worker.run(task)
        finally:
            self._idle.append(worker)
