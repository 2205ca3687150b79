"""The values of a varied key as people write them: lists, and ranges with a step or a factor."""

import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Context
from fractions import Fraction
from itertools import accumulate, chain, count, islice, repeat, takewhile
from typing import Any

import numpy as np

from gridgossip.errors import InputError
from gridgossip.inputs.durations import SECONDS_IN
from gridgossip.scenarios.loading import parse_value

MAX_SETTINGS = 100_000

_DIGITS = Context(prec=60)
_QUANTITY = r"\s*([-+]?(?:\d{1,40}(?:\.\d{1,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,2})?)\s*([^\W\dx]*|%)\s*"
_RANGE = re.compile(rf"{_QUANTITY}\.\.(?!\.){_QUANTITY}(?:([:x]){_QUANTITY})?")


def read_values(given: Any) -> list[tuple[Any, Any]]:
    """Each value with its name, which is None unless a mapping gave one.

    >>> [value for _, value in read_values("0, 10ms..30ms:10ms, 1s..4sx2")]
    [0, '0.01s', '0.02s', '0.03s', '1s', '2s', '4s']
    """
    named: list[tuple[Any, Any]]
    if isinstance(given, Mapping):
        named = [(str(name), value) for name, value in given.items()]
    elif isinstance(given, str):
        values = chain.from_iterable(map(_expand, split_outside_brackets(given, ",")))
        named = [(None, value) for value in islice(values, MAX_SETTINGS + 1)]
    elif isinstance(given, Iterable) and getattr(given, "ndim", 1) == 1 and not hasattr(given, "edges"):
        named = [(None, value) for value in islice(given, MAX_SETTINGS + 1)]
    else:
        raise InputError(f"{given!r:.60} is not a list of values. Put it in one.")
    if not named:
        raise InputError("there are no values. Give one or more.")
    return [(name, value.item() if isinstance(value, np.generic) else value) for name, value in named]


def check_count(settings: int) -> None:
    if settings > MAX_SETTINGS:
        raise InputError(
            f"the study has more than {MAX_SETTINGS:,} settings. Take larger steps, or split it."
        )


def read_ends(given: Any) -> tuple[Any, Any]:
    """The two ends of `LOW..HIGH`, or of a pair, each as a scenario would take it."""
    if isinstance(given, str):
        low, dots, high = (part.strip() for part in given.partition(".."))
        if match := _RANGE.fullmatch(given):
            _in_one_unit(match.group(1, 2), match.group(3, 4))
        if dots and low and high and not (match and match[5]):
            return parse_value(low), parse_value(high)
    elif isinstance(given, tuple | list) and len(given) == 2:
        return given[0], given[1]
    raise InputError(f"{given!r:.60} is not a range. Write LOW..HIGH, as in 0..200ms.")


def split_outside_brackets(text: str, separator: str) -> Iterator[str]:
    """Cut at each match of a pattern that is outside brackets and quotes."""
    depth = start = 0
    for mark in re.finditer(rf"""({separator})|"(?:\\.|[^"\\])*"|'[^']*'|[\[\]{{}}]""", text):
        depth += (mark[0] in "[{") - (mark[0] in "]}")
        if mark[1] and depth == 0:
            yield text[start : mark.start()].strip()
            start = mark.end()
    yield text[start:].strip()


def _expand(text: str) -> list[Any]:
    if not text:
        raise InputError("a value is empty. Remove the spare comma, or write [] for no fault.")
    if not (match := _RANGE.fullmatch(text)):
        return [parse_value(text)]
    quantities = [match.group(1, 2), match.group(3, 4), *[match.group(6, 7)] * (match[5] == ":")]
    (low, high, *steps), unit = _in_one_unit(*quantities)
    if low > high:
        raise InputError(f"the range {text} runs backwards. Write its low end first.")
    if match[5] == "x":
        if match[7] or (factor := Fraction(match[6])) < Fraction("1.01") or low <= 0:
            raise InputError(f"{text} cannot grow. Start above 0, with a factor from 1.01, as in 1ms..1sx10.")
        # Exact as far as a float can tell. Fractions would grow to thousands of digits.
        start, growth = (_DIGITS.divide(*number.as_integer_ratio()) for number in (low, factor))
        endless: Iterator[Fraction] = map(
            Fraction, accumulate(repeat(growth), _DIGITS.multiply, initial=start)
        )
    else:
        if not steps and (
            any(unit for _, unit in quantities) or not re.fullmatch(r"[-+\d]+", match[1] + match[3])
        ):
            raise InputError(f"the range {text} has no step. Add one, as in 0..50ms:10ms or 0..0.5:0.1.")
        if (step := steps[0] if steps else Fraction(1)) <= 0:
            raise InputError(f"the step of {text} is not above 0. Give one that is.")
        check_count((high - low) // step + 1)
        endless = (low + k * step for k in count())
    # Exact arithmetic, so that 0..0.3:0.1 ends on 0.3.
    exact = takewhile(lambda value: value <= high, endless)
    numbers = [int(value) if value.denominator == 1 else float(value) for value in exact]
    return [f"{number}{unit}" for number in numbers] if unit else numbers


def _in_one_unit(*quantities: tuple[str, ...]) -> tuple[list[Fraction], str]:
    """The numbers in seconds, in percent or bare. The unit stays on, for the scenario to accept or refuse."""
    units = {unit for _, unit in quantities if unit}
    if not (units <= SECONDS_IN.keys() or units == {"%"}):
        raise InputError(f"a range cannot be in {' and '.join(sorted(units))}. Use times, % or bare numbers.")
    scaled = [unit for unit in sorted(units) if SECONDS_IN.get(unit) != 1]
    for number, unit in quantities:
        if scaled and not unit and Fraction(number):
            raise InputError(f"{number} has no unit, but others have. Write it as {number}{scaled[0]}, say.")
    numbers = [Fraction(number) * SECONDS_IN.get(unit, 1) for number, unit in quantities]
    return numbers, "" if not units else "%" if "%" in units else "s"
