"""Whatever holds a table, as a `Sheet`."""

import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gridgossip.errors import InputError, suggest
from gridgossip.inputs.schema import FileText
from gridgossip.inputs.tables.delimited import read_delimited
from gridgossip.inputs.tables.sheet import HEADER_WITHIN_ROWS, Sheet, tidy_rows
from gridgossip.inputs.tables.workbook import Workbook
from gridgossip.inputs.unread import account_for

_WORKBOOK = re.compile(r"(.*\.xls[xm])(?:#(.+))?", re.IGNORECASE | re.DOTALL)
_NOT_READ = (".xls", ".xlsb", ".ods", ".numbers")


def open_sheet(source: object, fits: Callable[[Sheet], bool]) -> Sheet:
    """Return the cells of a file, data frame, array or list. `fits` picks among a workbook's sheets."""
    if isinstance(source, str | Path):
        sheet = _from_file(source, fits)
    elif _is_pandas(source):
        sheet = _from_frame(source)
    elif isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.ndim > 0):
        rows = enumerate(map(as_list, source), start=1)
        sheet = Sheet("the list", tidy_rows("the list", rows), headed=False)
    else:
        raise InputError(f"{source!r:.60} is not a table. Give a CSV or xlsx path, a list or a data frame.")
    if not sheet.rows:
        raise InputError(f"{sheet.origin} is empty. Add the table's rows.")
    return sheet


def is_spreadsheet(path: str | Path) -> bool:
    """Tell by its name a file that is no text, or a sheet in one."""
    return Path(path).suffix.lower() in _NOT_READ or bool(_WORKBOOK.fullmatch(str(path)))


def _is_pandas(source: object) -> bool:
    """Tell whether this is a data frame or series, without paying for the import of pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(source, pandas.DataFrame | pandas.Series)


def as_list(row: object) -> list[object]:
    """Return the items of a sequence, or a list of the one thing that is not a sequence."""
    if isinstance(row, np.ndarray):
        row = row.tolist()
    return list(row) if isinstance(row, list | tuple) else [row]


def _from_file(path: str | Path, fits: Callable[[Sheet], bool]) -> Sheet:
    if Path(path).suffix.lower() in _NOT_READ:
        raise InputError(f"{path} is in a format that is not read. Save it as xlsx or CSV.")
    if not (workbook := _WORKBOOK.fullmatch(str(path))):
        return read_delimited(path)
    file, wanted = workbook.groups()
    book = Workbook(FileText(file, path.folder) if isinstance(path, FileText) else file)
    if wanted:
        if wanted not in book.names:
            raise InputError(f"{file} shows no sheet {wanted!r}. {suggest(wanted, book.names)}")
        return book.sheet(wanted)
    heads = {name: head for name in book.names if (head := book.head(name, HEADER_WITHIN_ROWS)).rows}
    names = [name for name, head in heads.items() if fits(head)] or list(heads)
    if len(names) > 1:
        raise InputError(
            f"{file} has several such sheets: {', '.join(names)}. Name one, as {file}#{names[0]}."
        )
    account_for(file, "sheet", {name: () for name in heads if name not in names})
    return book.sheet(names[0]) if names else Sheet(file, [])


def _from_frame(source: Any) -> Sheet:
    frame = source.to_frame() if source.ndim == 1 else source
    header = list(frame.columns)
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    labels = list(frame.index)
    indexed = frame.index.name is not None or labels != list(range(len(labels)))
    headed = indexed or header != list(range(len(header)))
    if indexed:
        header = [frame.index.name, *header]
        rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
    numbered = enumerate([header, *rows]) if headed else enumerate(rows, start=1)
    return Sheet("the data frame", tidy_rows("the data frame", numbered), headed=headed)
