"""The economic dispatch problem as a protocol: its generators, its reference and its error."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import networkx as nx
import numpy as np

from gridgossip.agents.costs import cost_fields
from gridgossip.agents.generator import Generator, LossRow
from gridgossip.arrays import Floats
from gridgossip.charts import Chart
from gridgossip.engines.fields import Field
from gridgossip.engines.states import States
from gridgossip.errors import InputError, suggest
from gridgossip.networks.graphs import GraphChoice, edge_graph
from gridgossip.protocols.base import TRACED_PER_KEY, Finding, Scores
from gridgossip.protocols.dispatch.charts import dispatch_charts
from gridgossip.protocols.dispatch.fleet_params import FleetParams
from gridgossip.protocols.dispatch.secrets import DispatchSecrets, FleetParamsT
from gridgossip.protocols.dispatch.system import DispatchSystem
from gridgossip.protocols.dispatch.verdict import OwnReference, Verdict, bounded_problem, tolerance
from gridgossip.protocols.power_lines import generator_edges

_RUNAWAY_PRICE = 1e30
"""Beyond any trial price or stand-in for infinity, and far short of an overflow."""


class DispatchProtocol(DispatchSecrets[FleetParamsT]):
    """Subclass this and write step functions or a `behaviour`. The problem and its verdict come with it.

    Each generator keeps its answer in `output`, and any price in `price`.
    """

    System, Params = DispatchSystem, FleetParams
    units: ClassVar = {"dispatch": "MW", "price": "$/MWh", "cost": "$/h"} | dict.fromkeys(
        ("losses", "mismatch", "error"), "MW"
    )
    agent_error_label = "Distance of the output from the reference (MW)"
    held = ("share_mw", "output", "price")

    def create_agents(self) -> None:
        self.system = self.system.with_shunts_as_load()
        fleet = self.system.fleet(self.params)
        self.problem, self.reach = bounded_problem(self.system, fleet)
        fleet = self.system.narrowed(fleet, self.problem, self.reach)
        losses, share = self.problem.losses, self.public_share()
        self.generators = []
        for k, unit in enumerate(fleet):
            row = LossRow(k, losses.B[k].copy(), float(losses.B0[k]), losses.B00) if losses else None
            self.generators.append(Generator(self.network, unit, row, share, len(fleet), self._algorithm))

    def graph(self, choice: GraphChoice) -> nx.Graph:
        if choice.family == "grid" and (case := self.system.case):
            return edge_graph(generator_edges(case), case.generators.names)
        return super().graph(choice)

    def public_share(self) -> float:
        """The demand per generator, as each is told it at the start."""
        return self.problem.demand / len(self.problem.units)

    def solve(self) -> dict[str, Any]:
        """A unit that has crashed for good, and that the others go on without, stays at its set point."""
        excused = self.excused()
        frozen = {k: generator.output for k, generator in enumerate(self.generators) if k in excused}
        self._verdict = Verdict(self.problem, self.params, frozen)
        return self._describe(self._verdict.optimum.outputs, self._verdict.optimum.price)

    def solution(self) -> dict[str, Any]:
        prices = self._prices()
        return self._describe(self._outputs(), prices[0] if prices else None)

    def error(self) -> float:
        judge = self._judge()
        return float(judge.errors(self._outputs()[None])[0]) if judge else super().error()

    def tolerance(self) -> float:
        return tolerance(self.problem, self.params)

    def diagnose(self) -> Finding | None:
        """The limits bound the outputs, and so the error. Only the prices can show divergence."""
        prices = self._states.column("price") if self.in_steps else [g.price or 0.0 for g in self.generators]
        sizes = np.abs(prices)
        # A behaviour may try an infinite price. Steps can overflow between two looks.
        for k in np.flatnonzero(~(sizes <= _RUNAWAY_PRICE) & (np.isfinite(sizes) | self.in_steps))[:1]:
            name, price = self.generators[k].name, prices[k]
            reached = f"reached {price:.3g} $/MWh" if math.isfinite(price) else "is no longer finite"
            return Finding("diverged", f"The prices grow without bound: {name}'s {reached}.")
        return super().diagnose()

    def remark(self) -> str:
        if self.in_steps and np.isnan(self._outputs()).any() and np.isnan(self._states.column("a")).any():
            return "me.a and me.b are NaN where a cost is not quadratic: use output_at and marginal_cost."
        return super().remark()

    def details(self) -> dict[str, Any]:
        solved = hasattr(self, "_verdict") and "reference" in vars(self) and self._judge() is self._verdict
        unique = {"unique": self._verdict.optimum.unique} if solved else {}
        return super().details() | unique | self.system.checked_by_power_flow(self.problem, self._outputs())

    def charts(self, reference: dict[str, Any] | None) -> list[Chart]:
        return dispatch_charts(self.problem.units, self._outputs().tolist(), reference)

    def agent_errors(self) -> Floats:
        buses = len(self.network.by_name) - len(self.generators)
        if not (judge := self._judge()):
            return np.asarray(super().agent_errors())
        return np.append(judge.distances(self._outputs()[None]), np.full(buses, np.nan))

    def metered(self) -> Iterable[str]:
        """The generators whose step functions read `me.mismatch`: the supply less the demand, in MW.

        The meter shows the outputs at the end of the last round, and is never late.
        """
        return ()

    def score(self, values: Floats, solved: bool) -> Scores:
        problem, outputs, prices = self.problem, values[:, 0], values[:, 1]
        judge = self._judge() if solved else None
        if solved and not judge:
            raise InputError("solve() gives no `dispatch` by generator. Return that, or write error() too.")
        first = min(set(range(len(self.excused()) + 1)) - self.excused()) % len(self.generators)
        traced = [f"dispatch.{generator.name}" for generator in self.generators[:TRACED_PER_KEY]]
        with np.errstate(invalid="ignore", over="ignore"):
            mismatches = problem.mismatches(outputs)
            losses = (outputs.sum(axis=1) - problem.demand - mismatches) * bool(problem.losses)
            totals = prices[:, first], problem.fleet.costs(outputs), losses, mismatches
            errors = judge.errors(outputs) if judge else np.full(len(values), math.nan)
        return Scores(
            errors,
            [*traced, "price", "cost", "losses", "mismatch"],
            np.column_stack([outputs[:, : len(traced)], *totals]),
            lambda rows: judge.distances(outputs[rows]) if judge else outputs[:0],
        )

    def _judge(self) -> Verdict | OwnReference | None:
        """What goes with the reference, which may be a subclass's own. None if that has no outputs."""
        if vars(self).get("_judged_by") is not self.reference:
            given, ours = self.reference.get("dispatch"), getattr(self, "_verdict", None)
            named = given if isinstance(given, Mapping) else {}
            outputs = np.array([named.get(generator.name, math.nan) for generator in self.generators], float)
            own = None if np.isnan(outputs).all() else OwnReference(outputs)
            self._judging = ours if ours and np.array_equal(outputs, ours.optimum.outputs) else own
            self._judged_by = self.reference
        return self._judging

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

    def _scored_words(self, states: States) -> list[int]:
        return [*states.words_of("output"), *states.words_of("price")]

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

    def _outputs(self) -> Floats:
        if self.in_steps:
            return np.array(self._states.column("output"))
        return np.array([generator.output for generator in self.generators])

    def _prices(self) -> list[float]:
        excused = self.excused()
        return [g.price for g in self.generators if g.price is not None and g.index not in excused]

    def _describe(self, outputs: Floats, price: float | None) -> dict[str, Any]:
        problem = self.problem
        return {
            "dispatch": {
                unit.name: output for unit, output in zip(problem.units, outputs.tolist(), strict=True)
            },
            "price": price,
            "cost": problem.cost(outputs),
            "losses": problem.loss(outputs),
            "mismatch": problem.mismatch(outputs),
        }


def _read_mismatch(agents: Any) -> None:
    mismatch = 0.0
    for me in agents:
        mismatch += me.output - me.share_mw
    for me in agents:
        me.mismatch = mismatch if me.metered else math.nan
