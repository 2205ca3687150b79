"""A feeder given as papers print it: a row for each line, in ohms, with the load at its far end."""

from typing import Annotated

import numpy as np
from pydantic import Field

from gridgossip.errors import InputError
from gridgossip.grid.case import BusKind, Grid
from gridgossip.grid.case_format import from_tables
from gridgossip.inputs.schema import Count, Number, Positive, Section
from gridgossip.inputs.tables import Column, rows_of

BusNumber = Annotated[Count, Field(ge=0)]


class LineRow(Section):
    from_bus: Annotated[BusNumber, Column(aliases=("from", "f_bus"))]
    """The bus nearer to the substation."""
    to_bus: Annotated[BusNumber, Column(aliases=("to", "t_bus"))]
    """The bus that has this row's load."""
    r_ohm: Annotated[Number, Field(ge=0)]
    """The series resistance."""
    x_ohm: Number
    """The series reactance."""
    load_kw: Number
    """The active load of all three phases."""
    load_kvar: Number
    """The reactive load of all three phases."""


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
            found = f"buses {roots[0]} and {roots[1]} are" if roots else "every bus is"
            raise InputError(
                f"lines: only the substation may be no line's to_bus, but {found} "
                f"{'none' if roots else 'one'}. Write each line in the direction away from the substation."
            )
        loads = dict.fromkeys(sorted({*starts, *ends}), np.zeros(2))
        for line in self.lines:
            loads[line.to_bus] = loads[line.to_bus] + np.array([line.load_kw, line.load_kvar]) / 1000
        kinds, ohms = {roots[0]: BusKind.SLACK}, self.kv**2
        tables = {
            "baseMVA": 1,
            "bus": [
                [bus, kinds.get(bus, BusKind.PQ), *load, 0, 0, 1, 1, 0, self.kv, 1, 1.1, 0.9]
                for bus, load in loads.items()
            ],
            "gen": [[roots[0], 0, 0, np.inf, -np.inf, 1, 1, 1, np.inf, -np.inf]],
            "branch": [
                [line.from_bus, line.to_bus, line.r_ohm / ohms, line.x_ohm / ohms, 0, 0, 0, 0, 0, 0, 1]
                for line in self.lines
            ],
        }
        return from_tables(tables, self.name)
