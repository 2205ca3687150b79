"""Writing a study's folder, so that whatever ends the process, no finished run is lost or repeated."""

import json
import os
import shutil
import time
from array import array
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import pandas as pd

from gridgossip.analysis.folders import write_folder
from gridgossip.analysis.studies.manifest import FORMAT, MANIFEST, RUNS, SUMMARY, Manifest, read_manifest
from gridgossip.analysis.studies.rows import NO_VERDICT, Row
from gridgossip.analysis.studies.runs_file import RunsFile, header_of, line_of
from gridgossip.errors import InputError
from gridgossip.inputs.spreadsheet import write_csv
from gridgossip.notices import logger
from gridgossip.studies.claim import writing
from gridgossip.studies.sources import Digests, file_digest
from gridgossip.studies.worker import FILES_READ

SOURCES = "sources.json"

_SYNC_S = 1.0
_NOUNS = {"compare": "comparison", "tuning": "comparison", "margin": "margin", "weak-points": "ranking"}
_DIFFERENCES = {
    "kind": "it is from another command",
    "version": "another version of gridgossip made it",
    "code": "gridgossip's own code has changed since",
    "keys": "it varies other keys",
    "settings": "it has other values",
    "first_seed": "its seeds start elsewhere",
    "seeds": "it has another number of seeds",
    "engine": "it uses another engine",
    "digest": "its scenario, an input file or the code in it differs",
    "columns": "it has other columns",
}


def save(folder: Path, files: Mapping[str, pd.DataFrame | str | dict[str, Any] | None]) -> None:
    """Write tables, texts and JSON data, each whole or not at all. None removes a file of ours."""
    with write_folder(folder, list(files)) as staging:
        for name, content in files.items():
            if isinstance(content, pd.DataFrame):
                write_csv(content, staging / name)
            elif content is not None:
                text = content if isinstance(content, str) else json.dumps(content, indent=2) + "\n"
                (staging / name).write_text(text, encoding="utf-8", errors="replace")


class Journal:
    """Appends each run to `runs.csv` as one line. Claim the folder first."""

    def __init__(self, folder: Path, manifest: Manifest, retry: bool) -> None:
        self._folder, self._file, self._manifest = folder, folder / RUNS, manifest
        self._synced_at = 0.0
        self.done = bytearray(manifest.total)
        """Whether each run has its row."""
        if (folder / MANIFEST).exists():
            self._refuse_another(read_manifest(folder))
        else:
            save(folder, {MANIFEST: manifest.model_dump_json(indent=1) + "\n"})
        self._sources = self._read_sources()
        self._refuse_changed({path: new for path in self._sources if (new := file_digest(path))})
        self.tidy(retry)

    def add(self, number: int, row: Row) -> None:
        if not (read := row.get(FILES_READ, {})).items() <= self._sources.items():
            self._refuse_changed(read)
            self._sources |= read
            place = str(self._folder.absolute())
            save(self._folder, {SOURCES: {"format": FORMAT, "folder": place, "files": self._sources}})
        # Once closed, the row outlives this process. Only a power cut needs the slower sync.
        with writing(self._folder), self._file.open("ab") as stream:
            stream.write(line_of(self._manifest, number, row))
            if time.monotonic() >= self._synced_at + _SYNC_S:
                stream.flush()
                os.fsync(stream.fileno())
                self._synced_at = time.monotonic()
        self.done[number] = True

    def tidy(self, retry: bool = False) -> None:
        """Put the whole rows in order, and in our own form. With `retry`, forget those with no verdict."""
        manifest, rows = self._manifest, RunsFile(self._file, self._manifest)
        starts, saved_again = array("q", [-1]) * manifest.total, False
        with writing(self._folder), TemporaryFile(dir=self._folder) as unsorted:
            self._file.touch()
            for number, row in rows:
                line = line_of(manifest, number, row)
                saved_again |= line.decode().rstrip() != rows.line.rstrip()
                if not (retry and row["status"] in NO_VERDICT):
                    starts[number] = unsorted.tell()
                    unsorted.write(line)
            if saved_again:
                self._note_saved_again(rows.added)

            def in_order() -> Iterable[bytes]:
                yield header_of(manifest)
                for start in starts:
                    if start >= 0:
                        unsorted.seek(start)
                        yield unsorted.readline()

            self._replace(in_order())
        self.done = bytearray(start >= 0 for start in starts)
        if not all(self.done) and (self._folder / SUMMARY).exists():
            save(self._folder, {SUMMARY: None})

    def _replace(self, lines: Iterable[bytes]) -> None:
        """Replace the file in one step, so that it is always whole."""
        draft = self._file.with_name(f".{RUNS}.new")
        try:
            with draft.open("wb") as stream:
                stream.writelines(lines)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(self._file)
        finally:
            draft.unlink(missing_ok=True)

    def _note_saved_again(self, added: list[str]) -> None:
        said = f"Another program has saved {self._file} again. Its figures have the digits which that kept."
        if added:
            names = (self._folder / f"runs-edited-{k}.csv" for k in count(1))
            shutil.copyfile(self._file, copy := next(name for name in names if not os.path.lexists(name)))
            said += f" Your own columns are kept in {copy}."
        logger.warning(said)

    def _read_sources(self) -> Digests:
        """The files that the runs so far have read. Those that moved along with the folder are followed."""
        if not (file := self._folder / SOURCES).exists():
            return {}
        try:
            data = json.loads(file.read_bytes())
            return {_followed(path, data["folder"], self._folder): old for path, old in data["files"].items()}
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            raise InputError(f"{file} is damaged. Restore it, or choose another folder.") from None

    def _refuse_changed(self, digests: Digests) -> None:
        for path, digest in digests.items():
            if self._sources.get(path, digest) != digest:
                raise InputError(
                    f"{self._folder} holds a different {_NOUNS.get(self._manifest.kind, 'sweep')}: its runs "
                    f"read {path}, which has changed since. Restore that file to resume it, or choose "
                    "another folder with --out."
                )

    def _refuse_another(self, found: Manifest) -> None:
        for name, difference in _DIFFERENCES.items():
            if getattr(found, name) != getattr(self._manifest, name):
                raise InputError(
                    f"{self._folder} holds a different {_NOUNS.get(found.kind, 'sweep')}: {difference}. "
                    "Choose another folder with --out, or move this one away. It can only be resumed with "
                    "the command, the files and the gridgossip that began it."
                )


def _followed(path: str, old: str, new: Path) -> str:
    try:
        moved = os.path.normpath(new.absolute() / os.path.relpath(path, old))
    except ValueError:  # on another drive
        return path
    return moved if Path(old) != new.absolute() and Path(moved).exists() else path
