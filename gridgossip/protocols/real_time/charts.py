"""What the figures of the real-time markets share. They draw the records, as the trace may skip some."""

from collections.abc import Mapping, Sequence
from typing import Any

from gridgossip.charts import Curve, Numbers
from gridgossip.protocols.base import TRACED_PER_KEY

MAX_INTERVALS = 300


def extent_note(records: Sequence[Any]) -> str:
    return f" The last {MAX_INTERVALS} intervals are shown." if len(records) > MAX_INTERVALS else ""


def style_for(records: Sequence[Any]) -> Any:
    """A marker for each interval, while there is room."""
    return "joined" if len(records) <= 24 else "line"


def curves(x: Numbers, rows: Sequence[Mapping[str, Any] | None], **look: Any) -> list[Curve]:
    """A curve for each name that has a number in any of the rows, which go with `x`."""
    names = dict.fromkeys(name for row in rows for name, value in (row or {}).items() if value is not None)
    return [
        Curve(name, x, [row.get(name) if row else None for row in rows], **look)
        for name in list(names)[:TRACED_PER_KEY]
    ]
