"""The same runs on Dask distributed.

Each thread of a Dask worker hands its tasks to a `Worker` process. A thread could not be stopped when a
run hangs, and would share one interpreter lock with the others.
"""

import pickle
import sys
import threading
import time
from concurrent.futures import CancelledError
from typing import Any
from weakref import WeakSet

from gridgossip import __version__
from gridgossip.analysis.studies.rows import Row, failure
from gridgossip.errors import GridgossipError, InputError
from gridgossip.notices import logger
from gridgossip.studies.sources import package_digest
from gridgossip.studies.worker import Task, Worker

_CONNECT_S = 10
_RECOUNT_S = 5.0
_BACKLOG = 64  # tasks beyond the workers' needs, for those that join

_here = threading.local()


class ClusterPool:
    """Runs tasks through a scheduler's address, a cluster object or a client."""

    def __init__(self, scheduler: Any) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                'a scheduler needs Dask. Install it: pip install "gridgossip[cluster]".'
            ) from None
        self._borrowed = isinstance(scheduler, Client)
        if not (self._borrowed or hasattr(scheduler, "scheduler_address") or str(scheduler).strip()):
            raise InputError("the scheduler's address is empty. Give one such as tcp://127.0.0.1:8786.")
        try:
            self._client: Any = (
                scheduler if self._borrowed else Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"cannot reach a scheduler at {scheduler}: {error}. "
                "Give the address that `dask scheduler` printed."
            ) from None
        self._futures: WeakSet[Any] = WeakSet()
        self._threads, self._recount_at = 0, 0.0

    def capacity(self) -> int:
        if time.monotonic() >= self._recount_at:
            try:
                self._threads = sum(self._client.nthreads().values())
            except Exception as error:  # a client in mid-reconnection raises many kinds
                raise _lost(error) from None
            self._recount_at = time.monotonic() + _RECOUNT_S
            if not self._threads:
                logger.warning("The scheduler has no workers. Waiting for one to join.")
        return 4 * self._threads + _BACKLOG

    def submit(self, task: Task) -> Any:
        try:
            future = self._client.submit(run_task, _software(), pickle.dumps(task), pure=False)
        except Exception as error:
            raise _lost(error) from None
        self._futures.add(future)
        return future

    def row(self, future: Any) -> Row:
        from distributed import KilledWorker

        try:
            row: Row = future.result()
        except KilledWorker as error:
            return failure(f"Its Dask worker died on each of {error.allowed_failures + 1} attempts.")
        except (CancelledError, OSError) as error:
            raise _lost(error) from None
        except GridgossipError:
            raise
        except Exception as error:  # a run's own errors come back as rows
            raise InputError(
                f"the cluster cannot run a task ({error!s:.200}). Install gridgossip {__version__} "
                "for the scheduler and every worker."
            ) from None
        return row

    def close(self) -> None:
        if not self._borrowed:
            self._client.close()
        elif self._client.status == "running":
            self._client.cancel(list(self._futures))


def run_task(software: str, task: bytes) -> Row:
    """Called in a Dask worker's thread. The task stays packed until it is known to mean the same here."""
    if software != _software():
        raise InputError(f"a worker has {_software()}. Install the same as here: {software}.")
    if not hasattr(_here, "worker"):
        _here.worker = Worker()
    row: Row = _here.worker.run(pickle.loads(task))
    return row


def _software() -> str:
    """The user's code travels as bytecode, which holds for one version of Python only."""
    python = "{}.{}".format(*sys.version_info)
    return f"gridgossip {__version__} (code {package_digest('gridgossip')[:8]}) on Python {python}"


def _lost(error: BaseException) -> GridgossipError:
    return GridgossipError(
        f"lost the scheduler ({type(error).__name__}). Once it is back, the same command resumes."
    )
