"""The grid that every protocol works on: buses, generators and branches in service.

Each table is a set of read-only arrays of one length. Buses go by the case's own numbers
everywhere; `Grid.index` turns those into positions in the arrays.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gridgossip.arrays import Floats, Integers, Mask
from gridgossip.errors import InputError
from gridgossip.grid.cost_curves import CostCurve

if TYPE_CHECKING:
    import networkx as nx


class BusKind(IntEnum):
    """What a power flow holds fixed at a bus, numbered as in MATPOWER."""

    PQ = 1
    PV = 2
    SLACK = 3
    ISOLATED = 4


@dataclass(frozen=True, eq=False, repr=False)
class _Table:
    """Columns of one length. They are read-only, because runs share a grid."""

    def __post_init__(self) -> None:
        for column in self._columns():
            if isinstance(column, np.ndarray):
                column.flags.writeable = False

    def __len__(self) -> int:
        return len(self._columns()[0])

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(map(np.array_equal, self._columns(), other._columns()))

    def __hash__(self) -> int:
        return len(self)

    def __repr__(self) -> str:
        return f"<{len(self)} {type(self).__name__.lower()}>"

    def where(self, kept: Mask) -> Self:
        """Return the rows for which `kept` is true."""
        columns = (
            c[kept] if isinstance(c, np.ndarray) else tuple(compress(c, kept)) for c in self._columns()
        )
        return type(self)(*columns)

    def _columns(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]


@dataclass(frozen=True, eq=False, repr=False)
class Buses(_Table):
    """The buses that are not isolated."""

    number: Integers
    kind: Integers
    """A `BusKind`, as the case states it."""
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats
    """Drawn at a voltage of 1 p.u."""
    shunt_mvar: Floats
    """Injected at a voltage of 1 p.u."""
    area: Integers
    voltage_pu: Floats
    angle_deg: Floats
    base_kv: Floats
    """0 where the case does not say."""
    zone: Integers
    vmax_pu: Floats
    vmin_pu: Floats
    name: tuple[str, ...]
    """Empty strings where the case has no names. They need not be unique."""


@dataclass(frozen=True, eq=False, repr=False)
class Generators(_Table):
    """The generators in service. Limits may be infinite, and `pmin_mw` negative."""

    position: Integers
    """The row in the case's own table, from 1, counting generators out of service too."""
    bus: Integers
    p_mw: Floats
    q_mvar: Floats
    qmax_mvar: Floats
    qmin_mvar: Floats
    voltage_pu: Floats
    pmax_mw: Floats
    pmin_mw: Floats
    cost: tuple[CostCurve | None, ...]
    reactive_cost: tuple[CostCurve | None, ...]

    @property
    def names(self) -> list[str]:
        """G1, G2 and so on by position, so that taking one out of service renames no other."""
        return [f"G{position}" for position in self.position]


@dataclass(frozen=True, eq=False, repr=False)
class Branches(_Table):
    """The lines and transformers in service, as π sections with the tap at the `from` end."""

    position: Integers
    """The row in the case's own table, from 1, counting branches out of service too."""
    from_bus: Integers
    to_bus: Integers
    r_pu: Floats
    x_pu: Floats
    charging_pu: Floats
    rating_mva: Floats
    """Infinite where there is no limit."""
    tap: Floats
    """1 for a line."""
    shift_deg: Floats
    angle_min_deg: Floats
    """The least angle of the `from` bus less that of the `to` bus. Infinite where there is no limit."""
    angle_max_deg: Floats

    @property
    def angle_limited(self) -> Mask:
        return np.isfinite(self.angle_min_deg) | np.isfinite(self.angle_max_deg)


