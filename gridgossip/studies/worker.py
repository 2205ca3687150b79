"""One run at a time in a process of its own, so that a hang or a crash costs that run alone.

The process is a fresh interpreter, as under the spawn start method, but it does not import the user's
main module. So a script needs no `__main__` guard, and a notebook works as it is.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple

from gridgossip.analysis.studies.curves import curve_of
from gridgossip.analysis.studies.rows import CURVE, Row, failure, row_of
from gridgossip.errors import GridgossipError, InputError
from gridgossip.notices import collected
from gridgossip.simulation import Engine, Simulation, declared_figures
from gridgossip.studies.sources import FileWatch

FILES_READ = "files_read"
"""A row's key for the user's files that its worker has read, each with a hash."""
ATTEMPTS = 2
SET_UP_S = 300.0
"""Added to the timeout for a run's set-up, which may have to compile the kernels."""

_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR", "RAYON")
_ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in _THREAD_POOLS} | {"VECLIB_MAXIMUM_THREADS": "1"}


class Task(NamedTuple):
    job: Callable[[Any], Row]
    """What to do with the run once it is set up. It travels by name, and its row may hold anything."""
    packed: bytes
    seed: int
    engine: Engine
    timeout_s: float | None
    study: str
    set_up: Callable[..., Any] = Simulation
    """Makes what the job gets, from the scenario and `engine=`. It travels by name too."""


def run_for_row(simulation: Simulation) -> Row:
    return row_of(simulation.run()) | declared_figures(simulation)


def run_for_curve(simulation: Simulation) -> Row:
    result = simulation.run()
    curve = curve_of(result.trace, result.convergence["round"])
    return row_of(result) | declared_figures(simulation) | {CURVE: curve}


class Worker:
    """The parent's end. One thread calls `run`, and any may call `close`."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False
        self._bound_to: str | None = None
        """The study whose files the process has read. It may hold their content, so it serves no other."""

    def run(self, task: Task) -> Row:
        """The run's row, whatever becomes of it. If the process dies, a new one tries again."""
        if self._process and self._bound_to not in (None, task.study):
            self._process.kill()
            self._stop()
        for _ in range(ATTEMPTS):
            ready = self._process is not None
            try:
                process = self._process or self._start()
                ready = True
                _send(process.stdin, task)
                if task.timeout_s:
                    _receive(process, task.timeout_s + SET_UP_S)
                row: Row = _receive(process, task.timeout_s)
                self._bound_to = task.study if row[FILES_READ] else None
                return row
            except TimeoutError:
                self._stop()
                return failure(f"The run took more than {task.timeout_s:g} s, and was stopped.", "timeout")
            except (EOFError, OSError, pickle.UnpicklingError) as error:
                ending = self._stop() if self._process else str(error)
        if not ready:
            raise InputError(f"a worker cannot start: {ending}. Mend what it printed, or use fewer workers.")
        return failure(f"Its worker died on each of {ATTEMPTS} attempts, with {ending}.")

    def close(self) -> None:
        """End the process now, even in mid-run."""
        with self._lock:
            self._closed = True
            if self._process:
                self._process.kill()

    def release(self) -> None:
        """Free what the process held, once no thread is in `run`."""
        if self._process:
            self._stop()

    def _start(self) -> "subprocess.Popen[bytes]":
        folders = [folder or "." for folder in sys.path if isinstance(folder, str)]  # as imports read it
        path = os.pathsep.join([*folders, str(Path(__file__).parents[2])])
        with self._lock:
            if self._closed:
                raise GridgossipError("the study has ended.")
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": path},
                process_group=0,  # Ctrl-C is for the parent to handle
            )
        _receive(self._process, None)
        return self._process

    def _stop(self) -> str:
        """Say how the process ended."""
        process, self._process = self._process, None
        assert process is not None
        with suppress(subprocess.TimeoutExpired):
            process.wait(1)
        process.kill()
        with suppress(OSError), process:  # closes the pipes
            pass
        code = process.wait()
        return f"exit code {code}" if code >= 0 else f"signal {-code} ({signal.strsignal(-code)})"


def _send(pipe: IO[bytes] | None, message: object) -> None:
    assert pipe is not None
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _receive(process: "subprocess.Popen[bytes]", limit_s: float | None) -> Any:
    assert process.stdout is not None
    if limit_s is None:
        return pickle.load(process.stdout)
    late = threading.Event()

    def give_up() -> None:
        late.set()
        process.kill()

    timer = threading.Timer(limit_s, give_up)
    timer.start()
    try:
        return pickle.load(process.stdout)
    finally:
        timer.cancel()
        timer.join()
        if late.is_set():
            raise TimeoutError


def serve() -> None:
    """The child's end: answer each task with a row, for as long as the parent lives."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The pipes move off the standard streams, so that a protocol can print.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    tasks: queue.SimpleQueue[Task] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(requests))
        finally:
            os._exit(0)  # the parent has gone, so even a run in progress is of no use

    threading.Thread(target=listen, daemon=True).start()
    watch = FileWatch()
    with suppress(BrokenPipeError):
        _send(replies, "ready")
        while True:
            task = tasks.get()
            with collected() as warnings:
                try:
                    try:
                        scenario = replace(pickle.loads(task.packed), seed=task.seed)
                        prepared = task.set_up(scenario, engine=task.engine)
                    finally:
                        if task.timeout_s:
                            _send(replies, "set up")
                    row = task.job(prepared)
                except Exception as error:
                    row = failure(_describe(error))
            _send(replies, {"warnings": " ".join(warnings)} | row | {FILES_READ: watch.digests()})


def _describe(error: Exception) -> str:
    if isinstance(error, GridgossipError):
        return str(error)
    *_, (frame, line) = traceback.walk_tb(error.__traceback__)
    return f"{type(error).__name__}: {error} (in {frame.f_code.co_name}, line {line})"
