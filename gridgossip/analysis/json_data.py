"""Results as strict JSON."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridgossip.errors import InputError


def plain(data: Any) -> Any:
    """The same data as dicts, lists, strings and finite numbers. NaN and infinity become None."""
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    elif isinstance(data, pd.Series | pd.DataFrame):
        data = data.to_dict()
    if isinstance(data, float):
        return data if math.isfinite(data) else None
    if isinstance(data, Mapping):
        return {str(key): plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [plain(value) for value in data]
    return plain(asdict(data)) if is_dataclass(data) and not isinstance(data, type) else data


def read_saved(text: str, readable: int) -> Any:
    """The data of a saved file, unless its `format` is another than this."""
    data = json.loads(text)
    if data["format"] != readable:
        raise InputError(f"this gridgossip reads format {readable}, not {data['format']!r}. Upgrade it.")
    return data
