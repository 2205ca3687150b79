"""The generators of a dispatch from the simulator's side: what each is given, at the start and later."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from gridgossip.agents.costs import cost_fields
from gridgossip.agents.generator import Generator, LossRow
from gridgossip.arrays import Floats
from gridgossip.engines.fields import Field
from gridgossip.errors import InputError, suggest
from gridgossip.grid.dispatch_problem import Problem
from gridgossip.grid.units import Unit
from gridgossip.inputs.schema import blame
from gridgossip.networks.clock import Phase
from gridgossip.networks.graphs import GraphChoice, edge_graph
from gridgossip.protocols.budget import last_tick
from gridgossip.protocols.dispatch.changes import Event
from gridgossip.protocols.dispatch.reach import bounded_problem, within_reach
from gridgossip.protocols.dispatch.secrets import DispatchSecrets, FleetParamsT
from gridgossip.protocols.dispatch.stages import Stages
from gridgossip.protocols.dispatch.timeline import Timeline
from gridgossip.protocols.power_lines import generator_edges


class DispatchFleet(DispatchSecrets[FleetParamsT]):
    held_fields = ("share_mw", "output", "price")

    def create_agents(self) -> None:
        self.system = system = self.system.with_shunts_as_load()
        fleet = system.fleet(self.params)
        self.problem, self.output_reach = bounded_problem(system, fleet)
        self._first_problem = self.problem
        fleet = system.narrowed(fleet, self.problem, self.output_reach)
        self._timeline = Timeline(system, fleet, self.params.ramps, self.network.period_ns, last_tick(self))
        self._scales = self._misreported()
        losses, public = self.problem.losses, self.public_share()
        shares = self._timeline.loads.tolist() if self._has_own_loads() else [public] * len(fleet)
        self.generators = []
        for k, share in enumerate(shares):
            row = LossRow(k, losses.B[k].copy(), float(losses.B0[k]), losses.B00) if losses else None
            generator = Generator(self.network, self._reported(k), row, share, len(fleet), self._algorithm)
            self.generators.append(generator)
        self._stages = Stages(self.network.period_ns / 1e9)
        self.problem_changes = bool(system.events or system.profile)
        if self.network.lockstep and any(event.leave is not None for event in system.events):
            raise InputError('params.timing: lockstep would wait for a unit that has left. Use "clocked".')
        self._schedule(self._timeline.ticks())

    def graph(self, choice: GraphChoice) -> nx.Graph:
        if choice.family == "grid" and (case := self.system.case):
            return edge_graph(generator_edges(case), case.generators.names)
        return super().graph(choice)

    def public_share(self) -> float:
        """The demand per generator, as each is told it at the start. NaN if each has a load of its own."""
        problem = self._first_problem
        return math.nan if self._has_own_loads() else problem.demand / len(problem.units)

    def metered(self) -> Iterable[str]:
        """The generators whose step functions read `me.mismatch`: the supply less the demand, in MW.

        The meter shows the outputs at the end of the last round, and is never late.
        """
        return ()

    def obstacle(self) -> str | None:
        if any(event.leave is not None for event in self._timeline.events.get(0, ())):
            return "a unit is out from the start"
        return super().obstacle()

    def assumptions(self) -> dict[str, Any]:
        told = super().assumptions()
        if self.system.losses == "kron" and self.system.kron_at == "optimum":
            told["losses"] = "Kron's formula, with B tuned centrally at the optimum"
        if self.in_steps and (names := [g.name for g in self.generators if g.name in self._metered]):
            told["meters"] = "all" if len(names) == len(self.generators) else names
        return told

    def _has_own_loads(self) -> bool:
        return not self.system.shares_equally

    # A problem that changes.

    def _schedule(self, ticks: Iterator[int]) -> None:
        """One change at a time, as a ramp has one in every tick."""

        def change() -> None:
            with self.changing_problem():
                self._change(self.network.tick)
            self._schedule(ticks)

        if (tick := next(ticks, None)) is not None:
            self.network.clock.at(tick * self.network.period_ns, Phase.PLANT, change)

    def _change(self, tick: int) -> None:
        timeline, was_out = self._timeline, dict(self._timeline.out)
        events = timeline.advance(tick, self.network.graph)
        if events:
            self._stages.begin(self.network.time, list(map(str, events)))
        self._pose_problem(events)
        for k in timeline.out.keys() - was_out:
            self.generators[k].output = 0.0
            self.network.faults.set_absent(k, True)
        for k in was_out.keys() - timeline.out:
            self._welcome(k, tick - was_out[k])
            self.network.faults.set_absent(k, False)
        for k in (timeline.index[event.unit] for event in events if event.unit is not None):
            self._hand_over(k, self._reported(k))
        shares = timeline.shares(self._masks)
        if self.in_steps:
            self._states.column("share_mw")[:] = shares
        else:
            for generator, share in zip(self.generators, shares.tolist(), strict=True):
                generator.share_mw = share

    @cached_property
    def _masks(self) -> Floats:
        """What the defence adds to each share. It stays there when the share changes."""
        masks = self._shield.masks if self._shield else {}
        return np.array([masks.get(generator.name, 0.0) for generator in self.generators])

    def _pose_problem(self, events: list[Event]) -> None:
        demand, losses = self._timeline.demand, self.problem.losses
        if self.output_reach is None and all(event.demand is not None for event in events):
            self.problem = replace(self.problem, demand=demand)  # which keeps the fleet's arrays
        else:
            self.problem, self.output_reach = within_reach(
                self._timeline.running(), demand, lambda units: Problem(units, demand, losses)
            )

    def _welcome(self, k: int, ticks: int) -> None:
        """Let a unit that comes back know that it has heard nothing for so long."""
        if self.in_steps:
            self._links_of(k)["age"] += ticks

    def _hand_over(self, k: int, unit: Unit) -> None:
        self.generators[k].unit = unit
        if self.in_steps:
            costs = cost_fields([unit])
            for name, value in (("a", costs["a"][0]), ("b", costs["b"][0])):
                self._states.column(name)[k] = value
            self._states.column("pmin")[k], self._states.column("pmax")[k] = unit.pmin, unit.pmax

    def _links_of(self, k: int) -> np.ndarray:
        states = self._states
        return states.links[states.first[k] : states.first[k + 1]]

    # Misreported costs.

    def _misreported(self) -> dict[int, float]:
        scales: dict[int, float] = {}
        for number, report in enumerate(self.system.misreports, start=1):
            with blame(f"system.misreports[{number}]"):
                if (k := self._timeline.position(report.unit)) in scales:
                    raise InputError(f"{report.unit} comes twice. Give it one scale.")
            scales[k] = report.scale
        return scales

    def _reported(self, k: int) -> Unit:
        """The unit as its agent acts on it."""
        unit = self._timeline.units[k]
        return replace(unit, cost=unit.cost.scaled(self._scales[k])) if k in self._scales else unit

    # The fields of step functions.

    def _members(self) -> list[Generator]:
        return self.generators

    def _problem_fields(self) -> tuple[dict[str, Field], dict[str, Any]]:
        units = [generator.unit for generator in self.generators]
        columns: dict[str, Any] = cost_fields(units) | {
            "pmin": [unit.pmin for unit in units],
            "pmax": [unit.pmax for unit in units],
        }
        fields = dict.fromkeys(("price", "output", "share_mw", "pmin", "pmax", "a", "b"), Field(np.float64))
        fields["_curve"] = Field(np.float64, 0, columns["_curve"].shape[1:])
        if self._metered:
            fields |= {"mismatch": Field(np.float64), "metered": Field(np.bool_)}
            columns["metered"] = [unit.name in self._metered for unit in units]
        return fields, columns

    def _meter(self) -> Any:
        return _read_mismatch if self._metered else super()._meter()

    @cached_property
    def _metered(self) -> set[str]:
        names, known = set(self.metered()), [generator.name for generator in self.generators]
        for name in names.difference(known):
            raise InputError(f"there is no generator {name!r} to give a meter. {suggest(str(name), known)}")
        if names and self.problem.losses:
            raise InputError('system.losses: the meter of the mismatch knows no losses. Set them to "none".')
        return names


def _read_mismatch(agents: Any) -> None:
    mismatch = 0.0
    for me in agents:
        mismatch += me.output - me.share_mw
    for me in agents:
        me.mismatch = mismatch if me.metered else math.nan
