"""Numba's cache on disk, with a checksum: left alone, it would load damaged machine code or fail on it."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any


class Entry:
    """The files of one compiled function. They count only once they are sealed."""

    def __init__(self, dispatcher: Any) -> None:
        """Raises `RuntimeError` if there is nowhere to keep a cache."""
        dispatcher.enable_caching()
        self._dispatcher = dispatcher
        self._folder, self._name = Path(dispatcher.stats.cache_path), dispatcher.py_func.__qualname__
        self._seal = self._folder / f"{self._name}.sha256"
        with suppress(OSError):
            if self._seal.read_bytes() == self._checksum():
                return
        for file in self._files():
            file.unlink(missing_ok=True)

    def seal(self) -> None:
        if self._dispatcher.stats.cache_misses:
            with suppress(OSError):
                self._seal.write_bytes(self._checksum())

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob(f"*.{self._name}-*.nb[ci]"))

    def _checksum(self) -> bytes:
        return hashlib.sha256(b"".join(file.read_bytes() for file in self._files())).hexdigest().encode()
