"""What a table's title says about its numbers: a factor, or a unit."""

import re
from collections.abc import Iterable
from fractions import Fraction

from gridgossip.inputs.tables.sheet import Row, Sheet, as_name, plain
from gridgossip.notices import warn

_RAISED = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-+0123456789")
_TIMES = r"(?:(?<![a-z]{2})x|[×*·])\s*"
_PRODUCT = re.compile(rf"(?<![\w.])(?!1\b)\d[\d.,]*\s*{_TIMES}\S+")  # a figure, as 2 x 100 or 5.6 × 10^-2
_POWER = re.compile(
    rf"(?:(?<![\d.])10\s*(?:\^|\*\*)\s*[({{]?|(?<![\d.])1(?:\.0+)?e|{_TIMES}10(?=-))([-+]?\d{{1,2}})\b"
    rf"|{_TIMES}(100+|0\.0*1)\b(?!\s*[kmg]?w)|\bin (thousands|millions)\b"
)
_SCALES = re.compile(rf"{_TIMES}|[(\[/]|\b(?:in|by|of|times|scale\w*|factor)\b")
_DIVIDES = re.compile(r"divid|/\s*1")
_UNIT = re.compile(r"\b(?:[kg](?:wh?|var)|p\.?u|per[- ]unit|ms|milliseconds|percent|cents?)\b|%")


def read_title(sheet: Sheet, rows: Iterable[Row], *, small: bool = False, units: bool = True) -> Fraction:
    """Return the factor that these lines state for the table's numbers, and point out any unit in them.

    "× 10³" may mean that the numbers are still to be multiplied, or that they have been. So a factor is
    refused, unless the numbers are known to be `small` and it makes them so, as with B × 10⁻⁴.
    """
    scale = Fraction(1)
    for row in rows:
        title = " ".join(filter(None, map(as_name, row.cells)))[:300]
        text = re.sub("[⁻⁺]?[⁰¹²³⁴-⁹]+", lambda power: f"^{power[0].translate(_RAISED)}", title)
        text = plain(text).lower()
        for power in _POWER.finditer(_PRODUCT.sub("", text)) if small or _SCALES.search(text) else ():
            stated = Fraction(10) ** int(power[1]) if power[1] else Fraction(power[2] or 1000)
            if not small or stated >= 1 or scale not in (1, stated) or _DIVIDES.search(text):
                fix = "Write the numbers at their true size, and take the factor out of the text."
                raise sheet.error(row, None, f"{title!r:.80} states a factor, which is not applied. {fix}")
            scale = stated
            warn(f"{sheet.origin}: Its numbers are multiplied by {float(scale):g}, as {title!r:.80} says.")
        if units and _UNIT.search(text):
            warn(f"{sheet.origin}: The unit in {title!r:.80} is not applied to the numbers.")
    return scale