@dataclass(frozen=True)
class Grid:
    """A power system. `gridgossip.inputs.case.load_case` makes one from a name, file or network."""

    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    notes: tuple[str, ...] = ()
    """A sentence for each thing in the source that this model leaves out or changes."""

    def index(self, buses: ArrayLike) -> Integers:
        """Return the positions in `self.buses` of bus numbers, in the shape that they came in."""
        numbers = np.asarray(buses)
        found = np.searchsorted(self.buses.number, numbers, sorter=self._bus_order)
        positions: Integers = self._bus_order[np.minimum(found, len(self.buses) - 1)]
        if (unknown := numbers[self.buses.number[positions] != numbers]).size:
            raise InputError(
                f"{self.name} has no bus {unknown[0]} in service. Use the case's own bus numbers."
            )
        return positions

    def circuits(self, line: str) -> list[tuple[int, int]]:
        """Return (position in `self.branches`, direction) for each parallel branch of a line like "38-48".

        The direction is 1 if the case lists the branch from bus 38 to bus 48, and -1 if the other way.
        """
        if not (ends := re.fullmatch(r"\s*(\d{1,18})\s*[-–]\s*(\d{1,18})\s*", line)):
            raise InputError(f'{line!r} is not a line. Write the numbers of its two buses, as "38-48".')
        start, end = int(ends[1]), int(ends[2])
        self.index([start, end])
        tails, heads = self.branches.from_bus, self.branches.to_bus
        forward, backward = (tails == start) & (heads == end), (tails == end) & (heads == start)
        if not (forward | backward).any():
            neighbours = np.union1d(heads[tails == start], tails[heads == start])
            raise InputError(
                f"{self.name} has no line {line} in service. "
                f"Bus {start} is joined to: {', '.join(map(str, neighbours)) or 'no other bus'}."
            )
        return [(int(k), 1 if forward[k] else -1) for k in np.flatnonzero(forward | backward)]

    def line(self, line: str) -> tuple[int, int]:
        """Return the one circuit of a line, as `circuits` does, and refuse a line that has several."""
        first, *others = self.circuits(line)
        if others:
            raise InputError(
                f"{self.name} has {len(others) + 1} parallel branches {line}. "
                "Merge them in the case, or choose another line."
            )
        return first

    def broken_angle_limits(self, angle_deg: ArrayLike, tolerance_deg: float = 1e-3) -> list[str]:
        """Name each branch whose angle limit these bus angles break, the worst first.

        The angles are in the order of `self.buses`. An entry reads "1-3 (5.73°, limit 4°)".
        """
        branches, angle = self.branches, np.asarray(angle_deg, dtype=float)
        across = angle[self.index(branches.from_bus)] - angle[self.index(branches.to_bus)]
        limit = np.clip(across, branches.angle_min_deg, branches.angle_max_deg)
        excess = np.abs(across - limit)
        return [
            f"{branches.from_bus[k]}-{branches.to_bus[k]} ({across[k]:.3g}°, limit {limit[k]:g}°)"
            for k in np.argsort(-excess, kind="stable")
            if excess[k] > tolerance_deg
        ]

    def part(self, buses: Iterable[int]) -> "Grid":
        """Return the grid of these buses alone, with their generators and the branches among them."""
        kept, branches = list(buses), self.branches
        return replace(
            self,
            buses=self.buses.where(np.isin(self.buses.number, kept)),
            generators=self.generators.where(np.isin(self.generators.bus, kept)),
            branches=branches.where(np.isin(branches.from_bus, kept) & np.isin(branches.to_bus, kept)),
        )

    def graph(self) -> "nx.Graph":
        """Return the bus numbers, joined once wherever a branch runs."""
        import networkx as nx

        graph = nx.Graph()
        graph.add_nodes_from(self.buses.number.tolist())
        graph.add_edges_from(zip(self.branches.from_bus.tolist(), self.branches.to_bus.tolist(), strict=True))
        return graph

    @cached_property
    def _bus_order(self) -> Integers:
        return np.argsort(self.buses.number)


def describe(grid: Grid) -> dict[str, Any]:
    """Return the counts and totals by which to check that a case was read as meant."""
    return {
        "name": grid.name,
        "base_mva": grid.base_mva,
        "buses": len(grid.buses),
        "generators": len(grid.generators),
        "branches": len(grid.branches),
        "load_mw": float(grid.buses.load_mw.sum()),
        "load_mvar": float(grid.buses.load_mvar.sum()),
        "sum_r_pu": float(grid.branches.r_pu.sum()),
        "sum_x_pu": float(grid.branches.x_pu.sum()),
        "slack_buses": grid.buses.number[grid.buses.kind == BusKind.SLACK].tolist(),
        "generators_with_costs": sum(cost is not None for cost in grid.generators.cost),
        "notes": list(grid.notes),
    }
