"""The whole problem, as it is judged: the cost of an answer, the limits it breaks, and what it could save."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gridgossip.arrays import Floats, Phasors
from gridgossip.grid.case import BusKind, Grid
from gridgossip.grid.market.lines import limited_lines
from gridgossip.grid.opf.supply import Supply
from gridgossip.grid.power_flow import admittances
from gridgossip.grid.topology import branch_ends

Model = Literal["dc", "ac"]


class Point(NamedTuple):
    """An answer, in the order of a grid's buses, generators and branches."""

    angle: Floats
    magnitude: Floats
    output: Phasors
    price: Phasors
    """The multipliers of each bus's balances."""
    congestion: Floats
    """The multipliers of the ratings: a row for the `from` ends, and one for the `to` ends."""


class Breach(NamedTuple):
    size: float
    what: str
    """As in "the balance at bus 5"."""


class Problem(ABC):
    """Minimise the generators' cost, within the buses' balances, the units' limits and the ratings."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.active = grid, Supply.active(grid)
        self.ends = branch_ends(grid)
        self.ratings = grid.branches.rating_mva / grid.base_mva
        self._sites = grid.index(grid.generators.bus)

    @cached_property
    def line_names(self) -> list[str]:
        """As the case runs each branch: "38-65", or "42-49#2" for one of several."""
        rated = replace(self.grid.branches, rating_mva=np.ones(len(self.ratings)))
        return [line.name for line in limited_lines(replace(self.grid, branches=rated), {})]

    @property
    def no_load_cost(self) -> float:
        return self.active.no_load_cost

    def cost(self, point: Point) -> float:
        return self.active.cost(point.output.real)

    @abstractmethod
    def flows(self, point: Point) -> Phasors:
        """The power into each branch: a row for the `from` ends, and one for the `to` ends."""

    def breach(self, point: Point) -> Breach:
        """The balance or limit that is broken by most."""
        breaches = self._breaches(point, self.flows(point))
        what = max(breaches, key=lambda what: np.nan_to_num(breaches[what].max(initial=0), nan=np.inf))
        worst, grid = int(breaches[what].argmax()), self.grid
        if what.endswith("bus"):
            name = str(grid.buses.number[worst])
        else:
            name = (self.line_names if what.endswith("line") else grid.generators.names)[worst]
        return Breach(float(np.maximum(breaches[what][worst], 0)), f"{what} {name}")

    def shortfall(self, point: Point) -> float:
        """How far a feasible point and its multipliers are from the conditions of optimality, in $/h.

        This is what the Lagrangian would save, to first order, if each variable moved to its better
        limit or by 1 p.u. of power, plus what is paid for ratings that do not bind. It is 0 at an optimum.
        """
        flows = self.flows(point)
        loading, congestion = abs(flows), np.maximum(point.congestion, 0)
        direction = np.divide(flows, loading, out=np.zeros_like(flows), where=loading > 0)
        return (
            self._gain_of_voltages(point, point.price[self.ends] + congestion * direction)
            + _gain_of_units(self.active, point.output.real, point.price.real)
            + float((congestion * np.clip(self.ratings - loading, 0, 1)).sum())
        )

    @abstractmethod
    def _drawn(self, point: Point) -> Phasors:
        """What the load and the shunt of each bus take."""

    @abstractmethod
    def _gain_of_voltages(self, point: Point, weights: Phasors) -> float:
        """The voltages' part of `shortfall`. `weights` are the prices of the `flows`."""

    def _breaches(self, point: Point, flows: Phasors) -> dict[str, Floats]:
        units, base = self.grid.generators, self.grid.base_mva
        shortage = self._drawn(point)
        np.add.at(shortage, self.ends, flows)
        np.subtract.at(shortage, self._sites, point.output)
        return {
            "the balance at bus": np.maximum(abs(shortage.real), abs(shortage.imag)),
            "the rating of line": abs(flows).max(axis=0) - self.ratings,
            "a limit of": _beyond(point.output.real, units.pmin_mw / base, units.pmax_mw / base),
        }

    def _by_bus(self, values: Floats) -> Floats:
        """The sum at each bus of a number for each end of each branch."""
        spread = np.broadcast_to(values, self.ends.shape)
        return np.asarray(np.bincount(self.ends.ravel(), spread.ravel(), len(self.grid.buses)), float)


class DcProblem(Problem):
    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self._susceptance = 1 / (grid.branches.x_pu * grid.branches.tap)

    def flows(self, point: Point) -> Phasors:
        start, end = point.angle[self.ends]
        flow = (start - end - np.radians(self.grid.branches.shift_deg)) * self._susceptance
        return np.array([flow, -flow], complex)

    def _drawn(self, point: Point) -> Phasors:
        return np.array((self.grid.buses.load_mw + self.grid.buses.shunt_mw) / self.grid.base_mva, complex)

    def _gain_of_voltages(self, point: Point, weights: Phasors) -> float:
        slopes = self._by_bus((weights - weights[::-1]).real * self._susceptance)
        return float((abs(slopes) / np.maximum(self._by_bus(abs(self._susceptance)), 1)).sum())


