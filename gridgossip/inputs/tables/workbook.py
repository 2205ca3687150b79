"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from gridgossip.errors import InputError
from gridgossip.inputs.tables.sheet import Sheet, check_size, tidy_rows
from gridgossip.inputs.text import MAX_FILE_BYTES, read_bytes


class _Uncalculated:
    """A formula that was saved with no result. It must not pass for an empty cell."""

    def __str__(self) -> str:
        return "a formula with no result (open and save the workbook)"


def read_workbook(path: str | Path) -> dict[str, Sheet]:
    """Return the visible sheets of an xlsx file, by name."""
    import openpyxl

    content = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(content) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_FILE_BYTES // 2**20} MiB")
        with warnings.catch_warnings(action="ignore"):  # about styles and charts, which we do not read
            results, formulas = (openpyxl.load_workbook(content, data_only=only) for only in (True, False))
    except (
        Exception
    ) as error:  # a damaged archive fails in the zip, XML or openpyxl layer, each in its own way
        raise InputError(
            f"cannot read the workbook {path}: {error}. Save the table as xlsx or CSV."
        ) from None
    sheets = {}
    for page in results.worksheets:
        if page.sheet_state == "visible":
            origin = f"{path}, sheet {page.title!r}"
            check_size(origin, page.max_row * page.max_column)
            sheets[page.title] = Sheet(origin, tidy_rows(origin, _rows(page, formulas[page.title])))
    return sheets


def _rows(results: Any, formulas: Any) -> Iterator[tuple[int, list[object]]]:
    rows = [
        [_value(cell, formulas.cell(cell.row, cell.column)) for cell in row] for row in results.iter_rows()
    ]
    # A cell merged down a column applies to each row that it spans.
    for span in results.merged_cells.ranges:
        if span.min_col == span.max_col:
            for row in rows[span.min_row : span.max_row]:
                row[span.min_col - 1] = rows[span.min_row - 1][span.min_col - 1]
    return enumerate(rows, start=1)


def _value(result: Any, formula: Any) -> object:
    if result.value is None and formula.data_type == "f" and result.data_type != "str":
        return _Uncalculated()
    # Keep the percent sign that the user sees, or 10% under "loss (%)" would be scaled twice.
    if result.data_type == "n" and result.value is not None and result.number_format.endswith("0%"):
        return f"{Decimal(str(result.value)).scaleb(2):f}%"
    return result.value
