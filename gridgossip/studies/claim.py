"""Taking a folder for one study, so that it meets neither another process nor other work."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from gridgossip.analysis.folders import REPORT, check_folder, foreign
from gridgossip.analysis.studies.manifest import MANIFEST, RUNS, SUMMARY
from gridgossip.errors import InputError

MARGIN = "margin.json"

_LOCK, _SOFT_LOCK = ".gridgossip.lock", ".gridgossip.busy"


@contextmanager
def claim(folder: Path, marker: str, outputs: Sequence[str] = ()) -> Iterator[None]:
    """Hold a folder that is free or has the file `marker`, and where no `outputs` are the user's."""
    check_folder(folder, (), overwrite=True)
    taken = foreign(folder, outputs)
    if not (folder / marker).exists():
        results = (MANIFEST, MARGIN, RUNS, SUMMARY, "result.json", REPORT, *outputs)
        taken += [name for name in results if (folder / name).exists()]
    if taken:
        names = list(dict.fromkeys(taken))
        raise InputError(
            f"{folder} holds {', '.join(names)} from different work. Choose another folder with --out, or "
            f"move {'all of these' if names[1:] else 'that file'} away."
        )
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = _lock(folder)
    try:
        yield
    finally:
        lock.release()


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror}. The runs saved so far are safe. Make room, or mend "
            "that, and the same command resumes."
        ) from None


def _lock(folder: Path) -> BaseFileLock:
    """The system's lock dies with the process. Some file systems have none, and there a file stands in."""
    soft = not _has_locks(folder)
    lock = SoftFileLock(folder / _SOFT_LOCK) if soft else FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        stale = f" This file system has no locks: if that process was killed, remove {lock.lock_file}." * soft
        raise InputError(
            f"another process is writing {folder}. Wait for it to end, or choose another folder.{stale}"
        ) from None
    return lock


def _has_locks(folder: Path) -> bool:
    """Ask the system itself, as each version of filelock reports their absence in another way."""
    if sys.platform != "win32":
        import fcntl

        with TemporaryFile(dir=folder) as private:
            try:
                fcntl.flock(private, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True