class AcProblem(Problem):
    """MATPOWER's polar model, with limits on voltages and reactive outputs too."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self.reactive = Supply.reactive(grid)
        self._admittances = admittances(grid)[1:]
        self._shunt = (grid.buses.shunt_mw - 1j * grid.buses.shunt_mvar) / grid.base_mva

    @property
    def no_load_cost(self) -> float:
        return super().no_load_cost + self.reactive.no_load_cost

    def cost(self, point: Point) -> float:
        return super().cost(point) + self.reactive.cost(point.output.imag)

    def flows(self, point: Point) -> Phasors:
        voltage = point.magnitude * np.exp(1j * point.angle)
        return np.asarray(voltage[self.ends] * np.conj([end @ voltage for end in self._admittances]))

    def shortfall(self, point: Point) -> float:
        return super().shortfall(point) + _gain_of_units(self.reactive, point.output.imag, point.price.imag)

    def _drawn(self, point: Point) -> Phasors:
        load = (self.grid.buses.load_mw + 1j * self.grid.buses.load_mvar) / self.grid.base_mva
        return np.asarray(load + self._shunt * point.magnitude**2)

    def _breaches(self, point: Point, flows: Phasors) -> dict[str, Floats]:
        buses, units, base = self.grid.buses, self.grid.generators, self.grid.base_mva
        return super()._breaches(point, flows) | {
            "a reactive limit of": _beyond(point.output.imag, units.qmin_mvar / base, units.qmax_mvar / base),
            "a voltage limit at bus": _beyond(point.magnitude, buses.vmin_pu, buses.vmax_pu),
        }

    def _gain_of_voltages(self, point: Point, weights: Phasors) -> float:
        buses, branches, turn = self.grid.buses, self.grid.branches, np.exp(1j * point.angle)
        voltage, slopes = point.magnitude * turn, np.zeros(len(buses), complex)
        # The priced flows change by the real part of slopes·d(voltage).
        for at, admittance, weight in zip(self.ends, self._admittances, weights, strict=True):
            np.add.at(slopes, at, np.conj(weight * (admittance @ voltage)))
            slopes += admittance.T @ (weight * voltage[at].conj())
        by_magnitude = (slopes * turn + 2 * point.price.conj() * self._shunt * point.magnitude).real
        reach = 1 / np.maximum(self._by_bus(1 / np.hypot(branches.r_pu, branches.x_pu)), 1)
        by_angle = float(abs((slopes * voltage).imag) @ reach)
        return by_angle + _gain(by_magnitude, point.magnitude, buses.vmin_pu, buses.vmax_pu, reach)


def problem_of(grid: Grid, model: Model) -> Problem:
    return AcProblem(grid) if model == "ac" else DcProblem(grid)


def slack_position(grid: Grid) -> int:
    """The bus that angles are measured from: the first slack, or else the first of all."""
    return int(np.argmax(grid.buses.kind == BusKind.SLACK))


def flat_start(grid: Grid) -> Point:
    """Equal voltages, each output as near to 0 as its limits allow, and no prices yet."""
    units, count = grid.generators, len(grid.buses)
    output = np.clip(0, units.pmin_mw, units.pmax_mw) + 0j
    unknown = np.full(count, complex(np.nan, np.nan))
    congestion = np.zeros((2, len(grid.branches)))
    return Point(np.zeros(count), np.ones(count), output / grid.base_mva, unknown, congestion)


def rebased(grid: Grid, base_mva: float) -> Grid:
    """The same grid in per unit of another power."""
    branches, factor = grid.branches, base_mva / grid.base_mva
    r, x, charging = branches.r_pu * factor, branches.x_pu * factor, branches.charging_pu / factor
    return replace(grid, base_mva=base_mva, branches=replace(branches, r_pu=r, x_pu=x, charging_pu=charging))


def _beyond(values: Floats, low: Floats, high: Floats) -> Floats:
    return np.asarray(np.maximum(low - values, values - high))


def _gain_of_units(supply: Supply, outputs: Floats, prices: Floats) -> float:
    blocks = supply.blocks(outputs)
    slopes = supply.slope + supply.curvature * blocks - prices[supply.bus]
    return _gain(slopes, blocks, supply.low, supply.high, 1.0)


def _gain(slopes: Floats, values: Floats, low: Floats, high: Floats, reach: Floats | float) -> float:
    room = np.where(slopes > 0, values - low, high - values)
    return float(abs(slopes) @ np.clip(room, 0, reach))
