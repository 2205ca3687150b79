"""A pandapower network from its JSON data.

`pandapower.from_json` would also import any module that the file names.
"""

import json
from collections.abc import Mapping
from typing import Any

from gridgossip.errors import InputError

_OF_OBJECTS = ("controller", "characteristic", "output_writer", "protection")


def from_json(data: Mapping[str, Any]) -> Any:
    """Rebuild a network's tables and settings, in the layout of the installed pandapower."""
    import pandapower
    import pandas as pd

    content = data.get("_object", data)
    entries = dict(json.loads(content) if isinstance(content, str) else content)
    entries |= entries.pop("parameters", {}).get("parameter", {})  # as in version 1
    net = pandapower.create_empty_network()
    net.pop("format_version", None)  # old files have none, and `convert_format` goes by that
    for key, entry in entries.items():
        is_table = isinstance(net.get(key), pd.DataFrame) or key.endswith("_cost")
        if is_table or (isinstance(entry, dict) and entry.get("_class") == "DataFrame"):
            net[key] = _frame(key, entry)
        elif key not in ("std_types", "dtypes") and not key.startswith("_"):
            net[key] = _plain(entry)
    # Their objects stay plain data here, which `convert_format` would stumble over.
    objects = {key: net[key] for key in _OF_OBJECTS if isinstance(net.get(key), pd.DataFrame)}
    net.update({key: table.iloc[:0] for key, table in objects.items()})
    pandapower.convert_format(net, drop_invalid_geodata=True)
    net.update({key: table for key, table in objects.items() if len(table)})
    net.sn_mva, net.f_hz = float(net.sn_mva), float(net.f_hz)
    return net


def _frame(key: str, entry: Any) -> Any:
    import pandas as pd

    if not isinstance(entry, dict):
        raise InputError(f"its table {key} is in an unknown layout. Save it again with pandapower.to_json.")
    table, types = entry, dict[str, str]()
    if "_object" in entry:
        table, types = entry["_object"], entry.get("dtype") or {}
        table = json.loads(table) if isinstance(table, str) else table
    if entry.get("orient") == "split":
        frame = pd.DataFrame(table["data"], table["index"] or pd.Index([], int), table["columns"])
    else:  # by column, and in each by row
        frame = pd.DataFrame.from_dict(table)
        if all(label.isdigit() for label in frame.index):
            frame = frame.set_axis(frame.index.astype(int)).sort_index()
    return frame.astype({column: kind for column, kind in types.items() if column in frame}, errors="ignore")


def _plain(entry: Any) -> Any:
    """Return a setting without the wrapping that says which class it had."""
    if not isinstance(entry, dict):
        return entry
    if "_object" in entry:
        return entry["_object"] in (True, "true") if "bool" in str(entry.get("_class")) else entry["_object"]
    return {key: _plain(value) for key, value in entry.items()}
