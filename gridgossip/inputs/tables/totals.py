"""Rows of totals, which would count as one more agent."""

import math
import re
from collections.abc import Iterable, Sequence

from gridgossip.inputs.tables.sheet import Row, Sheet, as_name
from gridgossip.notices import warn

_WORDS = (
    "totals?|sum|mean|average|[σ∑]"
    "|(?:gesamt|zwischen|end)?summe|(?:ins)?gesamt|gesamtergebnis|mittelwert|durchschnitt"
    "|totaux|somme|moyenne|totale[sn]?|totali|totais|somma|suma|promedio|(?:eind)?totaal|gemiddelde"
    "|totalt|summa|i ?alt|yhteensä|kokku|kopā|iš viso|razem|ogółem|łącznie|średnia|celkem|součet|spolu"
    "|összesen|összeg|ukupno|skupaj|toplam|σ[υύ]νολο|итого?|всего|сумма|разом|всього|усього|общо|укупно"
)
_SUMMARY = re.compile(
    rf"\W*(?:grand |sub-?|sous-|общий )?(?:{_WORDS})"
    r"(?: g[eé]n[eé]rale?| geral| total)?\W*(?:\(.*\))?",
    re.IGNORECASE,
)
# Also the names of places, such as Soma, and of firms. They tell only beside a sum.
_HINT = re.compile(rf"\b(?:{_WORDS}|soma?|gesamt\w+|tot)\b", re.IGNORECASE)
_FIX = "this looks like a summary of other rows. Delete or rename it."
_ROUNDING = 2e-3


def refuse_named_totals(sheet: Sheet, rows: Iterable[Row], position: int) -> None:
    """Refuse a row whose name says that it sums up others."""
    for row in rows:
        if _SUMMARY.fullmatch(as_name(row.at(position))):
            raise sheet.error(row, position, _FIX)


def check_last_row(sheet: Sheet, last: Row, columns: Iterable[Sequence[float]]) -> None:
    """Point out a file's last row if, in each of these columns, it is the sum of two or more above."""
    sums = [(sum(above), own) for *above, own in columns if len(above) > 1]
    if sheet.headed is not None or not any(own and math.isfinite(own) for _, own in sums):
        return
    if all(math.isclose(total, own, rel_tol=_ROUNDING) for total, own in sums):
        if any(isinstance(cell, str) and _HINT.search(cell) for cell in last.cells):
            raise sheet.error(last, None, _FIX)
        name = next((f" ({cell})" for cell in last.cells if isinstance(cell, str) and cell[0].isalpha()), "")
        warn(
            f"{sheet.origin}: Row {last.number}{name} is the sum of the rows above, and counts as one more. "
            "If it is their total, delete it."
        )
