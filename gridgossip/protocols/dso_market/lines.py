"""A feeder given as papers print it: a row for each line, in ohms, with the load at its far end."""

import math
from typing import Annotated

from pydantic import Field

from gridgossip.errors import InputError
from gridgossip.grid.case import BusKind, Grid
from gridgossip.inputs.case_tables import from_tables
from gridgossip.inputs.schema import BusNumber, Number, Positive, Section
from gridgossip.inputs.tables import Column, InService, rows_of


def _end(*words: str) -> Column:
    return Column(
        aliases=tuple(
            f"{word}{end}" for word in words for end in ("", "bus", "node", "end", "endbus", "endnode")
        )
    )


def _load(unit: str, letter: str, *words: str) -> Column:
    names = (letter, f"{letter}l", f"{letter}d", f"{letter}load", f"load{letter}")
    return Column(
        unit,
        names + tuple(f"{word}{end}" for word in words for end in ("load", "power", "demand", "powerload")),
    )


class LineRow(Section):
    from_bus: Annotated[BusNumber, _end("from", "f", "sending", "send", "start")]
    """The bus nearer to the substation."""
    to_bus: Annotated[BusNumber, _end("to", "t", "receiving", "receive", "end")]
    """The bus that has this row's load."""
    r_ohm: Annotated[Number, Field(ge=0), Column("ohm", ("r", "resistance"))]
    """The series resistance."""
    x_ohm: Annotated[Number, Column("ohm", ("x", "reactance"))]
    """The series reactance."""
    load_kw: Annotated[Number, _load("kW", "p", "active", "real")]
    """The active load of all three phases."""
    load_kvar: Annotated[Number, _load("kVAr", "q", "reactive")]
    """The reactive load of all three phases."""
    rating_a: Annotated[Number, Field(ge=0), Column("A", ("rating", "imax", "ampacity", "max_i"))] = 0.0
    """The greatest current in A, or 0 for no limit."""
    closed: InService = True
    """False for an open tie."""


class LineTable(Section):
    name: str = "the feeder"
    """What messages call it."""
    kv: Positive
    """The nominal voltage between phases."""
    lines: Annotated[list[LineRow], Field(min_length=1), rows_of(LineRow)]
    """A file, or rows written in place. The substation is the one bus that is no line's `to_bus`."""

    def grid(self) -> Grid:
        """The case on 1 MVA, with voltages limited to 0.9 to 1.1 p.u."""
        starts, ends = ([getattr(line, end) for line in self.lines] for end in ("from_bus", "to_bus"))
        if len(roots := sorted(set(starts) - set(ends))) != 1:
            found = f"neither bus {roots[0]} nor bus {roots[1]} is" if roots else "every bus is"
            raise InputError(
                f"lines: {found} a to_bus, so the substation is unclear. "
                "Write each line in the direction away from the substation."
            )
        if loop := next((line for line in self.lines if line.from_bus == line.to_bus), None):
            raise InputError(f"lines: a row joins bus {loop.to_bus} to itself. Correct one of its ends.")
        loads = dict.fromkeys(sorted({*starts, *ends}), (0.0, 0.0))
        for line in self.lines:
            if line.load_kw or line.load_kvar:
                if any(loads[line.to_bus]):
                    raise InputError(
                        f"lines: two rows give a load for bus {line.to_bus}. Set one of them to 0."
                    )
                loads[line.to_bus] = line.load_kw / 1000, line.load_kvar / 1000
        kinds, ohms, mva_per_a = {roots[0]: BusKind.SLACK}, self.kv**2, math.sqrt(3) * self.kv / 1000
        tables = {
            "baseMVA": 1,
            "bus": [
                [bus, kinds.get(bus, BusKind.PQ), *load, 0, 0, 1, 1, 0, self.kv, 1, 1.1, 0.9]
                for bus, load in loads.items()
            ],
            "gen": [[roots[0], 0, 0, math.inf, -math.inf, 1, 1, 1, math.inf, -math.inf]],
            "branch": [
                [
                    *(line.from_bus, line.to_bus, line.r_ohm / ohms, line.x_ohm / ohms, 0),
                    *(line.rating_a * mva_per_a, 0, 0, 0, 0, int(line.closed)),
                ]
                for line in self.lines
            ],
        }
        return from_tables(tables, self.name)
