"""Messages, their size on the wire, and the count of what became of them."""

from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from gridgossip.networks.clock import SECOND

NUMBER_BYTES = 8
HEADER_BYTES = 8  # the sequence number

_ATOMS = (float, int, str, np.number, np.bool_)

LOCKSTEP = "lockstep"
"""The topic of a message whose payload is a list of frames."""

Outcome = Literal["delivered", "dropped", "cut", "overflow", "crashed", "in flight"]


@dataclass(slots=True, eq=False)
class Message:
    """One payload on one link. The network fills in `sequence` and the times."""

    sender: str
    receiver: str
    link: int
    payload: Any
    size: int
    topic: str = ""
    sequence: int = 0
    sent_ns: int = 0
    arrival_ns: int = -1
    lie: str = ""
    """How it was changed on the way, for the log. No agent may read this."""

    @property
    def sent_s(self) -> float:
        return self.sent_ns / SECOND

    @property
    def arrival_s(self) -> float | None:
        return self.arrival_ns / SECOND if self.arrival_ns >= 0 else None


class Frame(NamedTuple):
    """In lockstep, all that an agent wrote to one neighbour in one round, which may be nothing."""

    round: int
    messages: list[Message]


@dataclass(slots=True)
class Tally:
    """Message counts. A copy that a link makes counts as sent, and also in `duplicated`."""

    sent: int = 0
    delivered: int = 0
    lost: int = 0
    duplicated: int = 0
    bytes: int = 0


def is_immutable(payload: Any) -> bool:
    """Whether several receivers can share a payload, as none could change it."""
    if isinstance(payload, tuple):
        return all(map(is_immutable, payload))
    return payload is None or isinstance(payload, _ATOMS)


def pack(payload: Any, quantum: float | None) -> tuple[Any, int]:
    """Return a payload as its receiver will see it, and its size in bytes.

    It is a copy, so that two agents never share an object. Floats are rounded to `quantum`.
    """
    kind = type(payload)
    if kind is int or (kind is float and not quantum):
        return payload, NUMBER_BYTES
    if isinstance(payload, (tuple, list)):  # a union would be built anew for every call
        items, total = [], 0
        for item in payload:
            item, size = pack(item, quantum)
            items.append(item)
            total += size
        return getattr(kind, "_make", kind)(items), total  # a NamedTuple stays one
    if isinstance(payload, (float, np.floating)):
        return (float(np.rint(payload / quantum) * quantum) if quantum else payload), NUMBER_BYTES
    if isinstance(payload, (int, np.integer, np.bool_)):
        return payload, NUMBER_BYTES
    if payload is None:
        return None, 0
    if isinstance(payload, str):
        return payload, len(payload.encode())
    if isinstance(payload, np.ndarray) and payload.dtype.kind in "biuf":
        rounded = quantum and payload.dtype.kind == "f"
        return (np.rint(payload / quantum) * quantum if rounded else payload.copy()), payload.nbytes
    if isinstance(payload, dict):
        values, size = pack(list(payload.values()), quantum)
        return dict(zip(payload, values, strict=True)), size + pack(list(payload), None)[1]
    if is_dataclass(payload) and not isinstance(payload, type):
        names = [field.name for field in fields(payload)]
        values, size = pack([getattr(payload, name) for name in names], quantum)
        return replace(payload, **dict(zip(names, values, strict=True))), size
    raise TypeError(
        f"A {type(payload).__name__} cannot be sent. Send numbers, strings, real arrays, "
        "or tuples, lists, dicts and dataclasses of them."
    )
