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


def _times(size: int, factors: Mapping[str, Fraction]) -> dict[str, Fraction]:
    return {spelling: size * each for spelling, each in factors.items()}


# For each unit that a column can declare: the spellings that convert to it, and their factors.
# Papers often leave the hour out of a cost rate, or the square outside it.
_FACTORS: Mapping[str, Mapping[str, Fraction]] = {
    "MW": _prefixed(1, "{}w"),
    "MVAr": _prefixed(1, "{}var"),
    "kW": _times(1000, _prefixed(1, "{}w")),
    "kVAr": _times(1000, _prefixed(1, "{}var")),
    "MVA": _prefixed(1, "{}va"),
    "MW/h": _prefixed(1, "{}w/h", "{}w") | _times(60, _prefixed(1, "{}w/min")),
    "1/MW": _prefixed(-1, "1/{}w"),
    "$/MW^3h": _prefixed(-3, "$/{}w3h", "$/{}w3", "$/h{}w3"),
    "$/MWh": _prefixed(-1, "$/{}wh", "$/{}w", "$/h{}w"),
    "$/MVArh": _prefixed(-1, "$/{}varh", "$/{}var", "$/h{}var"),
    "$/MW^2h": _prefixed(-2, "$/{}w2h", "$/{}w2", "$/{}wh2", "$/h{}w2", "$/{0}wh{0}w"),
    "$/MVAr^2h": _prefixed(-2, "$/{}var2h", "$/{}var2", "$/{}varh2", "$/h{}var2", "$/{0}varh{0}var"),
    "$/h": {"$/h": Fraction(1), "$": Fraction(1)},
    "A": {"a": Fraction(1), "ka": Fraction(1000)},
    "ohm": dict.fromkeys(("ohm", "ohms", "ω"), Fraction(1))
    | dict.fromkeys(("mohm", "mω"), Fraction(1, 1000)),
    "bit/s": _times(10**6, _prefixed(1, "{}bit/s", "{}bits/s", "{}bps", "{}b/s")),
    "s": SECONDS_IN,
    SHARE: dict.fromkeys(("%", "percent", "pct"), Fraction(1, 100)) | {"pu": Fraction(1)},
}
_KNOWN = {"kv", "mwh", "kwh", "hp"}.union(*_FACTORS.values())
_BYTES = re.compile(r"(?<![A-Z]{2})B(?:/s|ps)")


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
    if spelling not in _FACTORS.get(unit, {}) or _BYTES.search(written):
        raise InputError(
            f"cannot convert {written!r} to {unit}. Give the numbers in {unit}, and label them so."
        )
    return _FACTORS[unit][spelling]


def is_known_unit(text: str) -> bool:
    return _spelling(text) in _KNOWN


def looks_like_unit(text: str) -> bool:
    """Tell a unit, whether or not it can be converted, from a word."""
    return is_known_unit(text) or bool(re.search(r"[/$€£¥]|^eur|^gbp", _spelling(text)))


def split_unit(heading: str) -> tuple[str, str]:
    """Return a heading's name, and what stands in brackets after it or else a unit at its end.

    >>> split_unit("Zone 1 (kW)"), split_unit("load_kw"), split_unit("Zone 1")
    (('Zone 1', '(kW)'), ('load', 'kw'), ('Zone 1', ''))
    """
    if bracketed := re.fullmatch(r"(.+?)\s*([(\[{][^(\[{]*)", heading[:200], re.DOTALL):
        return bracketed[1], bracketed[2]
    last_word = re.fullmatch(r"(.+)[\s_,]([^\s_]+)", heading[:200], re.DOTALL)
    return (last_word[1], last_word[2]) if last_word and looks_like_unit(last_word[2]) else (heading, "")


def are_units(cells: Iterable[object]) -> bool:
    """Tell whether a row gives the units of the headings above it, with a dash where there is none."""
    written = [str(cell) for cell in cells if cell not in (None, "-", "(-)", "[-]")]
    # "A" and "s" alone are names, and "5 $/h" is a quantity.
    return all(looks_like_unit(text) and not text[0].isdigit() for text in written) and (
        not written or not all(len(text) == 1 and text.isalpha() for text in written)
    )


def _spelling(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).casefold().replace("_", " ")
    for pattern, replacement in ((r"^\W*in ", ""), (r"usd|us\$", "$"), (r"\bper\b", "/"), (r"hr\b", "h")):
        text = re.sub(pattern, replacement, text)
    numerator, _, denominator = re.sub(r"[-\s^*·.,()\[\]{}]", "", text).strip("/").partition("/")
    return f"{numerator}/{denominator.replace('/', '')}" if denominator else numerator
