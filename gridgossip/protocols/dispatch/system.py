"""The `[system]` of the dispatch protocols: units, demand and losses, from a table or a grid case."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gridgossip.arrays import Floats
from gridgossip.errors import InputError, suggest
from gridgossip.grid import costs
from gridgossip.grid.case import Grid
from gridgossip.grid.economic_dispatch import Problem
from gridgossip.grid.losses import Losses
from gridgossip.grid.units import Unit
from gridgossip.inputs.case import Case
from gridgossip.inputs.schema import Number, Section, blame, parse
from gridgossip.inputs.tables import (
    rows_of,
)
from gridgossip.networks.links import list_names
from gridgossip.networks.network import MAX_AGENTS
from gridgossip.notices import warn
from gridgossip.protocols.dispatch.changes import Event, Misreport, ProfileRow
from gridgossip.protocols.dispatch.fleet_params import FleetParams
from gridgossip.protocols.dispatch.loss_table import LossTable
from gridgossip.protocols.dispatch.unit_row import UnitRow
from gridgossip.protocols.power_lines import nearest_loads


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
        if not self.case:
            return {}
        # The slack would take up a mismatch, and the flow would be that of another dispatch.
        balanced = abs(problem.mismatch(outputs)) <= 1e-3 * abs(outputs).sum()
        own_loads = math.isclose(problem.demand, self.total_demand())  # an event names no bus
        if balanced and own_loads and (self.case.branches.rating_mva < abs(outputs).sum()).any():
            from gridgossip.protocols.dispatch.ratings import warn_of_overloads  # loads SciPy's solvers

            warn_of_overloads(self.case, outputs)
        kron = self.losses == "kron"
        if not (kron or self.case.branches.angle_limited.any()):
            return {}
        from gridgossip.protocols.dispatch.kron_losses import check_by_power_flow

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
    if 2 * sum(map(_looks_swapped, rows)) > len(rows):
        warn(
            "Most units have an a like a constant and a c like a curvature. The cost is a*P^2 + b*P + c: "
            "are the two swapped?"
        )


def _looks_swapped(row: UnitRow) -> bool:
    if row.a is None or row.b is None or row.c <= 0:
        return False
    steep = row.a > row.c and 0 < 100 * row.b < row.a * row.pmax < math.inf  # in any money
    return steep or (row.c < 1 and (row.a > 1 or (row.a == 0 and row.c * row.pmax < 10 * row.b)))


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
