"""The rule of every reader: what the user gave is used, or a warning names it, or the input is refused.

A reader takes what it needs and hands the rest to `account_for`. A grid travels apart from its file,
so the readers of cases put the same sentence, `not_used`, into its notes.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence, Sized

from gridgossip.errors import InputError
from gridgossip.notices import warn

STATUS = (
    r"(?:gen|unit|der|br|branch|line|link|switch)?(?:status|state)|(?:is)?(?:in)?service|online|on(?:off)?"
    r"|(?:is)?active|enabled|available|availability|committed|connected"
    r"|zustand|(?:in)?betrieb|aktiv|verfügbar|[ée]tat|statut|enservice|actif|estado|enservicio|emserviço"
    r"|ac?tivo|disponible|stato|inservizio|attivo|inbedrijf|actief|stan|состояние|статус"
)
"""The headings, in lower case with no spaces, of a column that says whether a device is on."""

_ON = (
    "true|yes|y|1|on|online|in|in service|active|enabled|available|closed|up"
    "|wahr|ja|vrai|oui|verdadero|sí|si|vero|verdadeiro|sim|waar|prawda|tak|истина|да"
)
_OFF = (
    "false|no|n|0|off|offline|out|out of service|inactive|disabled|unavailable|open|down"
    "|falsch|nein|faux|non|falso|não|onwaar|nee|fałsz|nie|ложь|нет"
)
_NOT_ZERO = r".*[1-9].*"
_RANGE = r"\W*\d[\d.,]*\s*(?:[-–~;]|to)\s*[1-9].*|[\[(].*[1-9].*"
# What no answer is right without: its headings, a cell that puts it to work, and what to say.
_NO_PLACE = "for which this problem has no place. If you mean to run without them, delete it"
_DECISIVE = (
    (r".*valve.*", _NOT_ZERO, f"valve-point terms, {_NO_PLACE}"),
    (r".*(?:prohibited|forbidden).*|poz.*", _NOT_ZERO, f"prohibited zones, {_NO_PLACE}"),
    (r"zones?\d*", _RANGE, f"prohibited zones, {_NO_PLACE}"),
    (STATUS, _OFF, "a status, which is not read here. Delete it, and with it whatever is off"),
    (
        r"outofservice|offline|off|disabled|inactive|unavailable|(?:is|normally)?open",
        _ON,
        "what is off. Turn it round into in_service, which is true for what is on",
    ),
)


def account_for(origin: str, kind: str, unread: Mapping[str, Sequence[object]]) -> None:
    """Refuse the unread columns or attributes that would change the answer, and name the rest in one line.

    `unread` has the values under each name, and `kind` is what the user's format calls one, as "column".
    """
    bare = {name: without_unit(name) for name in unread}
    if len(pair := [name for name in unread if bare[name] in ("e", "f", "ei", "fi")]) == 2:
        bare |= dict.fromkeys(pair, "valve")
    for name, values in unread.items():
        for heading, at_work, cause in _DECISIVE:
            if re.fullmatch(heading, bare[name]) and any(re.fullmatch(at_work, _text(v)) for v in values):
                raise InputError(f"{origin}: the {kind} {name!r} gives {cause}.")
    if unread:
        warn(f"{origin}: {not_used(kind, unread)}")


def not_used(kind: str, names: Iterable[str]) -> str:
    """Return the sentence that names what a reader left aside.

    >>> not_used("column", ["fuel", "owner"])
    "The columns 'fuel', 'owner' are not used."
    """
    quoted = [repr(name) for name in names]
    return (
        f"The {kind}s {', '.join(quoted)} are not used."
        if quoted[1:]
        else f"The {kind} {quoted[0]} is not used."
    )


def holds_something(value: object) -> bool:
    """Tell a field that was given from one that is None, or an empty text, list or table."""
    if hasattr(value, "size"):
        return bool(value.size)
    return bool(len(value)) if isinstance(value, Sized) else value is not None


def truth(value: object) -> bool | None:
    """Tell whether a status says on or off, or return None if it says neither."""
    text = _text(value)
    return True if re.fullmatch(_ON, text) else False if re.fullmatch(_OFF, text) else None


def squash(heading: str) -> str:
    """Return only the letters and digits of a heading, in lower case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


def without_unit(heading: str) -> str:
    """Return a heading as `squash` does, up to any bracket."""
    return squash(re.sub(r"(?<=.)[(\[].*", "", heading))


def _text(value: object) -> str:
    return re.sub(r"^([01])[.,]0+$", r"\1", str(value)[:200].strip().casefold().replace("_", " "))
