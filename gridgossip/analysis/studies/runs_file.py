"""`runs.csv`: a line for each run, as we write it, or as a spreadsheet or an editor saved it again."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from gridgossip.analysis.studies.manifest import Manifest
from gridgossip.analysis.studies.rows import STATUSES, TYPES, Row
from gridgossip.errors import InputError
from gridgossip.inputs.spreadsheet import guard, unguard

_LONGEST_CELL = 30_000  # characters, which a spreadsheet can still hold
_DELIMITERS = ",;\t"
_GROUPED = re.compile(r"\d{1,3}[.,]\d{3}")  # a thousand, or one with three decimals


def header_of(manifest: Manifest) -> bytes:
    return _line([*manifest.keys, *manifest.columns])


def line_of(manifest: Manifest, number: int, row: Row) -> bytes:
    setting, seed = manifest.place(number)
    row = row | {"seed": seed, "setting": setting}
    cells = {name: row.get(name) for name in manifest.columns}
    cells |= {name: float(x) for name, x in cells.items() if x is not None and TYPES.get(name) == "float"}
    return _line([*manifest.settings[setting], *cells.values()])


class RunsFile:
    """Yields each whole row with its run's number. A row is known by its `setting` and its `seed`."""

    def __init__(self, file: Path, manifest: Manifest) -> None:
        self._file, self._manifest = file, manifest
        self.added: list[str] = []
        """The columns that are not ours, once the rows are read."""
        self.line = ""
        """The text of the latest row."""

    def __iter__(self) -> Iterator[tuple[int, Row]]:
        with self._file.open("rb") as stream:
            wide = stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        encoding = "utf-16" if wide else "utf-8-sig"
        with self._file.open(
            encoding=encoding, errors="replace" if wide else "surrogateescape", newline=""
        ) as text:
            yield from self._rows(enumerate(map(_decoded, text), start=1))

    def _rows(self, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, Row]]:
        own_header, (count, header) = header_of(self._manifest).decode(), next(lines, (1, ""))
        if header.startswith("sep="):
            count, header = next(lines, (1, ""))
        if (
            header != own_header
            and own_header.startswith(header)
            and self._file.stat().st_size < len(own_header.encode())
        ):
            return  # it was cut short
        delimiter, headings = self._headings(header, count)
        seen, unreadable = bytearray(self._manifest.total), None
        for count, self.line in lines:
            if not self.line.strip(f'{_DELIMITERS}" \r\n\x1a'):
                continue
            if unreadable:
                raise unreadable
            # Only a file that we append to can end in half a row.
            if header == own_header and not self.line.endswith("\n"):
                return
            try:
                number, row = self._row(dict(zip(headings, _cells(self.line, delimiter), strict=True)))
            except (ValueError, ArithmeticError) as error:
                cause = error if isinstance(error, InputError) else "it has the wrong number of cells"
                unreadable = self._damaged(count, f"{cause}. Put the line back as it was")
                if header != own_header:
                    raise unreadable from None
                continue  # a power cut can leave anything in the last line
            if seen[number]:
                raise self._damaged(count, "an earlier line has the same run. Keep one of the two")
            seen[number] = True
            yield number, row

    def _headings(self, header: str, count: int) -> tuple[str, list[str]]:
        for delimiter in _DELIMITERS:
            headings = [unguard(cell.strip()) for cell in _cells(header, delimiter)]
            if {*self._manifest.columns} <= {*headings}:
                own = {*self._manifest.keys, *self._manifest.columns}
                self.added = [heading for heading in headings if heading not in own]
                return delimiter, headings
        wanted = ", ".join(self._manifest.columns)
        raise self._damaged(count, f"it lacks one of the columns {wanted}. Put that back")

    def _row(self, cells: dict[str, str]) -> tuple[int, Row]:
        manifest = self._manifest
        row = {name: _value(name, cells[name]) for name in manifest.columns}
        setting, seed = row["setting"], row["seed"]
        if setting not in range(len(manifest.settings)) or seed is None:
            raise InputError("its setting or its seed is none of this study's")
        if not 0 <= seed - manifest.first_seed < manifest.seeds or row["status"] not in STATUSES:
            raise InputError("its seed or its status is none of this study's")
        for key, label in zip(manifest.keys, manifest.settings[setting], strict=True):
            if _contradicts(cells.get(key, ""), label):
                raise InputError(f"its {key} is {cells[key]}, but that of setting {setting} is {label}")
        return setting * manifest.seeds + seed - manifest.first_seed, row

    def _damaged(self, line: int, cause_and_fix: str) -> InputError:
        return InputError(f"{self._file}, line {line}: the file was edited or damaged: {cause_and_fix}.")


def _line(cells: Iterable[Any]) -> bytes:
    """One row on one line, so that a row is whole if its line is."""
    flat = [
        guard(" ".join(cell.splitlines())[:_LONGEST_CELL]) if isinstance(cell, str) else cell
        for cell in cells
    ]
    csv.writer(text := io.StringIO()).writerow(flat)
    return text.getvalue().encode(errors="replace")


def _decoded(line: str) -> str:
    """A spreadsheet on Windows writes its code page unless told otherwise."""
    if line.isascii() or not re.search("[\udc80-\udcff]", line):
        return line
    return line.encode(errors="surrogateescape").decode("cp1252", "replace")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter))
    except csv.Error:
        return []


def _value(name: str, cell: str) -> Any:
    if (kind := TYPES.get(name, "str")) == "str":
        return unguard(cell)
    if not (cell := cell.strip()):
        return None
    if kind != "float" and cell.isdecimal():
        return int(cell)
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        raise InputError(f"its {name} is {cell!r:.40}, which is no plain number") from None
    if kind != "float" and (not number.is_integer() or _GROUPED.fullmatch(cell)):
        raise InputError(f"its {name} is {cell!r:.40}, which is no plain count")
    return number if kind == "float" else int(number)


def _contradicts(cell: str, label: Any) -> bool:
    """Only a number can: a spreadsheet rounds it, but turns a name such as 1-2 into anything."""
    try:
        return not isinstance(label, str) and not math.isclose(
            float(cell.replace(",", ".")), label, rel_tol=0.01
        )
    except ValueError:
        return False
