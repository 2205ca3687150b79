"""From a scenario to the grid's equations, its market and its loads, with every check on the way."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from gridgossip.arrays import Floats, Integers
from gridgossip.errors import InputError, suggest
from gridgossip.grid.case import Grid
from gridgossip.grid.cells import split
from gridgossip.grid.dynamics.economics import Market, Supply
from gridgossip.grid.dynamics.model import Lines, Load, Model
from gridgossip.inputs.schema import blame
from gridgossip.networks.links import list_names
from gridgossip.protocols.regions import label_buses
from gridgossip.protocols.zonal.buses import complete_buses
from gridgossip.protocols.zonal.params import ZonalParams
from gridgossip.protocols.zonal.system import Stage, ZonalSystem


class Layout(NamedTuple):
    model: Model
    market: Market
    loads: list[Load]
    """Of each stage."""
    set_points: Floats
    """Where each producer's excitation or voltage starts."""
    bounds: tuple[float, float]
    """The lowest and the highest that those may settle at."""
    buses: list[dict[str, Any]]
    """Each bus's figures, with the defaults filled in."""

    @property
    def names(self) -> list[str]:
        return list(map(str, self.model.buses.tolist()))

    @property
    def producer_names(self) -> list[str]:
        return list(map(str, self.model.buses[self.model.producers].tolist()))

    @property
    def tie_names(self) -> list[str]:
        return _line_names(self.model.buses, self.market.ties)


def lay_out(system: ZonalSystem, params: ZonalParams) -> Layout:
    grid = system.case
    with blame("system.case"):
        lines, ratings = _merged_lines(grid, system.resistance_factor)
    with blame("system.buses"):
        buses = complete_buses(grid, system.buses)
        producers = np.flatnonzero([bus["kind"] != "load" for bus in buses])
        if not len(producers):
            raise InputError('no bus is a producer. Give some the kind "generator" or "inverter".')

    def column(key: str) -> Floats:
        return np.array([buses[k].get(key, 0.0) for k in producers])

    coupled = params.coupling in ("uniform", "congestion")
    with blame("system.cells"):
        cells, cell = _cells(grid, system.cells, producers)
        if not coupled:
            _require_self_sufficient(grid, cells, cell, producers)
    crossing = cell[lines.tail] != cell[lines.head]
    ties = lines.only(crossing)
    with blame("system.limits"):
        limits = _limits(system, ties, ratings[crossing])
        if params.coupling == "congestion" and np.isinf(limits).all():
            raise InputError(
                "congestion control needs a tie line with a limit. Set tie_limit, and 2 cells or more."
            )
    with blame("params.kappa"):
        kappa = _kappa(params.kappa, cells)
    if params.coupling == "isolated":
        lines, ties = lines.only(~crossing), ties._replace(admittance=0 * ties.admittance)

    damping = np.array([bus["damping"] for bus in buses])
    dynamics = map(column, ("inertia", "reactance", "time_constant"))
    model = Model(grid.buses.number, lines, damping, producers, *dynamics)
    threshold = params.threshold if params.coupling == "congestion" else None
    market = Market(
        Supply(*map(column, Supply._fields)), cells, cell, coupled, kappa, ties, limits, threshold
    )
    loads = [_load(grid, stage, number) for number, stage in enumerate(system.stages, start=1)]
    with blame("system.initial_voltages"):
        for bus in system.initial_voltages:
            if buses[int(grid.index(bus))]["kind"] == "load":
                raise InputError(f"bus {bus} is a load, whose voltage follows from the others. Remove it.")
    set_points = _by_bus(grid, system.initial_voltages, 1.0)[producers]
    return Layout(model, market, loads, set_points, (system.vmin, system.vmax), buses)


