"""The code and files that runs depend on beyond their scenario, of which a study may not mix versions."""

import hashlib
import os
import site
import sys
import sysconfig
from contextlib import suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

Digests = dict[str, str]
"""A hash of each file's content, by its path."""

_SYSTEM = ("/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share")
_CACHES = (".cache", ".matplotlib", "__pycache__", ".dist-info", ".egg-info", ".nbi", ".nbc")


def is_installed(file: str | Path) -> bool:
    """Whether a file belongs to Python or to an installed library."""
    return os.fspath(file).startswith(_installed())


@cache
def _installed() -> tuple[str, ...]:
    folders = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    return tuple(f"{Path(folder)}{os.sep}" for folder in folders)


@cache
def package_digest(name: str) -> str:
    """A hash of an imported package's Python files. They can change while its version stays."""
    module, digest = sys.modules[name], hashlib.sha256()
    files = [file for folder in getattr(module, "__path__", ()) for file in Path(folder).rglob("*.py")]
    for file in sorted(files or [Path(module.__file__ or "")], key=Path.as_posix):
        with suppress(OSError):
            digest.update(file.read_bytes().replace(b"\r", b""))
    return digest.hexdigest()


def file_digest(path: str) -> str | None:
    """None unless it is a file that can be read."""
    with suppress(OSError):
        if Path(path).is_file():
            with Path(path).open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    return None


class FileWatch:
    """Notes each of the user's files that this process reads or imports from now on. It cannot be undone."""

    def __init__(self) -> None:
        self._written: set[str] = set()
        self._stamps: dict[str, tuple[int, int]] = {}
        self._digests: Digests = {}
        self._skipped = (
            *_installed(),
            *(f"{folder}{os.sep}" for folder in (Path(__file__).parents[1], *_SYSTEM)),
        )
        sys.addaudithook(self._hear)

    def digests(self) -> Digests:
        """All that was read so far, as it was when last read. What the runs write themselves is no input."""
        return {path: digest for path, digest in self._digests.items() if path not in self._written}

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or isinstance(arguments[0], int):
            return
        with suppress(OSError, ValueError):  # the user's own call is to report what is wrong with it
            path, writing = os.fsdecode(arguments[0]), arguments[2] & (os.O_WRONLY | os.O_RDWR)
            file = Path(source_from_cache(path) if path.endswith(".pyc") else path).absolute()
            if not str(file).startswith(self._skipped) and not any(p.endswith(_CACHES) for p in file.parts):
                if writing:
                    self._written.add(str(file))
                elif str(file) not in self._written:
                    self._note(str(file))

    def _note(self, path: str) -> None:
        """Hash a file as it is opened, since it may be edited before the run ends."""
        status = Path(path).stat()
        if self._stamps.get(path) != (stamp := (status.st_mtime_ns, status.st_size)):
            self._stamps[path] = stamp  # first, as to hash the file opens it again
            if digest := file_digest(path):
                self._digests[path] = digest
