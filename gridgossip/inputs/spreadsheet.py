"""CSV files that a spreadsheet opens without taking a name for a formula."""

from pathlib import Path
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(frame: "pd.DataFrame", file: str | Path | IO[str]) -> None:
    """Write a table without its index. Text that could start a formula gets a leading apostrophe."""
    guarded = frame.rename(columns=guard)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            guarded.isetitem(position, frame.iloc[:, position].map(guard))
    # With this line end, a name that holds either of its characters is quoted and stays in its cell.
    guarded.to_csv(file, index=False, lineterminator="\r\n")


def unguard(text: str) -> str:
    """Return a cell's text without the apostrophe that `write_csv` put before it."""
    return text[1:] if text.startswith("'") and _needs_guard(text) else text


def guard(cell: object) -> object:
    """Return a cell as `write_csv` writes it, for a file that grows row by row."""
    return f"'{cell}" if isinstance(cell, str) and _needs_guard(cell) else cell


def _needs_guard(text: str) -> bool:
    # A name that looks guarded is guarded again, so that it reads back as it was.
    return text.lstrip("'").lstrip().startswith(_FORMULA_STARTS)
