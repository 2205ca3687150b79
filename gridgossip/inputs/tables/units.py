"""The physical units that a heading or a cell may carry."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from fractions import Fraction

from gridgossip.errors import InputError
from gridgossip.inputs.durations import SECONDS_IN

SHARE = "parts of 1"

# Case is ignored, so "mw" is megawatts: nobody dispatches milliwatts.
_MEGA_IN = {"": Fraction(1, 10**6), "k": Fraction(1, 10**3), "m": Fraction(1), "g": Fraction(10**3)}


def _prefixed(exponent: int, *forms: str) -> dict[str, Fraction]:
    return {form.format(prefix): size**exponent for form in forms for prefix, size in _MEGA_IN.items()}


# For each unit that a column can declare: the spellings that convert to it, and their factors.
# Papers often leave the hour out of a cost rate, or the square outside it.
_FACTORS: Mapping[str, Mapping[str, Fraction]] = {
    "MW": _prefixed(1, "{}w"),
    "MVAr": _prefixed(1, "{}var"),
    "MVA": _prefixed(1, "{}va"),
    "MW/h": _prefixed(1, "{}w/h", "{}w"),
    "$/MWh": _prefixed(-1, "$/{}wh", "$/{}w", "$/h{}w"),
    "$/MVArh": _prefixed(-1, "$/{}varh", "$/{}var", "$/h{}var"),
    "$/MW^2h": _prefixed(-2, "$/{}w2h", "$/{}w2", "$/{}wh2", "$/h{}w2", "$/{0}wh{0}w"),
    "$/MVAr^2h": _prefixed(-2, "$/{}var2h", "$/{}var2", "$/{}varh2", "$/h{}var2", "$/{0}varh{0}var"),
    "$/h": {"$/h": Fraction(1), "$": Fraction(1)},
    "A": {"a": Fraction(1), "ka": Fraction(1000)},
    "s": SECONDS_IN,
    SHARE: {"%": Fraction(1, 100), "percent": Fraction(1, 100), "pct": Fraction(1, 100)},
}
_KNOWN = {spelling for factors in _FACTORS.values() for spelling in factors} | {
    "pu",
    "kv",
    "mwh",
    "kwh",
    "hp",
}


def factor(written: str, unit: str | None) -> Fraction:
    """Return what a number in the `written` unit is multiplied by to be in `unit`.

    >>> factor("$/kWh", "$/MWh")
    Fraction(1000, 1)
    """
    spelling = _spelling(written)
    if spelling in ("", _spelling(unit or "")):
        return Fraction(1)
    if unit is None:
        raise InputError(f"this column takes no unit, but has {written!r}. Remove it.")
    if spelling not in _FACTORS.get(unit, {}):
        raise InputError(
            f"cannot convert {written!r} to {unit}. Give the numbers in {unit}, and label them so."
        )
    return _FACTORS[unit][spelling]


def looks_like_unit(text: str) -> bool:
    """Tell a unit, whether or not it can be converted, from a word."""
    spelling = _spelling(text)
    return spelling in _KNOWN or bool(re.search(r"[/$€£¥]|^eur|^gbp", spelling))


def are_units(cells: Iterable[object]) -> bool:
    """Tell whether a row gives the units of the headings above it, with a dash where there is none."""
    written = [str(cell) for cell in cells if cell not in (None, "-", "(-)", "[-]")]
    # "A" and "s" alone are names, and "5 $/h" is a quantity.
    return all(looks_like_unit(text) and not text[0].isdigit() for text in written) and (
        not written or max(map(len, written)) > 1
    )


def _spelling(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).casefold().replace("_", " ")
    for pattern, replacement in ((r"^\W*in ", ""), (r"usd|us\$", "$"), (r"\bper\b", "/"), (r"hr\b", "h")):
        text = re.sub(pattern, replacement, text)
    numerator, _, denominator = re.sub(r"[-\s^*·.,()\[\]{}]", "", text).strip("/").partition("/")
    return f"{numerator}/{denominator.replace('/', '')}" if denominator else numerator
