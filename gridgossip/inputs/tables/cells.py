"""One cell, read as the type and in the unit that its column wants."""

import math
import re
from datetime import date
from fractions import Fraction

from gridgossip.errors import InputError
from gridgossip.inputs.tables.columns import Wanted
from gridgossip.inputs.tables.sheet import Quantity, Sheet, as_name, is_number, plain
from gridgossip.inputs.tables.sources import as_list
from gridgossip.inputs.tables.units import factor, looks_like_unit
from gridgossip.inputs.unread import truth

_QUANTITY = re.compile(r"([-+]?[\d.,' ]++(?:[eE][-+]?\d+)?)(.+)")
_END = r"-?\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_END}) *([^\W\d]*?) *(?:-|—|~|\.\.|to) *({_END}) *([^\W\d]*)")
_BRACKETED_RANGE = re.compile(r"[\[(] *(-?[\d.]+)(?: *[,;] *| +)(-?[\d.]+) *[\])]|[\[(]([^][()]+)[\])]")
_COMMA_BETWEEN_RANGES = re.compile(r"((?<=\d) *- *[\d.]+),(?=[\d.]+ *-)")
_PADDING = re.compile(r"[-—]*|none|nil|null|nan|n/?a|\[ *\]|0+(?:[.,]0*)?", re.IGNORECASE)


def read_cell(sheet: Sheet, cell: object, column: Wanted, scale: Fraction) -> object:
    """Return the value of a cell that is not empty. `scale` converts from its heading's unit."""
    if isinstance(cell, date):
        raise InputError(f"the cell holds the date {cell:%Y-%m-%d}. Format it as text, and type it again.")
    if column.kind is list:
        return [[read_number(sheet, end, column.unit, scale) for end in ends] for ends in _ranges(cell)]
    if column.kind is dict:
        return 0.0 if is_padding(cell) else sheet.number(cell)
    if column.is_numeric:
        return read_number(sheet, cell, column.unit, scale)
    if column.kind is bool:
        if (state := truth(cell)) is None:
            raise InputError(f"{cell!s:.60} is neither true nor false. Write one of them.")
        return state
    if not isinstance(cell, str | int | float):
        raise InputError(f"the cell holds {cell!s:.60}. Write text or a number there.")
    return as_name(cell)


def read_number(sheet: Sheet, cell: object, unit: str | None, scale: Fraction) -> float:
    """Return a cell's number in `unit`. A unit in the cell takes the place of its heading's `scale`."""
    if isinstance(cell, Quantity) and (unit or cell.unit == "%"):
        scale = factor(cell.unit, unit)
    elif isinstance(cell, str) and not is_number(cell):
        quantity = _QUANTITY.fullmatch(plain(cell))
        if quantity and looks_like_unit(quantity[2]) and not quantity[2].startswith("/"):
            cell, scale = quantity[1].strip(), factor(quantity[2], unit)
    return _scaled(sheet.number(cell), scale)


def is_padding(cell: object) -> bool:
    """Tell whether a cell only fills the place of a range or a term that its row does not have."""
    return bool(_PADDING.fullmatch(plain(as_name(cell))))


def _scaled(number: float, scale: Fraction) -> float:
    if scale == 1 or not math.isfinite(number):
        return number
    try:
        # Scale the digits as written, so that 57.3 kW is the same float as 0.0573 MW.
        return float(Fraction(repr(number)) * scale)
    except OverflowError:
        raise InputError(f"{number:g} is too large. Check it and its unit.") from None


def _ranges(cell: object) -> list[list[object]]:
    if is_padding(cell):
        return []
    if not isinstance(cell, str):
        ranges = [as_list(ends) for ends in as_list(cell)]
    else:
        # A data frame saves its lists as `[[24, 38], [52, 66]]`, and papers print `[24 38] [52 66]`.
        text = _BRACKETED_RANGE.sub(lambda m: f"{m[3]};" if m[3] else f"{m[1]}-{m[2]};", plain(cell))
        text = _COMMA_BETWEEN_RANGES.sub(r"\1;", text)
        parts = (part.strip(", ") for part in re.split(r"[;\n&|]|, | and ", text.strip("[]()")))
        matches = (_RANGE.fullmatch(part) for part in parts if not is_padding(part))
        ranges = [[m[1] + (m[2] or m[4]), m[3] + m[4]] if m else [] for m in matches]
    if any(len(ends) != 2 for ends in ranges):
        raise InputError(f"{cell!s:.60} is not a list of ranges. Write it as 24-38; 52-66.")
    return ranges
