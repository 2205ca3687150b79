"""Traces of delay and loss: a table, the output of `ping`, or the message log of an earlier run.

Each becomes plain data, which a saved result can hold: `{"delay": [...], "time": [...]}` in seconds, with
None for a loss. A log becomes `{"links": [...]}`, each with its `source`, `target`, `delay` and `copy`.
"""

import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from gridgossip.errors import InputError
from gridgossip.inputs.durations import parse_seconds
from gridgossip.inputs.ping import is_ping, read_ping
from gridgossip.inputs.schema import Section, blame
from gridgossip.inputs.spreadsheet import unguard
from gridgossip.inputs.tables import Column
from gridgossip.inputs.tables.cells import read_number
from gridgossip.inputs.tables.header import Placed
from gridgossip.inputs.tables.records import read_cells
from gridgossip.inputs.tables.sheet import Row, Sheet
from gridgossip.inputs.tables.sources import is_spreadsheet
from gridgossip.inputs.text import read_text
from gridgossip.notices import warn

if TYPE_CHECKING:
    import pandas as pd

LONGEST_S = 1e8  # three years, which keeps every time within 64 bits of nanoseconds

_FAR_DATE_S = 1e11  # Unix time reaches it in the year 5138, but in ms it did in 1973
_LOST = {"lost", "loss", "timeout", "dropped", "nan", "na", "n/a"}
_LOGGED = ["sent_s", "sender", "receiver", "sequence", "outcome", "arrival_s"]


class _Probe(Section):
    delay: Annotated[float, Column("s", ("latency", "one_way_delay", "owd"))]
    time: Annotated[float | None, Column("s", ("timestamp", "t"))] = None


def read_trace(source: Any) -> dict[str, Any]:
    """Read any form of a trace.

    >>> read_trace(["5ms", "lost", 0.045])
    {'delay': [0.005, None, 0.045]}
    """
    if isinstance(source, Mapping):
        return _from_columns(source)
    if isinstance(source, list | tuple) or getattr(source, "ndim", 0) == 1:
        trace = _from_columns({"delay": source})
        if not any(isinstance(cell, str) and not _is_loss(cell) for cell in source) and _like_ms(
            trace["delay"]
        ):
            warn('The delays of the trace are read as seconds. If they are in ms, write them as "5ms".')
        return trace
    if set(_LOGGED) <= set(getattr(source, "columns", ())):
        return _from_log("the data frame", source)
    last_losses = 0
    if isinstance(source, str | Path) and not is_spreadsheet(source):
        text = read_text(source, any_script=True)
        if text.startswith(",".join(_LOGGED[:4])):
            return _from_log(str(source), _read_log(str(source), text))
        if is_ping(text):
            return _not_empty(str(source), {"delay": read_ping(str(source), text)})
        last_losses = text[len(text.rstrip('"\n')) :].count('\n""')  # as pandas writes empty cells
    return _from_table(source, last_losses)


