"""One cell, read as the type and in the unit that its column wants."""

import math
import re
from datetime import date
from fractions import Fraction

from gridgossip.errors import InputError
from gridgossip.inputs.tables.columns import Wanted
from gridgossip.inputs.tables.sheet import Sheet, as_name, is_number, plain
from gridgossip.inputs.tables.sources import as_list
from gridgossip.inputs.tables.units import factor, looks_like_unit

_TRUTH = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_QUANTITY = re.compile(r"([-+]?[\d.,' ]++(?:[eE][-+]?\d+)?)(.+)")
_END = r"-?\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_END}) *(?:-|—|\.\.|to) *({_END})")
_BRACKETED_RANGE = re.compile(r"[\[(] *(-?[\d.]+) *, *(-?[\d.]+) *[\])]")


def read_cell(sheet: Sheet, cell: object, column: Wanted, scale: Fraction) -> object:
    """Return the value of a cell that is not empty. `scale` converts from its heading's unit."""
    if isinstance(cell, date):
        raise InputError(f"the cell holds the date {cell:%Y-%m-%d}. Format it as text, and type it again.")
    if column.kind is list:
        return [[_scaled(sheet.number(end), scale) for end in ends] for ends in _ranges(cell)]
    if column.is_numeric:
        quantity = _QUANTITY.fullmatch(plain(cell)) if isinstance(cell, str) and not is_number(cell) else None
        if quantity and looks_like_unit(quantity[2]) and not quantity[2].startswith("/"):
            cell, scale = quantity[1].strip(), factor(quantity[2], column.unit)
        return _scaled(sheet.number(cell), scale)
    if not isinstance(cell, str | int | float):
        raise InputError(f"the cell holds {cell!s:.60}. Write text or a number there.")
    if column.kind is bool:
        if (truth := _TRUTH.get(as_name(cell).lower())) is None:
            raise InputError(f"{cell!s:.60} is neither true nor false. Write one of them.")
        return truth
    return as_name(cell)


def _scaled(number: float, scale: Fraction) -> float:
    if scale == 1 or not math.isfinite(number):
        return number
    try:
        # Scale the digits as written, so that 57.3 kW is the same float as 0.0573 MW.
        return float(Fraction(repr(number)) * scale)
    except OverflowError:
        raise InputError(f"{number:g} is too large. Check it and its unit.") from None


def _ranges(cell: object) -> list[list[object]]:
    if not isinstance(cell, str):
        ranges = [as_list(ends) for ends in as_list(cell)]
    elif (text := plain(cell)).lower() in ("-", "—", "none", "[]"):
        return []
    else:
        # A data frame saves its lists as `[[24, 38], [52, 66]]`.
        text = _BRACKETED_RANGE.sub(r"\1-\2;", text).strip("[]()")
        parts = filter(None, (part.strip(", ") for part in re.split(r"[;\n]|, ", text)))
        ranges = [list(match.groups()) if (match := _RANGE.fullmatch(part)) else [] for part in parts]
    if any(len(ends) != 2 for ends in ranges):
        raise InputError(f"{cell!s:.60} is not a list of ranges. Write it as 24-38; 52-66.")
    return ranges
