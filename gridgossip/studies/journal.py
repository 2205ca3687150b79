"""Writing a study's folder, so that whatever ends the process, no finished run is lost or repeated."""

import csv
import io
import os
import time
from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from gridgossip.analysis.folders import check_folder
from gridgossip.analysis.studies.rows import NO_VERDICT, Row
from gridgossip.analysis.studies.saved import MANIFEST, RUNS, SUMMARY, Manifest, read_manifest
from gridgossip.errors import InputError
from gridgossip.inputs.spreadsheet import guard, write_csv

MARGIN = "margin.json"

_SYNC_S = 1.0
_LONGEST_CELL = 30_000  # characters, which a spreadsheet can still hold
_DIFFERENCES = {
    "kind": "it is from another command",
    "version": "another version of gridgossip made it",
    "keys": "it varies other keys",
    "settings": "it has other values",
    "first_seed": "its seeds start elsewhere",
    "seeds": "it has another number of seeds",
    "engine": "it uses another engine",
    "digest": "its scenario, an input file or the code in it differs",
    "columns": "it has other columns",
}


@contextmanager
def claim(folder: Path, own: str) -> Iterator[None]:
    """Hold a folder that is free, or that has the marker file `own`. The lock dies with the process."""
    check_folder(folder, (), overwrite=True)
    if not (folder / own).exists():
        for name in (MANIFEST, MARGIN, RUNS, SUMMARY, "result.json", "report.html"):
            if (folder / name).exists():
                raise InputError(f"{folder} holds {name} from different work. Choose another folder.")
    lock = FileLock(folder / ".lock")
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"another process is writing {folder}. Wait for it to end, or choose another folder."
            ) from None
    try:
        yield
    finally:
        lock.release()


def save(file: Path, lines: Iterable[bytes]) -> None:
    """Replace a file in one step, so that it is always whole."""
    draft = file.with_name(f".{file.name}.new")
    with _writing(file.parent):
        try:
            with draft.open("wb") as stream:
                stream.writelines(lines)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)


def save_table(file: Path, table: pd.DataFrame) -> None:
    write_csv(table, text := io.StringIO())
    save(file, [text.getvalue().encode()])


class Journal:
    """Appends each run to `runs.csv` as one line. Claim the folder first."""

    def __init__(self, folder: Path, manifest: Manifest, retry: bool) -> None:
        self._folder, self._file, self._manifest = folder, folder / RUNS, manifest
        self._header = _line([*manifest.keys, *manifest.columns])
        self._synced_at = 0.0
        self.done = bytearray(manifest.total)
        """Whether each run has its row."""
        if (folder / MANIFEST).exists():
            self._refuse_another(read_manifest(folder))
        else:
            save(folder / MANIFEST, [manifest.model_dump_json(indent=1).encode(), b"\n"])
        self.tidy(retry)

    def add(self, number: int, row: Row) -> None:
        setting, seed = self._manifest.place(number)
        row = row | {"seed": seed, "setting": setting}
        line = _line([*self._manifest.settings[setting], *map(row.get, self._manifest.columns)])
        # Once closed, the row outlives this process. Only a power cut needs the slower sync.
        with _writing(self._folder), self._file.open("ab") as stream:
            stream.write(line)
            if time.monotonic() >= self._synced_at + _SYNC_S:
                stream.flush()
                os.fsync(stream.fileno())
                self._synced_at = time.monotonic()
        self.done[number] = True

    def tidy(self, retry: bool = False) -> None:
        """Put the rows in order, without a half-written one. With `retry`, forget those with no verdict."""
        with _writing(self._folder):
            self._file.touch()
            with self._file.open("rb") as stream:
                starts = self._index(stream, retry)
        self.done = bytearray(start > 0 for start in starts)
        save(self._file, self._lines_at(starts))
        if not all(self.done):
            (self._folder / SUMMARY).unlink(missing_ok=True)

    def _index(self, stream: io.BufferedReader, retry: bool) -> "array[int]":
        """Where each run's row starts in the file, or 0."""
        starts = array("q", bytes(8 * self._manifest.total))
        if not self._header.startswith(header := stream.readline()):
            raise self._damaged(1)
        position = len(header)
        for count, line in enumerate(stream, start=2):
            if not line.endswith(b"\n"):
                break
            number, status = self._identify(line)
            if number is None and not stream.peek(1):
                break
            if number is None or starts[number]:
                raise self._damaged(count)
            starts[number] = 0 if retry and status in NO_VERDICT else position
            position += len(line)
        return starts

    def _identify(self, line: bytes) -> tuple[int | None, str]:
        manifest = self._manifest
        with suppress(ValueError, csv.Error, IndexError):
            cells = next(csv.reader([line.decode()]))
            row = dict(zip(manifest.columns, cells[len(manifest.keys) :], strict=True))
            setting, seed = int(row["setting"]), int(row["seed"])
            number = setting * manifest.seeds + seed - manifest.first_seed
            own = _line([*manifest.settings[setting], seed]).rstrip()
            if number >= 0 and manifest.place(number) == (setting, seed) and line.startswith(own):
                return number, row["status"]
        return None, ""

    def _lines_at(self, starts: Iterable[int]) -> Iterator[bytes]:
        yield self._header
        with self._file.open("rb") as stream:
            for start in filter(None, starts):
                stream.seek(start)
                yield stream.readline()

    def _refuse_another(self, found: Manifest) -> None:
        for name, difference in _DIFFERENCES.items():
            if getattr(found, name) != getattr(self._manifest, name):
                raise InputError(
                    f"{self._folder} holds a different sweep: {difference}. Repeat its command to resume "
                    "it, or choose another folder."
                )

    def _damaged(self, line: int) -> InputError:
        fix = (
            "Restore the file, or delete it to start again"
            if line == 1
            else "Delete that line to redo its run"
        )
        return InputError(f"{self._file}, line {line}: this is not as the sweep wrote it. {fix}.")


def _line(cells: Iterable[Any]) -> bytes:
    """One row on one line, so that a row is whole if its line is."""
    flat = [
        guard(" ".join(cell.splitlines())[:_LONGEST_CELL]) if isinstance(cell, str) else cell
        for cell in cells
    ]
    csv.writer(text := io.StringIO()).writerow(flat)
    return text.getvalue().encode(errors="replace")


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror}. The runs saved so far are safe. Make room, or mend "
            "that, and the same command resumes."
        ) from None
