"""The economic dispatch problem as a protocol: its reference, its error and its verdict."""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.charts import Chart
from gridgossip.engines.states import States
from gridgossip.errors import InfeasibleError, InputError
from gridgossip.protocols.base import TRACED_PER_KEY, Finding, Scored, Scores, numbers_in
from gridgossip.protocols.dispatch.charts import dispatch_charts
from gridgossip.protocols.dispatch.fleet import DispatchFleet
from gridgossip.protocols.dispatch.fleet_params import FleetParams
from gridgossip.protocols.dispatch.harm import cost_of_lying, harm
from gridgossip.protocols.dispatch.remarks import ignored_losses
from gridgossip.protocols.dispatch.secrets import FleetParamsT
from gridgossip.protocols.dispatch.system import DispatchSystem
from gridgossip.protocols.dispatch.verdict import OwnReference, Verdict, tolerance

_RUNAWAY_PRICE = 1e30
"""Beyond any trial price or stand-in for infinity, and far short of an overflow."""


class DispatchProtocol(DispatchFleet[FleetParamsT]):
    """The base of your own economic dispatch. Subclass it, and write step functions or a `behaviour`.

    It brings the units and the demand, the central solution, the verdict and the figures. Each generator
    keeps its answer in `output`, and any price in `price`. See docs/writing-a-protocol.md.
    """

    System, Params = DispatchSystem, FleetParams
    units: ClassVar = {"dispatch": "MW", "price": "$/MWh", "cost": "$/h"} | dict.fromkeys(
        ("losses", "mismatch", "error"), "MW"
    )
    agent_error_label = "Distance of the output from the reference (MW)"
    _solved = False

    def solve(self) -> dict[str, Any]:
        """A unit that has crashed for good, and that the others go on without, stays at its set point."""
        excused = self.excused()
        frozen = {k: generator.output for k, generator in enumerate(self.generators) if k in excused}
        self._solved = False
        try:
            self._verdict = Verdict(self.problem, self.params, frozen, self.tolerance(), self._unjudged())
        except InfeasibleError as error:
            if not self.problem_changes:
                raise
            raise InfeasibleError(f"At {self.network.time:g} s there is no solution. {error}") from None
        self._solved = True
        return self._describe(self._verdict.optimum.outputs, self._verdict.optimum.price)

    def solution(self) -> dict[str, Any]:
        prices = self._prices()
        return self._describe(self._outputs(), prices[0] if prices else None)

    def error(self) -> float:
        judge = self._judge()
        return float(judge.errors(self._outputs()[None])[0]) if judge else super().error()

    def tolerance(self) -> float:
        return self._tolerance

    @cached_property
    def _tolerance(self) -> float:
        """That of the problem at the start, so that every stage meets the same."""
        return tolerance(self._first_problem, self.params)

    @property
    def error_origin(self) -> str:
        """What the error is measured from, as the verdict words it."""
        goal = "the honest units' optimum" if self._unjudged() else "the reference"
        # A run that is right gets no remark, which is where a misreport is otherwise named.
        harmless = self._scales and self.error() <= self.tolerance()
        return f"{goal}, although {' and '.join(self._misreports())}" if harmless else goal

    def trace(self) -> dict[str, Any]:
        solution = self.solution()
        if type(self).solution is DispatchProtocol.solution:  # its shape is known, which saves a search
            outputs = islice(solution.pop("dispatch").items(), TRACED_PER_KEY)
            traced = {f"dispatch.{name}": mw for name, mw in outputs}
            traced |= {key: number for key, number in solution.items() if number is not None}
        else:
            traced = dict(numbers_in(solution, most=TRACED_PER_KEY))
        for generator in self.generators[:TRACED_PER_KEY]:
            traced[f"price.{generator.name}"] = math.nan if generator.price is None else generator.price
        demand = self.problem.demand
        return traced | {"supply": demand + self.problem.mismatch(self._outputs()), "demand": demand}

    def note_scores(self, scored: Scored) -> None:
        outputs = self._outputs()[None] if scored.values is None else scored.values[:, 0]
        with np.errstate(invalid="ignore", over="ignore"):
            mismatches = self.problem.mismatches(outputs)
            harms = harm(self.problem, outputs, scored.reference)
        self._stages.add(scored, self.tolerance(), mismatches, harms)

    def failed_stage(self) -> Finding | None:
        if finding := self._stages.failure(self.tolerance()):
            return finding
        missed = [events[0] for tick, events in self._timeline.events.items() if tick > self.network.tick]
        if missed:
            return Finding(
                "inaccurate",
                f"The agents stopped at {self.network.time:g} s, and so missed the stage from "
                f"{missed[0].at:g} s, when {missed[0]}. Let them run for longer.",
            )
        return None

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
        stages, sentences = self._stages, []
        if stages.all[1:] and not self.failed_stage():
            sentences.append(f"That was in {stages.all[-1]}.")
        sentences += [f"{told}." for told in self._misreports()]
        if self.problem.losses and not self._is_lied_to() and np.isfinite(outputs := self._outputs()).all():
            sentences.append(ignored_losses(self.problem, outputs, self.tolerance()))
        return " ".join(filter(None, [*sentences, super().remark()]))

    def details(self) -> dict[str, Any]:
        details, problem, outputs = super().details(), self.problem, self._outputs()
        if self._has_optimum():
            details["unique"] = self._verdict.optimum.unique
            if self._is_lied_to():
                details |= cost_of_lying(problem, outputs, self._prices(), self.reference, self._liars())
        if self.problem_changes:
            details |= self._stages.details()
            self._timeline.warn_of_rows_after(self.network.tick)
        return details | self.system.checked_by_power_flow(problem, outputs)

    def figures_for_studies(self) -> dict[str, Any]:
        figures = (
            self._stages.figures(len(self._timeline.events.keys() - {0})) if self.problem_changes else {}
        )
        if self._is_lied_to():
            with np.errstate(invalid="ignore", over="ignore"):
                best = self.reference if self._has_optimum() else None
                figures["harm"] = harm(self.problem, self._outputs()[None], best)[0]
        return figures

    def charts(self, reference: dict[str, Any] | None) -> list[Chart]:
        return dispatch_charts(self.problem.units, self._outputs().tolist(), reference)

    def agent_errors(self) -> Floats:
        if not (judge := self._judge()):
            return np.asarray(super().agent_errors())
        return np.asarray(self._distances(judge, self._outputs()[None])[0])

    def score_rounds(self, values: Floats, solved: bool) -> Scores:
        problem, outputs, prices = self.problem, values[:, 0], values[:, 1]
        judge = self._judge() if solved else None
        if solved and not judge:
            raise InputError("solve() gives no `dispatch` by generator. Return that, or write error() too.")
        uncounted = self._uncounted()
        first = min(set(range(len(uncounted) + 1)) - uncounted) % len(self.generators)
        names, demand = [generator.name for generator in self.generators[:TRACED_PER_KEY]], problem.demand
        with np.errstate(invalid="ignore", over="ignore"):
            mismatches = problem.mismatches(outputs)
            losses = (outputs.sum(axis=1) - problem.demand - mismatches) * bool(problem.losses)
            totals = prices[:, first], problem.fleet.costs(outputs), losses, mismatches
            errors = judge.errors(outputs) if judge else np.full(len(values), math.nan)
        keys = [*(f"dispatch.{name}" for name in names), "price", "cost", "losses", "mismatch"]
        balance = demand + mismatches, np.full(len(values), demand)
        return Scores(
            errors,
            [*keys, *(f"price.{name}" for name in names), "supply", "demand"],
            np.column_stack([outputs[:, : len(names)], *totals, prices[:, : len(names)], *balance]),
            lambda rows: self._distances(judge, outputs[rows]) if judge else outputs[:0],
        )

    def _distances(self, judge: Verdict | OwnReference, outputs: Floats) -> Floats:
        """Of every agent, so NaN for a bus."""
        buses = len(self.network.by_name) - len(self.generators)
        return np.hstack([judge.distances(outputs), np.full((len(outputs), buses), np.nan)])

    def _has_optimum(self) -> bool:
        """Whether there is a reference, and it is not a subclass's own."""
        return self._solved and "reference" in vars(self) and self._judge() is self._verdict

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

    def _scored_words(self, states: States) -> list[int]:
        return [*states.words_of("output"), *states.words_of("price")]

    def _outputs(self) -> Floats:
        if self.in_steps:
            return np.array(self._states.column("output"))
        return np.array([generator.output for generator in self.generators])

    def _prices(self) -> list[float]:
        uncounted = self._uncounted()
        prices = (
            self._states.column("price").tolist() if self.in_steps else [g.price for g in self.generators]
        )
        return [price for k, price in enumerate(prices) if price is not None and k not in uncounted]

    def _uncounted(self) -> frozenset[int]:
        """The generators whose prices say nothing of the answer."""
        return self.excused().union(self._timeline.out, self._unjudged())

    def _liars(self) -> frozenset[int]:
        return frozenset(k for k in self.network.lies.liars.union(self._scales) if k < len(self.generators))

    def _unjudged(self) -> frozenset[int]:
        """The liars. If all lie, the verdict is on all."""
        return liars if len(liars := self._liars()) < len(self.generators) else frozenset()

    def _is_lied_to(self) -> bool:
        return bool(self._scales or self.network.lies)

    def _misreports(self) -> list[str]:
        told = list(map(str, self.system.misreports))
        return [*told[:3], *[f"{len(told):,} units misreport in all"] * (len(told) > 3)]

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
