"""The `[system]` of the dispatch protocols: units, demand and losses, from a table or a grid case."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from gridgossip.arrays import Floats
from gridgossip.errors import InputError, suggest
from gridgossip.grid import costs
from gridgossip.grid.case import Grid
from gridgossip.grid.economic_dispatch import Problem
from gridgossip.grid.losses import Losses
from gridgossip.grid.units import Unit
from gridgossip.inputs.case import Case
from gridgossip.inputs.schema import Limit, Number, Section, blame, parse
from gridgossip.inputs.tables import (
    ZONES,
    Column,
    InService,
    read_labelled_matrix,
    read_labelled_vector,
    rows_of,
)
from gridgossip.networks.links import list_names
from gridgossip.networks.network import MAX_AGENTS
from gridgossip.notices import warn
from gridgossip.protocols.dispatch.changes import Event, Misreport, ProfileRow
from gridgossip.protocols.dispatch.fleet_params import FleetParams
from gridgossip.protocols.power_lines import nearest_loads

_UNSAVED = "a Python function, which cannot be saved"


def _function(value: Any) -> Any:
    if value is not None and not callable(value):
        raise InputError(
            f"{value!r:.60} is not a function. In Python, pass one of MW; in a file, give a and b."
        )
    return value


def _without_padding(zones: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Tables fill up a unit's unused zones with ones of no width, or by repeating one."""
    return [(low, high) for low, high in dict.fromkeys(zones) if low != high]


Ramp = Annotated[Number, Field(ge=0)]
CostFunction = Annotated[
    Callable[[float], float], BeforeValidator(_function), PlainSerializer(lambda _: _UNSAVED)
]


