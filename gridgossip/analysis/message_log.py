"""A row for every message, kept only on request."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from gridgossip.analysis.json_data import plain
from gridgossip.networks.messages import Frame, Message, Outcome

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("sent_s", "sender", "receiver", "sequence", "topic", "outcome", "arrival_s", "bytes", "payload")


class MessageLog:
    """A listener of the network."""

    def __init__(self) -> None:
        self._rows: list[tuple[Any, ...]] = []

    def __call__(self, message: Message, outcome: Outcome) -> None:
        self._rows.append(_row(message, outcome))

    def table(self, in_flight: Iterable[Message]) -> "pd.DataFrame":
        """The messages in the order of sending, with each payload as JSON text."""
        import pandas as pd

        rows = self._rows + [_row(message, "in flight") for message in in_flight]
        return pd.DataFrame(sorted(rows, key=lambda row: row[:4]), columns=COLUMNS)


def _row(m: Message, outcome: Outcome) -> tuple[Any, ...]:
    payload = m.payload
    if isinstance(payload, list) and payload and isinstance(payload[0], Frame):
        payload = {frame.round: [inner.payload for inner in frame.messages] for frame in payload}
    text = json.dumps(plain(payload), separators=(",", ":"))
    return m.sent_s, m.sender, m.receiver, m.sequence, m.topic, outcome, m.arrival_s, m.size, text
