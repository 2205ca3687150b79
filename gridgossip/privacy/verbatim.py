"""Finding given numbers in messages, exactly as they are."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from gridgossip.privacy.view import Heard


def standing_in(messages: Iterable[Heard], wanted: Collection[float]) -> set[float]:
    """Those of the `wanted` that some payload holds as a float. A 0 tells nothing."""
    sought, found = set(wanted) - {0.0}, set[float]()

    def search(data: Any) -> None:
        if isinstance(data, float | np.floating):
            found.update(sought.intersection((data,)))
        elif isinstance(data, np.ndarray):
            found.update(sought.intersection(data.ravel().tolist() if data.dtype.kind == "f" else ()))
        elif isinstance(data, tuple | list | Mapping):
            for part in data.values() if isinstance(data, Mapping) else data:
                search(part)
        elif is_dataclass(data):
            search([getattr(data, field.name) for field in fields(data)])

    for message in messages if sought else ():
        search(message.payload)
    return found