class UnitRow(Section):
    """A unit costs cubic·P³ + a·P² + b·P + c + exp_scale·exp(exp_rate·P), or else `points` or `function`."""

    alternatives = (("a", "b"), ("points",), ("function",))

    name: Annotated[str | None, Column(aliases=("unit", "generator", "gen", "id"))] = None
    """By default G1, G2 and so on."""
    a: Annotated[Number | None, Column("$/MW^2h")] = None
    """The coefficient of P², in $/MW²h."""
    b: Annotated[Number | None, Column("$/MWh")] = None
    """The coefficient of P, in $/MWh."""
    c: Annotated[Number, Column("$/h")] = 0.0
    """The constant cost, in $/h."""
    cubic: Annotated[Number, Column("$/MW^3h")] = 0.0
    """The coefficient of P³."""
    exp_scale: Annotated[Number, Column("$/h")] = 0.0
    """With `exp_rate`, adds exp_scale·exp(exp_rate·P)."""
    exp_rate: Annotated[Number, Column("1/MW")] = 0.0
    """In 1/MW."""
    points: list[tuple[Number, Number]] | None = None
    """A piecewise linear cost, as [MW, $/h] pairs."""
    function: CostFunction | None = None
    """Any convex Python function from MW to $/h."""
    valve_point: Annotated[dict[str, Number] | None, Column(likely=r"[ef]i?|vpe?[def]|.*valve.*")] = None
    """The `e` and `f` of a term |e·sin(f·(pmin − P))|, by name. See `params.valve_points`."""
    pmin: Annotated[Limit, Column("MW", ("min",))]
    """The least output in MW. It may be negative, or -inf."""
    pmax: Annotated[Limit, Column("MW", ("max",))]
    """The greatest output in MW, or inf."""
    zones: Annotated[
        list[tuple[Number, Number]],
        AfterValidator(_without_padding),
        Column("MW", ("prohibited_zones", "poz"), ZONES),
    ] = []
    """Prohibited zones, as [low, high] pairs in MW."""
    p_previous: Annotated[Number | None, Column("MW", ("p0", "p_prev"))] = None
    """The output an hour before, from which ramps count."""
    ramp_up: Annotated[Ramp | None, Column("MW/h", ("ur",))] = None
    """How far above `p_previous` it can go, in MW."""
    ramp_down: Annotated[Ramp | None, Column("MW/h", ("dr",))] = None
    """How far below."""
    load: Annotated[Number | None, Column("MW", ("local_load", "local_demand"))] = None
    """Its own share of the demand, in MW. Give it for every unit, or for none."""
    in_service: InService = True
    """A unit that is off gives 0 MW at no cost. Its agent still passes messages on."""

    @model_validator(mode="before")
    @classmethod
    def _gather_valve_point(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or not (terms := {key: data[key] for key in "ef" if key in data}):
            return data
        rest = {key: value for key, value in data.items() if key not in terms}
        return rest | {"valve_point": (rest.get("valve_point") or {}) | terms}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.a is None and (self.c or self.cubic or self.exp_scale):
            raise InputError("points and function give the whole cost. Remove c, cubic and exp_scale.")
        self.unit("")
        return self

    def unit(self, name: str) -> Unit:
        if not self.in_service:
            return Unit(name, costs.Quadratic(0, 0), 0, 0)
        cost: costs.Cost
        if self.a is not None and self.b is not None:
            cost = costs.formula([self.cubic, self.a, self.b, self.c], self.exp_scale, self.exp_rate)
        else:
            cost = costs.Curve(self.function) if self.function else costs.Piecewise(self.points or [])
        return Unit(name, cost, self.pmin, self.pmax, tuple(self.zones))

    def ramp_range(self) -> tuple[float, float]:
        if self.p_previous is None:
            if self.ramp_up is not None or self.ramp_down is not None:
                raise InputError("its ramp limits start from p_previous, which is missing. Add it.")
            return -math.inf, math.inf
        down, up = (math.inf if ramp is None else ramp for ramp in (self.ramp_down, self.ramp_up))
        return self.p_previous - down, self.p_previous + up


class LossTable(Section):
    """loss = PᵀBP + B0·P + B00, all in MW terms."""

    B: list[list[float]]
    """A symmetric matrix in 1/MW, or a file. Divide a per-unit B by its base in MVA."""
    B0: list[float] | None = None
    """A number for each unit, or a file."""
    B00: Number = 0.0
    """In MW. Multiply a per-unit B00 by its base."""
    names: list[str] | None = None
    """The labels of B's rows, if it has any. Labels that are the units' names decide the order."""

    @model_validator(mode="before")
    @classmethod
    def _read_tables(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or "B" not in data:
            return data
        with blame("B"):
            matrix, row_names, column_names = read_labelled_matrix(data["B"])
        read = {**data, "B": matrix, "names": row_names or column_names or data.get("names")}
        if data.get("B0") is not None:
            with blame("B0"):
                read["B0"], names = read_labelled_vector(data["B0"])
            if names and read["names"] and names != read["names"] and set(names) == set(read["names"]):
                raise InputError("B and B0 list the units in different orders. Sort them alike.")
        return read

    def in_order_of(self, names: list[str]) -> "LossTable":
        """The same coefficients, unlabelled, with a row for each of these units in turn."""
        linear = [0.0] * len(names) if self.B0 is None else self.B0
        for key, size in (("B", len(self.B)), ("B0", len(linear))):
            if size != len(names):
                raise InputError(
                    f"{key} is for {size} units, but there are {len(names)}. Give an entry for each."
                )
        order = list(range(len(names)))
        if self.names and set(self.names) == set(names):
            order = [self.names.index(name) for name in names]
        elif self.names and not set(self.names).isdisjoint(names):
            stranger = next(name for name in self.names if name not in names)
            raise InputError(f"B has a row {stranger!r}, which is no unit's name. {suggest(stranger, names)}")
        matrix = np.array(self.B)[np.ix_(order, order)].tolist()
        return self.model_copy(update={"B": matrix, "B0": [linear[k] for k in order], "names": None})


def _losses(value: Any) -> Any:
    if not isinstance(value, str):
        return parse(LossTable, value)
    if value not in ("none", "kron"):
        raise InputError(
            f"{value!r} is no loss model. {suggest(value, ['none', 'kron'])} Or give B, B0 and B00."
        )
    return value


_IMPLIED = object()
"""Stands in for a `demand` that is left out, until the units have been read and can tell if they give it."""


def _unless_implied(value: Any) -> Any:
    return None if value is _IMPLIED else value


class DispatchSystem(Section):
    alternatives = (("units", "demand"), ("case",))

    units: Annotated[list[UnitRow], Field(min_length=1), rows_of(UnitRow, MAX_AGENTS)] | None = None
    """The generating units: a file, or rows written in place."""
    demand: Annotated[Number | None, BeforeValidator(_unless_implied)] = None
    """The load in MW. It may be left out if each unit has a `load`, or `profile` begins at 0."""
    case: Case | None = None
    """A grid that gives the units, their costs and the load at each bus."""
    losses: Annotated[Literal["none", "kron"] | LossTable, BeforeValidator(_losses)] = "none"
    """`"none"`, `"kron"` to derive them from the case's power flow, or `B`, `B0` and `B00`."""
    kron_at: Literal["case", "optimum"] = "case"
    """Derive Kron's formula at the set points of the `"case"`, or at the `"optimum"` that it leads to."""
    shares: Literal["equal", "nearest"] = "equal"
    """Of a case's load each unit has an `"equal"` share, or that of the buses `"nearest"` to it."""
    events: list[Event] = []
    """Steps of the demand, units that leave and join, and new costs or limits. Each begins a stage."""
    profile: Annotated[list[ProfileRow], rows_of(ProfileRow)] = []
    """The demand over time, which all units share evenly: a file, or rows written in place."""
    interpolate: bool = False
    """Whether the demand moves in a straight line between the profile's rows. If not, it is held."""
    misreports: list[Misreport] = []
    """Units that act on a false cost."""

    @model_validator(mode="before")
    @classmethod
    def _imply_demand(cls, data: Any) -> Any:
        implied = isinstance(data, Mapping) and data.get("units") is not None and data.get("case") is None
        return {**data, "demand": _IMPLIED} if implied and data.get("demand") is None else data

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        for number, (before, row) in enumerate(pairwise(self.profile), start=2):
            if row.at <= before.at:
                raise InputError(
                    f"profile[{number}]: {row.at:g} s is not after the {before.at:g} s of the row before. "
                    "Sort the rows by time."
                )
        if self.case:
            return self
        if self.shares == "nearest":
            raise InputError('shares = "nearest" needs the lines of a case. Give each unit a load instead.')
        names = self._names()
        lacking = [name for name, row in zip(names, self.units or [], strict=True) if row.load is None]
        if 0 < len(lacking) < len(names):
            raise InputError(
                f"units: some have a load, but not {list_names(lacking)}. Give it, 0 if need be."
            )
        if lacking and self.demand is None and not (self.profile and self.profile[0].at == 0):
            raise InputError("give units and demand, or case. A load for each unit serves as the demand too.")
        if self.demand is not None and not math.isclose(self.demand, total := self.total_demand()):
            raise InputError(
                f"demand is {self.demand:.10g} MW, but the units' loads sum to {total:.10g} MW. "
                "Make them agree, or leave demand out."
            )
        return self

    @model_validator(mode="after")
    def _sort_losses(self) -> Self:
        if not isinstance(self.losses, LossTable):
            return self
        with blame("losses"):
            return self.model_copy(update={"losses": self.losses.in_order_of(self._names())})

    def _names(self) -> list[str]:
        if self.case:
            return self.case.generators.names
        return [row.name or f"G{k}" for k, row in enumerate(self.units or [], start=1)]

    @property
    def shares_equally(self) -> bool:
        return self.shares == "equal" and not (self.units and self.units[0].load is not None)

    def total_demand(self) -> float:
        """At the start, in MW."""
        if self.case:
            return float(self.case.buses.load_mw.sum())
        if not self.shares_equally:
            return math.fsum(row.load or 0.0 for row in self.units or [])
        return self.profile[0].demand if self.demand is None else self.demand

    def loads(self) -> Floats:
        """Each unit's share of that."""
        if self.shares_equally:
            count = len(self.case.generators if self.case else self.units or [])
            return np.full(count, self.total_demand() / count)
        return (
            nearest_loads(self.case) if self.case else np.array([row.load for row in self.units or []], float)
        )

    def fleet(self, params: FleetParams) -> list[Unit]:
        """The units as their owners know them, with ramps and zones as the parameters say."""
        rows = self.units or []
        if params.ramps and all(row.p_previous is None for row in rows):
            raise InputError("params.ramps: no unit has p_previous. Add it with ramp_up and ramp_down.")
        if self.case:
            return _units_of(self.case)
        running = [row for row in rows if row.in_service]
        _check_costs(running, params)
        if "ramps" not in params.model_fields_set and any(row.ramp_up or row.ramp_down for row in running):
            warn("The units' ramp_up and ramp_down are not used. To hold them, set params.ramps = true.")
        fleet = []
        for name, row in zip(self._names(), rows, strict=True):
            unit = row.unit(name)
            with blame(f"unit {unit.name}"):
                span = row.ramp_range() if params.ramps and row.in_service else (-math.inf, math.inf)
                fleet.append((replace(unit, zones=()) if params.zones == "ignore" else unit).within(*span))
        return fleet

    def with_shunts_as_load(self) -> Self:
        """Without losses, what the shunts draw at 1 p.u. is load, as in MATPOWER's DC model."""
        if not self.case or self.losses == "kron" or not (buses := self.case.buses).shunt_mw.any():
            return self
        if self.losses != "none":
            warn(f"The {buses.shunt_mw.sum():.6g} MW of the shunts is taken to be part of system.losses.")
            return self
        buses = replace(buses, load_mw=buses.load_mw + buses.shunt_mw, shunt_mw=np.zeros(len(buses)))
        return self.model_copy(update={"case": replace(self.case, buses=buses)})

    def problem(self, fleet: list[Unit]) -> Problem:
        """The whole problem, checked. Only the simulator sees it."""
        demand = self.total_demand()
        units = [unit.bounded(demand) for unit in fleet]
        for unit in units:
            with blame(f"unit {unit.name}"):
                unit.cost.require_convex(unit.pmin, unit.pmax)
        if self.kron_at != "case" and self.losses != "kron":
            warn('system.kron_at has no effect unless system.losses is "kron".')
        with blame("system.losses"):
            if self.losses == "kron":
                return self._kron_problem(fleet)
            losses = None
            if isinstance(table := self.losses, LossTable):
                losses = Losses(np.array(table.B), np.array(table.B0), table.B00)
            problem = Problem(units, demand, losses)
            for outputs in problem.limits():
                if (delivered := problem.delivered(outputs)).min() <= 0:
                    fix = "B must be in 1/MW: divide a per-unit B by its base, often 100 MVA."
                    if unlimited := [u.name for u in fleet if math.isinf(u.pmax - u.pmin)]:
                        fix = f"Give {list_names(unlimited)} finite limits, and B in 1/MW."
                    raise InputError(
                        f"with all units at a limit, more output from {units[delivered.argmin()].name} would "
                        f"deliver less. {fix}"
                    )
        return problem

    def narrowed(self, fleet: list[Unit], problem: Problem, reach: float | None) -> list[Unit]:
        """The fleet, with the problem's limits where those were moved in for Kron's formula to hold."""
        if self.losses != "kron":
            return fleet
        capped = (own.capped(reach) if reach else own for own in fleet)
        return [
            own if (wide.pmin, wide.pmax) == (unit.pmin, unit.pmax) else unit
            for own, wide, unit in zip(fleet, capped, problem.units, strict=True)
        ]

    def checked_by_power_flow(self, problem: Problem, outputs: Floats) -> dict[str, float | None]:
        """The `ac_losses` of a dispatch with Kron's formula. Warns of what only a power flow can show."""
        kron = self.losses == "kron"
        if not self.case or not (kron or self.case.branches.angle_limited.any()):
            return {}
        from gridgossip.protocols.dispatch.kron_losses import check_by_power_flow

        # The slack would take up a mismatch, and the flow would be that of another dispatch.
        balanced = abs(problem.mismatch(outputs)) <= 1e-3 * abs(outputs).sum()
        modelled, at_optimum = problem.loss(outputs) if kron else None, self.kron_at == "optimum"
        ac_losses = check_by_power_flow(self.case, outputs, modelled, at_optimum) if balanced else None
        return {"ac_losses": ac_losses} if kron else {}

    def _kron_problem(self, fleet: list[Unit]) -> Problem:
        if not self.case:
            raise InputError('"kron" needs a power flow. Give system.case, or else B, B0 and B00.')
        from gridgossip.protocols.dispatch.kron_losses import kron_problem  # loads PYPOWER

        return kron_problem(self.case, fleet, self.kron_at == "optimum")


def _check_costs(rows: list[UnitRow], params: FleetParams) -> None:
    terms = (
        name for row in rows if row.valve_point and all(row.valve_point.values()) for name in row.valve_point
    )
    if names := " and ".join(dict.fromkeys(terms)):
        if params.valve_points == "refuse":
            raise InputError(
                f"system.units: the valve-point terms {names} make the cost non-convex, and no protocol here "
                'solves that. To dispatch without them, set params.valve_points = "ignore".'
            )
        warn(f"The valve-point terms {names} are left out, so the cost is below the true one.")
    if 2 * sum(row.a is not None and 0 < row.c < 1 < row.a for row in rows) > len(rows):
        warn("Most units have a far above c. The cost is a*P^2 + b*P + c: are the two swapped?")


def _units_of(grid: Grid) -> list[Unit]:
    generators, units = grid.generators, []
    if not len(generators):
        raise InputError(f"system.case: {grid.name} has no generator in service. Choose another case.")
    limits = zip(generators.pmin_mw.tolist(), generators.pmax_mw.tolist(), strict=True)
    for name, curve, (pmin, pmax) in zip(generators.names, generators.cost, limits, strict=True):
        if curve is None:
            raise InputError(
                f"system.case: {grid.name} gives no cost for {name}, so there is nothing to minimise. "
                "Add one (gencost in MATPOWER, poly_cost in pandapower), or give units and demand instead."
            )
        with blame(f"system.case: {name}"):
            units.append(Unit(name, costs.cost_of(curve), pmin, pmax))
    return units