def _from_columns(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Lists in a scenario, which is also how a saved result holds a trace."""
    if columns.keys() == {"links"} and isinstance(links := columns["links"], list) and links:
        keys = {"source", "target", "delay", "copy"}
        if all(isinstance(link, Mapping) and keys - {"copy"} <= link.keys() <= keys for link in links):
            ends = [{end: str(link[end]) for end in ("source", "target")} for link in links]
            lists = (_lists({key: link[key] for key in ("delay", "copy") if key in link}) for link in links)
            return {"links": [named | own for named, own in zip(ends, lists, strict=True)]}
    if not {"delay"} <= columns.keys() <= {"delay", "time"}:
        raise InputError("give a file, a list of delays, or a table with the lists delay and time.")
    trace = _lists(columns)
    for row, (before, time) in enumerate(pairwise([0.0, *trace.get("time", ())]), start=1):
        if time is None or time < before:
            raise InputError(
                f"time, row {row}: it is missing, or before the one above. Sort the rows by time."
            )
    return trace


def _lists(columns: Mapping[str, Any]) -> dict[str, Any]:
    def seconds(key: str, row: int, cell: Any) -> float | None:
        with blame(f"{key}, row {row}"):
            return None if _is_loss(cell) else _checked(parse_seconds(cell))

    read = {}
    for key, cells in {"delay": columns["delay"], **columns}.items():  # the others are measured against it
        if isinstance(cells, str) or not hasattr(cells, "__len__") or len(cells) != len(columns["delay"]):
            raise InputError(f"{key} is not a list with an entry for each row. Make it one.")
        read[key] = [
            x if x is None or (type(x) is float and 0 <= x <= LONGEST_S) else seconds(key, row, x)
            for row, x in enumerate(cells, start=1)
        ]
    return _not_empty("the trace", read)


def _from_table(source: Any, last_losses: int) -> dict[str, Any]:
    sheet, header, rows, placed = read_cells(source, _Probe)
    read = _reader(sheet, rows, placed["delay"])
    delays = _column(sheet, rows, placed["delay"], lambda x: None if _is_loss(x) else _checked(read(x)))
    if all(row.at(placed["delay"].position) is None for row in rows):
        raise InputError(
            f"{sheet.origin}: the column {placed['delay'].heading!r} is empty. Fill in the delays."
        )
    if len(header.filled) == 1:
        count = len(source) if hasattr(source, "columns") else rows[-1].number - header.number + last_losses
        delays = _with_empty_rows(sheet, header, rows, delays, count)
    if placed["delay"].scale == 1 and _like_ms(delays):
        warn(
            f"{sheet.origin}: The delays are read as seconds. If they are in ms, head the column delay (ms)."
        )
    return {"delay": delays} | ({"time": _times(sheet, rows, placed["time"])} if "time" in placed else {})


def _like_ms(delays: list[float | None]) -> bool:
    arrived = [delay for delay in delays[:1000] if delay is not None]
    return bool(arrived and np.median(arrived) >= 1)


def _with_empty_rows(
    sheet: Sheet, header: Row, rows: list[Row], delays: list[float | None], count: int
) -> list[float | None]:
    """In a table of one column, an empty cell leaves its whole row empty."""
    if count == len(rows):
        return delays
    if all(below.number > above.number + 1 for above, below in pairwise([header, *rows])):
        raise InputError(
            f"{sheet.origin}: every other row is empty, which could be spacing or losses. Delete those rows, "
            "or write lost in them."
        )
    warn(f"{sheet.origin}: Its empty rows, {count - len(rows):,} of {count:,}, are read as losses.")
    filled = {row.number - header.number: delay for row, delay in zip(rows, delays, strict=True)}
    return [filled.get(place) for place in range(1, count + 1)]


def _times(sheet: Sheet, rows: list[Row], placed: Placed) -> list[float]:
    """Seconds since the first row, from numbers or from dates."""
    read = _reader(sheet, rows, placed)

    def seconds(cell: Any) -> float:
        if isinstance(cell, str) and re.match(r"\d{4}-\d\d-\d\d", cell):
            try:
                cell = datetime.fromisoformat(cell)
            except ValueError:
                raise InputError(f"{cell} is no date. Write it as 2024-05-31T14:00:00.250.") from None
        if isinstance(cell, datetime):
            # From one fixed moment, as the offset from UTC changes with summer time.
            return (cell - datetime(2000, 1, 1, tzinfo=UTC if cell.tzinfo else None)).total_seconds()
        return read(cell)

    times = np.array(_column(sheet, rows, placed, seconds))
    if times[0] > _FAR_DATE_S:
        cause = "in seconds, this is no date. Put the unit in the heading, as in time (ms)."
        raise sheet.error(rows[0], placed.heading, cause)
    with np.errstate(invalid="ignore"):
        times -= times[0]
    for k in np.flatnonzero(~(times <= LONGEST_S))[:1].tolist():
        raise sheet.error(
            rows[k], placed.heading, "it is years after the first. Put the unit in the heading."
        )
    for k in np.flatnonzero(np.diff(times) < 0)[:1].tolist():
        raise sheet.error(rows[k + 1], placed.heading, "it is before the row above. Sort the rows by time.")
    return list(times.tolist())


def _reader(sheet: Sheet, rows: list[Row], placed: Placed) -> Callable[[Any], float]:
    """Where a point can only be a decimal point, `float` reads most cells, and many times faster."""
    commas = any(isinstance(cell, str) and "," in cell for row in rows for cell in row.cells)
    is_plain, (times, over) = re.compile(r"\d+\.?\d*", re.ASCII).fullmatch, placed.scale.as_integer_ratio()

    def read(cell: Any) -> float:
        if type(cell) is str and not commas and sheet.delimiter != ";" and is_plain(cell):
            return float(cell) * times / over
        return read_number(sheet, cell, "s", placed.scale)

    return read


def _column(sheet: Sheet, rows: list[Row], placed: Placed, read: Callable[[Any], Any]) -> list[Any]:
    values: list[Any] = []
    try:
        values.extend(read(row.at(placed.position)) for row in rows)
    except InputError as error:
        raise sheet.error(rows[len(values)], placed.heading, str(error)) from None
    return values


def _is_loss(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell or cell.lower() in _LOST
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def _checked(seconds: float) -> float:
    if not 0 <= seconds <= LONGEST_S:
        cause = "is negative" if seconds < 0 else "is too long"
        raise InputError(f"{seconds:g} s {cause}. Give a delay of 0 or more, or write lost.")
    return seconds


def _not_empty(origin: str, trace: dict[str, Any]) -> dict[str, Any]:
    if not trace["delay"]:
        raise InputError(f"{origin} is empty. Give at least one delay.")
    return trace


def _read_log(origin: str, text: str) -> "pd.DataFrame":
    import pandas as pd

    names = dict.fromkeys(("sender", "receiver"), unguard)
    try:
        return pd.read_csv(io.StringIO(text), usecols=_LOGGED, converters=names, float_precision="round_trip")
    except ValueError as error:
        raise InputError(
            f"{origin} is no whole message log ({error}). Save it again with --messages."
        ) from None


def _from_log(origin: str, log: "pd.DataFrame") -> dict[str, Any]:
    import pandas as pd

    sent, sequence, arrival = (
        pd.to_numeric(log[key], errors="coerce") for key in ("sent_s", "sequence", "arrival_s")
    )
    latency, lost = (arrival - sent).round(9), log["outcome"].isin(["dropped", "cut", "overflow"])
    lost |= (log["outcome"] == "in flight") & arrival.isna()  # it was still in a cable's queue
    for row in np.flatnonzero(~(sequence >= 1) | ~(lost | latency.between(0, LONGEST_S)))[:1].tolist():
        raise InputError(f"{origin}, row {row + 2}: its number or its times are wrong. Save the log again.")
    table = log[["sender", "receiver"]].astype(str).assign(sequence=sequence, latency=latency.mask(lost))
    links = []
    for (source, target), rows in table.sort_values(["sequence", "latency"]).groupby(["sender", "receiver"]):
        again = rows["sequence"].duplicated()
        first = rows[~again].set_index("sequence")["latency"]
        if first.index[-1] != len(first):
            raise InputError(
                f"{origin}: some messages from {source} to {target} are missing. Give the whole log."
            )
        link = {"source": source, "target": target, "delay": _plain(first.tolist())}
        if again.any():
            link["copy"] = _plain(
                rows[again].groupby("sequence")["latency"].first().reindex(first.index).tolist()
            )
        links.append(link)
    if not links:
        raise InputError(f"{origin} is empty. Give the log of a run that sent messages.")
    return {"links": links}


def _plain(seconds: Sequence[float]) -> list[float | None]:
    return [None if math.isnan(each) else each for each in seconds]
