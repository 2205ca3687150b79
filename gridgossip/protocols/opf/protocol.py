"""Optimal power flow by areas, from the simulator's side: all that a method gets besides its iteration."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, TypeVar

import networkx as nx
import numpy as np

from gridgossip.agents.area import Area, Edge
from gridgossip.agents.epochs import Side
from gridgossip.charts import Chart
from gridgossip.errors import InputError
from gridgossip.grid.opf.areas import part_of
from gridgossip.grid.opf.central import solve_centrally
from gridgossip.grid.opf.problem import problem_of, rebased
from gridgossip.grid.opf.solvers import subproblem_class
from gridgossip.grid.opf.subproblem import Shares, Solution
from gridgossip.inputs.schema import blame
from gridgossip.networks.graphs import GraphChoice, edge_graph
from gridgossip.networks.links import list_names
from gridgossip.notices import warn
from gridgossip.protocols.base import TRACED_PER_KEY, Finding, Protocol, numbers_in
from gridgossip.protocols.opf.charts import opf_charts
from gridgossip.protocols.opf.diagnosis import Watch
from gridgossip.protocols.opf.estimator import estimate_areas
from gridgossip.protocols.opf.params import OpfParams, Scales
from gridgossip.protocols.opf.secrets import true_supply
from gridgossip.protocols.opf.system import OpfSystem
from gridgossip.protocols.opf.verdict import Mismatch, Score, Scorer

OpfParamsT = TypeVar("OpfParamsT", bound=OpfParams)


class OpfProtocol(Protocol[OpfSystem, OpfParamsT]):
    """The base of your own optimal power flow by areas. Subclass it, and write `iterate`.

    It brings the subproblems, the stop rule, the verdict and the figures. See docs/protocols/opf.md.
    """

    System, Params = OpfSystem, OpfParams
    shares: ClassVar[Shares] = "ends"
    """What neighbours share: their ties' flows, with the voltages at the ties' `ends` or `midpoints`."""
    units: ClassVar = {"cost": "$/h", "lmp": "$/MWh", "binding": "MW or MVA"} | dict.fromkeys(
        ("dispatch", "tie_flow", "dispatch_distance"), "MW"
    )
    error_label = "Relative cost gap, or breach in p.u."
    agent_error_label = "Largest distance of a generator from the reference (MW)"
    estimator = estimate_areas

    # What a method says. The first two are static, so that they have no way to another area.

    @staticmethod
    @abstractmethod
    def iterate(area: Area, params: Any) -> Iterator[None]:
        """What each area does: call `area.solve`, set each edge's `out`, `yield`, and read its `heard`."""

    @staticmethod
    def agrees(area: Area, edge: Edge, mine: Side, theirs: Side, params: Any) -> bool:
        """Whether the two sides of an edge are near enough to stop."""
        return bool(np.linalg.norm(mine.values - theirs.values) <= params.tolerance)

    def defaults(self) -> dict[str, Any]:
        """Values for the `[params]` that the scenario leaves as None."""
        return {"base_mva": self.scales.base_mva, "tolerance": self.params.strictness / 100}

    def why_inaccurate(self) -> str:
        """A likely cause, if the areas agree on a wrong answer."""
        return ""

    def why_unsettled(self) -> str:
        """A likely cause, if the areas do not come to agree."""
        return ""

    def disturbed(self) -> bool:
        """Whether an area may have had to act without a neighbour's message of the round before."""
        network = self.network
        late = network.round_trip_ticks() > 2 or len({area.period_ns for area in self.areas}) > 1
        return self.params.timing == "clocked" and bool(late or network.tally.lost or network.faults.history)

    # Set-up.

    def create_agents(self) -> None:
        self.network.lies.checked = True
        model = self.params.model
        with blame("params.model"):
            subproblem = subproblem_class(model)
        grid = self.system.grid(model)
        names, labels = self.system.partition()
        with blame("system.case"):
            self.scales = Scales.of(grid)
            problem = problem_of(rebased(grid, self.scales.base_mva), model)
        unset = {key: value for key, value in self.defaults().items() if getattr(self.params, key) is None}
        self.params = params = self.params.model_copy(update=unset)
        assert params.base_mva
        grid, method = rebased(grid, params.base_mva), type(self)
        parts = [part_of(grid, labels, names, k) for k in range(len(names))]
        self.areas = [
            Area(self.network, name, subproblem(part, self.shares), len(names), method, params)
            for name, part in zip(names, parts, strict=True)
        ]
        self._scorer = Scorer(problem, self.scales, names, labels, parts)
        self._scored: tuple[list[Solution | None], Score, Mismatch] | None = None

    def default_graph(self) -> str:
        return "grid"

    def graph(self, choice: GraphChoice) -> nx.Graph:
        pairs = [(area.name, edge.neighbour) for area in self.areas for edge in area.edges]
        if choice.family == "grid":
            return edge_graph(pairs, self._scorer.names)
        graph = super().graph(choice)
        for sender, receiver in pairs:
            if not graph.has_edge(sender, receiver):
                raise InputError(
                    f'areas {sender} and {receiver} share a tie, so they need a link both ways. Use "grid".'
                )
        if idle := [f"{u}-{v}" for u, v in graph.edges if (u, v) not in pairs]:
            warn(f"network.graph: only areas that share a tie talk, so nothing uses {list_names(idle)}.")
        return graph

    def prepare(self) -> None:
        load = abs(self.system.case.buses.load_mw).sum() / self.areas[0].base_mva
        self._watch = Watch(self.network, self.areas, self.params, load)

    def solve(self) -> dict[str, Any]:
        scorer, self._scored = self._scorer, None
        scorer.optimum = solve_centrally(scorer.problem.grid, self.params.model)
        return scorer.describe(scorer.optimum)

    # Scoring.

    def solution(self) -> dict[str, Any]:
        return self._scorer.describe(self._score().point)

    def error(self) -> float:
        return self._score().error

    def trace(self) -> dict[str, float]:
        (score, mismatch), solution = self._look(), self.solution()
        shown = {key: solution[key] for key in ("dispatch", "cost", "lmp", "tie_flow")}
        return dict(numbers_in(shown, most=TRACED_PER_KEY)) | {
            "cost_gap": abs(score.cost_gap),
            "breach": score.breach.size,
            "mismatch": mismatch.values,
            "price_mismatch": mismatch.prices,
        }

    def agent_errors(self) -> list[float]:
        distances, owners = self._scorer.distances(self._score().point), self._scorer.unit_areas
        return [max(distances[owners == k], default=math.nan) for k in range(len(self.areas))]

    def doom(self) -> tuple[str, int] | None:
        return self._watch.doom()

    def diagnose(self) -> Finding | None:
        score, mismatch = self._look()
        return self._watch.diagnose(score.error, mismatch, max(area.tick for area in self.areas))

    def objection(self) -> Finding | None:
        score, tolerance = self._score(), self.tolerance()
        if not (score.error <= tolerance < -score.cost_gap):
            return None
        return Finding(
            "converged",
            f"The areas stopped at an answer that is feasible within {tolerance:g} p.u., and "
            f"{self._scorer.compare_cost(score.point)}, which may be only a local optimum.",
        )

    def remark(self) -> str:
        score, tolerance = self._score(), self.tolerance()
        if self._watch.failure() or self.network.lies:  # no setting mends a lie
            return ""
        if not all(area.finished for area in self.areas):
            return "" if self.doom() else self._watch.cause_in_links() or self.why_unsettled()
        if score.error <= tolerance:
            return ""
        if score.breach.size > tolerance:
            fault = f"The answer breaks {score.breach.what} by {score.breach.size:.2g} p.u."
            agreed = self.areas[0].epochs.all_passed
            return f"{fault} Lower params.tolerance." if agreed else fault
        local = " In AC it may be another local optimum." if self._scorer.ac else ""
        fault = f"The answer is feasible, but {self._scorer.compare_cost(score.point)}.{local}"
        return f"{fault} {self.why_inaccurate()}".strip()

    def assumptions(self) -> dict[str, Any]:
        told = [key for key in type(self.params).model_fields if key not in OpfParams.model_fields]
        values = {key: getattr(self.params, key) for key in (*told, *self.defaults())}
        return {"areas": len(self.areas)} | {key: value for key, value in values.items() if value is not None}

    def details(self) -> dict[str, Any]:
        (score, mismatch), scorer = self._look(), self._scorer
        grid, optimum = scorer.problem.grid, scorer.optimum
        self._warn_of_angles()
        return {
            "areas": {name: grid.buses.number[scorer.labels == k] for k, name in enumerate(scorer.names)},
            "cost_gap": score.cost_gap,
            "breach": score.breach.size,
            "breach_of": score.breach.what,
            "base_mva": grid.base_mva,
            "mismatch": mismatch.values,
            "price_mismatch": mismatch.prices,
            "epochs": max(area.epochs.epoch for area in self.areas),
            **scorer.state(score.point),
            "reference": scorer.state(optimum) if optimum else None,
        }

    def charts(self, reference: dict[str, Any] | None) -> list[Chart]:
        rounds_per_s = 1e9 / self.network.period_ns if self.params.timing == "clocked" else None
        return opf_charts(self._scorer, self._score().point, rounds_per_s)

    # Privacy.

    def secrets(self) -> dict[str, dict[str, float]]:
        return true_supply(self._scorer)

    def public(self) -> dict[str, Any]:
        """Who borders on whom, by how many ties, and who leads."""
        return {
            "borders": {
                area.name: {edge.neighbour: (len(edge.weights), edge.leads) for edge in area.edges}
                for area in self.areas
            },
            "shares": self.shares,
        }

    def _score(self) -> Score:
        return self._look()[0]

    def _look(self) -> tuple[Score, Mismatch]:
        # Angles drift, so a snapshot does not fit a later solution. If one area has ended, all have passed.
        passed = any(area.epochs.all_passed for area in self.areas)
        held = [area.epochs.snapshot if passed else area.latest for area in self.areas]
        if not self._scored or any(new is not old for new, old in zip(held, self._scored[0], strict=True)):
            self._scored = held, self._scorer.score(held), self._scorer.mismatch(held)
        return self._scored[1:]

    def _warn_of_angles(self) -> None:
        grid, score, optimum = self._scorer.problem.grid, self._score(), self._scorer.optimum
        # The angles of an answer that is out of balance say nothing about the case.
        balanced = score.breach.size <= self.tolerance()
        for whose, point in (("areas' answer", score.point if balanced else None), ("reference", optimum)):
            if point and (broken := grid.broken_angle_limits(np.degrees(point.angle))):
                warn(
                    f"Angle limits are not enforced, and the {whose} breaks those of {list_names(broken, 4)}."
                )
                return
