"""Excel workbooks. A sheet is read only when asked for, and only its cells with values are kept."""

import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from gridgossip.errors import InputError
from gridgossip.inputs.tables.sheet import Quantity, Sheet, check_size, tidy_rows
from gridgossip.inputs.tables.units import is_known_unit
from gridgossip.inputs.text import MAX_FILE_BYTES, read_bytes

_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_MERGED_DOWN = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]{1,3})(\d+):\1(\d+)["']""")
# In a number format: quoted text, an escaped sign, then what shows nothing (padding, colours, locales).
_NOT_A_CODE = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')


class _Uncalculated:
    """A formula that was saved with no result. It must not pass for an empty cell."""

    def __str__(self) -> str:
        return "a formula with no result (open and save the workbook)"


class Workbook:
    """The visible sheets of an xlsx file."""

    def __init__(self, path: str | Path) -> None:
        self._path, self._content = path, read_bytes(path)
        with self._reading():
            self._archive = zipfile.ZipFile(io.BytesIO(self._content))
            if sum(entry.file_size for entry in self._archive.infolist()) > MAX_FILE_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_FILE_BYTES // 2**20} MiB")
            self._results = self._load(results=True)
        self.names = [page.title for page in self._results.worksheets if page.sheet_state == "visible"]

    def head(self, name: str, rows: int) -> Sheet:
        """Return a sheet's first rows, to tell what it holds."""
        with self._reading():
            return self._sheet(name, dict(islice(_values(self._results[name]), rows)))

    def sheet(self, name: str) -> Sheet:
        from openpyxl.utils import column_index_from_string

        with self._reading():
            page = self._results[name]
            rows = dict(_values(page))
            # openpyxl's streaming reader tells neither of merged cells nor of formulas beside their results.
            xml = self._archive.read(page._worksheet_path)
            if _FORMULA.search(xml):
                for (number, results), (_, formulas) in zip(
                    _cells(page), _cells(self._load(results=False)[name]), strict=True
                ):
                    for position, (result, formula) in enumerate(zip(results, formulas, strict=True)):
                        if result.value is None and formula.data_type == "f" and result.data_type != "str":
                            rows.setdefault(number, {})[position] = _Uncalculated()
            # A cell merged down a column applies to each row that it spans.
            for letters, top, bottom in _MERGED_DOWN.findall(xml):
                position = column_index_from_string(letters.decode()) - 1
                if (value := rows.get(int(top), {}).get(position)) is not None:
                    for number in range(int(top), min(int(bottom), max(rows)) + 1):
                        rows.get(number, {})[position] = value
        return self._sheet(name, rows)

    def _sheet(self, name: str, rows: dict[int, dict[int, object]]) -> Sheet:
        origin = f"{self._path}, sheet {name!r}"
        width = max(map(max, rows.values()), default=-1) + 1
        check_size(origin, len(rows) * width)
        return Sheet(origin, tidy_rows(origin, ((n, map(rows[n].get, range(width))) for n in sorted(rows))))

    def _load(self, results: bool) -> Any:
        import openpyxl

        return openpyxl.load_workbook(io.BytesIO(self._content), read_only=True, data_only=results)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles and charts, which we do not read
                yield
        except InputError:
            raise
        except Exception as error:  # the zip, XML and openpyxl layers each fail in their own way
            raise InputError(
                f"cannot read the workbook {self._path}: {error}. Save the table as xlsx or CSV."
            ) from None


def _cells(page: Any) -> Iterator[tuple[int, Any]]:
    page.reset_dimensions()  # the stated size counts formatted cells, and some programs state it wrongly
    return ((number, row) for number, row in enumerate(page.iter_rows(), start=1) if row)


def _values(page: Any) -> Iterator[tuple[int, dict[int, object]]]:
    count = 0
    for number, row in _cells(page):
        if values := {k: _shown(cell) for k, cell in enumerate(row) if cell.value is not None}:
            check_size(f"the sheet {page.title!r}", count := count + len(values))
            yield number, values


def _shown(cell: Any) -> object:
    """Keep the unit that the user sees, or 10% under "loss (%)" would be scaled twice."""
    if isinstance(cell.value, str):
        return unicodedata.normalize("NFC", cell.value)  # as for text files
    if cell.data_type != "n" or not (shown := _unit_of(cell.number_format)):
        return cell.value
    unit, digits = shown
    return Quantity(float(Decimal(str(cell.value)).scaleb(digits)), unit)


@lru_cache(maxsize=256)
def _unit_of(number_format: str) -> tuple[str, int] | None:
    """Return the unit that a number format shows, and by how many digits it moves the decimal mark."""
    if "%" in _NOT_A_CODE.sub("", number_format):
        return "%", 2
    text = _NOT_A_CODE.sub(lambda part: part[1] or part[2] or "", number_format).partition(";")[0]
    unit = re.sub(r"(?i)general|[#0?][#0?.,]*(?:e[-+]0+)?", "", text).strip()
    return (unit, 0) if is_known_unit(unit) and unit != "$" else None
