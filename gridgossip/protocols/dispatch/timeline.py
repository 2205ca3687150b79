"""A dispatch problem over time: its units, their loads, who is out, and the changes to come."""

import heapq
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import networkx as nx
import numpy as np

from gridgossip.arrays import Floats
from gridgossip.errors import InputError, suggest
from gridgossip.grid.costs import Quadratic
from gridgossip.grid.units import Unit
from gridgossip.inputs.schema import blame
from gridgossip.networks.clock import SECOND, ticks_in, to_ns
from gridgossip.notices import warn
from gridgossip.protocols.dispatch.changes import Event
from gridgossip.protocols.dispatch.system import DispatchSystem


class Timeline:
    """Only the simulator sees it. `ramps` is whether those hold, and `end` the last tick within reach."""

    def __init__(
        self, system: DispatchSystem, units: Sequence[Unit], ramps: bool, period_ns: int, end: float
    ) -> None:
        self.units, self.demand, self.loads = list(units), system.total_demand(), system.loads()
        self.out: dict[int, int] = {}
        """The units that have left, and at which tick."""
        self.new_units: list[Unit] = []
        """What the events will make of some units."""
        self.events: dict[int, list[Event]] = {}
        """By tick, in order."""
        self.index = {unit.name: k for k, unit in enumerate(units)}
        self._system, self._ramps, self._period_ns = system, ramps, period_ns
        self._times = np.array([to_ns(row.at) for row in system.profile], float)
        self._demands = np.array([row.demand for row in system.profile])
        self._row_ticks = [self._tick_at(row.at) for row in system.profile]
        self._hosts: dict[int, int] = {}
        self._check_profile()
        self._check_events(end)

    def ticks(self) -> Iterator[int]:
        """Those at which something changes."""
        return (tick for tick, _ in groupby(heapq.merge(self.events, self._profile_ticks())))

    def advance(self, tick: int, graph: nx.Graph) -> list[Event]:
        """Make the changes of this tick, and return its events."""
        row = bisect_right(self._row_ticks, tick) - 1
        if row >= 0 and self._row_ticks[row] == tick and not self._system.interpolate:
            self._set_demand(float(self._demands[row]))
        elif self._on_ramp(tick):
            self._set_demand(float(np.interp(tick * self._period_ns, self._times, self._demands)))
        events = self.events.get(tick, [])
        for event in events:
            if event.demand is not None:
                self._set_demand(event.demand, event.seen_by)
            else:
                self._apply(event, tick, self.units, self.out)
        if events:
            self._hosts = {k: self._nearest_in(k, graph) for k in self.out}
        return events

    def shares(self, masks: Floats) -> Floats:
        """Each unit's own load with its mask, and those of any neighbour which is out."""
        shares = self.loads + masks
        for k, host in self._hosts.items():
            shares[host] += shares[k]
            shares[k] = 0.0
        return shares

    def running(self) -> list[Unit]:
        """The units, with those that are out at 0 MW for no cost."""
        return [Unit(u.name, Quadratic(0, 0), 0, 0) if k in self.out else u for k, u in enumerate(self.units)]

    def warn_of_rows_after(self, tick: int) -> None:
        if self._row_ticks and self._row_ticks[-1] > tick:
            warn(
                f"system.profile goes on to {self._system.profile[-1].at:g} s, but the run got only to "
                f"{tick * self._period_ns / SECOND:g} s. To follow it all, give the run more rounds."
            )

    def position(self, name: str) -> int:
        if name not in self.index:
            raise InputError(f"there is no unit {name!r}. {suggest(name, self.index)}")
        return self.index[name]

    def _tick_at(self, seconds: float) -> int:
        return ticks_in(to_ns(seconds), self._period_ns)

    def _on_ramp(self, tick: int) -> bool:
        ticks = self._row_ticks
        return self._system.interpolate and bool(ticks) and ticks[0] <= tick <= ticks[-1]

    def _profile_ticks(self) -> Iterator[int]:
        yield from self._row_ticks[:1]
        for (start, before), (end, after) in pairwise(zip(self._row_ticks, self._demands, strict=True)):
            yield from range(start + 1, end) if self._system.interpolate and before != after else ()
            yield end

    def _set_demand(self, demand: float, seen_by: list[str] | None = None) -> None:
        seeing = [self.index[name] for name in seen_by] if seen_by else slice(None)
        self.loads[seeing] += (demand - self.demand) / len(seen_by or self.units)
        self.demand = demand

    def _apply(self, event: Event, tick: int, units: list[Unit], out: dict[int, int]) -> None:
        if event.leave is not None:
            if (k := self.position(event.leave)) in out:
                raise InputError(f"{event.leave} is out already. Let it join first, or remove the event.")
            out[k] = tick
        elif event.join is not None:
            if out.pop(self.position(event.join), None) is None:
                raise InputError(f"{event.join} is in, so it cannot join. Let it leave first.")
        elif event.unit is not None:
            k = self.position(event.unit)
            if self._system.units and not self._system.units[k].in_service:
                raise InputError(f"{event.unit} is not in service. Put it in service, and let it leave.")
            units[k] = _changed(units[k], event)
            if self._ramps and self._system.units:
                units[k] = units[k].within(*self._system.units[k].ramp_range())

    def _nearest_in(self, k: int, graph: nx.Graph) -> int:
        """By planned hops either way, and then by order."""
        for layer in nx.bfs_layers(graph.to_undirected(as_view=True), self.units[k].name):
            if near := {self.index[name] for name in layer if name in self.index} - self.out.keys():
                return min(near)
        return next(j for j in range(len(self.units)) if j not in self.out)

    def _check_profile(self) -> None:
        ticks = self._row_ticks
        if self._system.interpolate and not ticks:
            warn("system.interpolate has no effect without system.profile.")
        if len(set(ticks)) < len(ticks):
            warn("system.profile has several rows within one period. The agents see only each tick's demand.")

    def _check_events(self, end: float) -> None:
        """Try them all on a copy, so that bad input shows before the run."""
        units, out = list(self.units), dict[int, int]()
        numbered = sorted(enumerate(self._system.events, start=1), key=lambda entry: entry[1].at)
        for tick, together in groupby(numbered, lambda entry: self._tick_at(entry[1].at)):
            for number, event in together:
                with blame(f"system.events[{number}]"):
                    if tick > end:
                        raise InputError(
                            f"{event.at:g} s is after the end of the run at "
                            f"{end * self._period_ns / SECOND:g} s. Move it, or make the run longer."
                        )
                    if event.demand is not None and self._on_ramp(tick + 1) and self._on_ramp(tick):
                        raise InputError("the interpolated profile sets the demand then. Add rows to it.")
                    for name in event.seen_by or ():
                        self.position(name)
                    self._apply(event, tick, units, out)
                    if len(out) == len(units):
                        raise InputError("no unit would be left to take the load. Keep one in.")
                self.events.setdefault(tick, []).append(event)
                if event.unit is not None:
                    self.new_units.append(units[self.index[event.unit]])


def _changed(unit: Unit, event: Event) -> Unit:
    data, cost = dict(event.data), unit.cost
    limits = {key: data.pop(key) for key in ("pmin", "pmax") if key in data}
    if data:
        if not isinstance(cost, Quadratic):
            raise InputError(f"the cost of {unit.name} is not quadratic. Change only its limits.")
        cost = replace(cost, **data)
    wide = Unit(unit.name, cost, limits.get("pmin", unit.pmin), limits.get("pmax", unit.pmax), unit.zones)
    finite = wide.bounded(0)
    cost.require_convex(finite.pmin, finite.pmax)
    return wide.within(wide.pmin, wide.pmax)
