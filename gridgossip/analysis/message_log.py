"""A row for every message, kept only on request. The rows wait on disk, so memory stays flat."""

import csv
import json
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from heapq import merge
from pathlib import Path
from typing import Any

import pandas as pd

from gridgossip.analysis.json_data import plain
from gridgossip.errors import InputError
from gridgossip.inputs.spreadsheet import guard
from gridgossip.networks.messages import Frame, Message, Outcome

COLUMNS = (
    "sent_s",
    "sender",
    "receiver",
    "sequence",
    "topic",
    "outcome",
    "arrival_s",
    "bytes",
    "payload",
    "lie",
)
"""The last is left out of a log in which no message was changed."""

_ORDER = 4  # the rows are sorted by this many of the first columns
_BATCH = 1000

Row = tuple[Any, ...]


class MessageLog:
    """A listener of the network. It hears of a message at its end, and so not in the order of sending."""

    def __init__(self) -> None:
        # With no name, SQLite keeps the table in a temporary file of its own, and sorts it there.
        self._database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._database.close)
        self._database.execute(f"CREATE TABLE log ({', '.join(COLUMNS)})")
        self._batch: list[Row] = []
        self._stored = 0
        self._any_lie = False

    def __call__(self, message: Message, outcome: Outcome) -> None:
        self._batch.append(_row(message, outcome))
        if len(self._batch) >= _BATCH:
            self._store()

    def table(self, in_flight: Iterable[Message]) -> "MessageTable":
        """The messages so far, with each payload as JSON text."""
        self._store()
        flying = sorted((_row(message, "in flight") for message in in_flight), key=_place)
        lied = self._any_lie or any(row[-1] for row in flying)
        return MessageTable(self, self._stored, flying, COLUMNS if lied else COLUMNS[:-1])

    def first(self, count: int) -> Iterator[Row]:
        """The first messages that it heard of, in the order of sending."""
        order = ", ".join(COLUMNS[:_ORDER])
        with _on_disk():
            yield from self._database.execute(
                f"SELECT * FROM log WHERE rowid <= ? ORDER BY {order}, rowid", (count,)
            )

    def _store(self) -> None:
        with _on_disk():
            self._database.executemany(
                f"INSERT INTO log VALUES ({', '.join('?' * len(COLUMNS))})", self._batch
            )
        self._stored += len(self._batch)
        self._any_lie = self._any_lie or any(row[-1] for row in self._batch)
        self._batch.clear()


@dataclass(frozen=True, eq=False)
class MessageTable:
    """A log as it stood at one time."""

    log: MessageLog
    count: int
    in_flight: list[Row]
    columns: tuple[str, ...]

    def __iter__(self) -> Iterator[Row]:
        rows = merge(self.log.first(self.count), self.in_flight, key=_place)
        return (row[: len(self.columns)] for row in rows)

    def __reduce__(self) -> Any:
        """Another process cannot reach the file, so a copy is the table itself."""
        return pd.DataFrame, (self.frame(),)

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(list(self), columns=self.columns)

    def write_csv(self, file: Path) -> None:
        with file.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream)
            writer.writerow(self.columns)
            writer.writerows(map(guard, row) for row in self)


class ReadOnDemand:
    """A dataclass's field that may be given a `MessageTable`, and turns it into a data frame when read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, value: MessageTable | pd.DataFrame | None) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: object, owner: type | None = None) -> pd.DataFrame | None:
        if instance is None:
            return None  # the field's default
        if isinstance(held := vars(instance)[self._name], MessageTable):
            held = vars(instance)[self._name] = held.frame()
        return held


def _row(m: Message, outcome: Outcome) -> Row:
    payload, lie = m.payload, m.lie
    if isinstance(payload, list) and payload and isinstance(payload[0], Frame):
        lie = next((inner.lie for frame in payload for inner in frame.messages if inner.lie), "")
        payload = {frame.round: [inner.payload for inner in frame.messages] for frame in payload}
    text = json.dumps(plain(payload), separators=(",", ":"))
    return m.sent_s, m.sender, m.receiver, m.sequence, m.topic, outcome, m.arrival_s, m.size, text, lie


def _place(row: Row) -> Row:
    return row[:_ORDER]


@contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise InputError(
            f"cannot keep the message log in a temporary file: {error}. "
            "Make room, or set TMPDIR to a folder on a larger disk."
        ) from None
