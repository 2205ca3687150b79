"""The errors that gridgossip raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class GridgossipError(Exception):
    """The base of every error that gridgossip raises on purpose. Its message is written for the user."""


class InputError(GridgossipError, ValueError):
    """Bad input. The message names the cause and the fix."""


class InfeasibleError(GridgossipError):
    """The problem is well formed but has no solution. The message says why, in one sentence."""


class SolverError(GridgossipError):
    """A central solver or a power flow failed, so it has no answer to give."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run. `result` holds what it had reached."""

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists a few.

    >>> suggest("dealy", ["delay", "loss"])
    "Did you mean 'delay'?"
    """
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(word.casefold(), folded, n=1):
        return f"Did you mean {folded[nearest[0]]!r}?"
    more = ", ..." if len(choices) > 12 else "."
    return f"Choose from {', '.join(choices[:12])}{more}"