def _merged_lines(grid: Grid, resistance_factor: float) -> tuple[Lines, Floats]:
    """One line for each pair of buses, from the lower number to the higher, and its rating in p.u."""
    if len(islands := sorted(map(min, nx.connected_components(grid.graph())))) > 1:
        raise InputError(
            f"no line leads from bus {islands[0]} to bus {islands[1]} of {grid.name}. "
            "Study one island at a time."
        )
    branches = grid.branches
    ends = np.sort(np.column_stack([branches.from_bus, branches.to_bus]))
    for start, end in ends[branches.x_pu == 0][:1]:
        raise InputError(f"line {start}-{end} has no reactance. Give it a small one, or merge its buses.")
    pairs, line = np.unique(ends, axis=0, return_inverse=True)
    admittance = np.zeros(len(pairs), complex)
    np.add.at(admittance, line.ravel(), 1 / (resistance_factor * branches.r_pu + 1j * branches.x_pu))
    ratings = np.bincount(line.ravel(), branches.rating_mva / grid.base_mva)
    return Lines(grid.index(pairs[:, 0]), grid.index(pairs[:, 1]), admittance), np.asarray(ratings, float)


def _line_names(buses: Integers, lines: Lines) -> list[str]:
    return [f"{start}-{end}" for start, end in zip(buses[lines.tail], buses[lines.head], strict=True)]


def _cells(
    grid: Grid, choice: Mapping[str, list[int]] | int | str, producers: Integers
) -> tuple[tuple[str, ...], Integers]:
    """The cells' names, and the position among them of each bus's."""
    if isinstance(choice, str):
        areas, cell = np.unique(grid.buses.area, return_inverse=True)
        return tuple(map(str, areas)), cell
    if isinstance(choice, int):
        if choice > len(producers):
            raise InputError(f"each cell needs a producer, and there are {len(producers)}. Ask for no more.")
        return tuple(str(k + 1) for k in range(choice)), split(grid, producers, choice)
    names, cell = label_buses(grid, choice, "cell")
    return tuple(names), cell


def _require_self_sufficient(grid: Grid, cells: tuple[str, ...], cell: Integers, producers: Integers) -> None:
    graph, fix = grid.graph(), 'Redraw the cells, or use the coupling "uniform".'
    for k, name in enumerate(cells):
        if k not in cell[producers]:
            raise InputError(f"cell {name} has no producer to cover its own load. {fix}")
        parts = sorted(
            map(min, nx.connected_components(graph.subgraph(grid.buses.number[cell == k].tolist())))
        )
        if len(parts) > 1:
            raise InputError(f"no line within cell {name} leads from bus {parts[0]} to bus {parts[1]}. {fix}")


def _limits(system: ZonalSystem, ties: Lines, ratings: Floats) -> Floats:
    grid = system.case
    names = _line_names(grid.buses.number, ties)
    limits = ratings if system.tie_limit is None else np.full(len(names), system.tie_limit)
    given = set[str]()
    for line, limit in system.limits.items():
        branch = grid.circuits(line)[0][0]
        name = "{}-{}".format(*sorted([grid.branches.from_bus[branch], grid.branches.to_bus[branch]]))
        if name not in names:
            raise InputError(
                f"{line} lies within a cell, so nothing guards it. The tie lines are {list_names(names)}."
            )
        if name in given:
            raise InputError(f"{name} is given twice. Keep one: a limit holds both ways.")
        given.add(name)
        limits[names.index(name)] = limit
    return limits


def _kappa(given: dict[str, float] | list[float], cells: tuple[str, ...]) -> Floats:
    if isinstance(given, list):
        if len(given) != len(cells):
            raise InputError(f"it has {len(given)} factors for {len(cells)} cells. Give one for each.")
        return np.array(given)
    for name in given.keys() - cells:
        raise InputError(f"there is no cell {name!r}. {suggest(name, cells)}")
    return np.array([given.get(name, 1.0) for name in cells])


def _load(grid: Grid, stage: Stage, number: int) -> Load:
    with blame(f"system.stages[{number}]"):
        return Load(_by_bus(grid, stage.p, 0.0), _by_bus(grid, stage.q, 0.0))


def _by_bus(grid: Grid, values: Mapping[int, float], default: float) -> Floats:
    column = np.full(len(grid.buses), default)
    column[grid.index(np.array(list(values), np.int64))] = list(values.values())
    return column
