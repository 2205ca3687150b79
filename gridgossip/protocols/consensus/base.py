"""The consensus problem as a protocol: its peers, its reference and its error."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeVar

import networkx as nx
import numpy as np

from gridgossip.agents.peer import Peer
from gridgossip.arrays import Floats
from gridgossip.charts import Chart, Levels, Mark, Panel, Traced
from gridgossip.engines.fields import Field
from gridgossip.engines.states import States
from gridgossip.errors import InfeasibleError, InputError
from gridgossip.networks.graphs import GraphChoice, edge_graph
from gridgossip.networks.randomness import stream
from gridgossip.protocols.base import TRACED_PER_KEY, Scores, numbers_in
from gridgossip.protocols.consensus.estimator import secret_names
from gridgossip.protocols.consensus.params import QuestionParams
from gridgossip.protocols.consensus.system import ConsensusSystem
from gridgossip.protocols.consensus.verdict import Hull
from gridgossip.protocols.open import OpenProtocol
from gridgossip.protocols.power_lines import bus_edges

_LARGEST_VALUE = 1e100  # leaves room for admm's and push-sum's sums
_OF_SPREAD = 1e-4
_ROUNDING = 1e-12
_OF_VALUE = 1e-3

QuestionParamsT = TypeVar("QuestionParamsT", bound=QuestionParams)


class ConsensusProtocol(OpenProtocol[ConsensusSystem, QuestionParamsT]):
    """The base of your own average or maximum. Subclass it, and write step functions or a `behaviour`.

    It brings the agents' values, the true answer, the verdict and the figures. Each agent has its `value`,
    and keeps its answer in `estimate`, which starts at the value. `behaviour`, `averages_once`,
    `derived_params` and `starting_data` are those of `DispatchProtocol`.
    """

    System, Params = ConsensusSystem, QuestionParams
    uses_prior = True
    error_label = "Error / largest input"
    agent_error_label = "Error of the estimate, relative to the largest input"
    held_fields = ("value", "estimate")
    _peer: type[Peer] = Peer

    def create_agents(self) -> None:
        system = self.system
        if system.values:
            names, values = list(system.values), np.array(list(system.values.values()))
        elif system.case:
            names, values = list(map(str, system.case.buses.number.tolist())), system.case.buses.load_mw
        else:
            values = stream(self.network.seed, "values").uniform(0, 100, system.agents)
            names = list(map(str, range(len(values))))
        self._names, self._values = names, np.reshape(values, (len(names), -1))
        self.network.check_count(len(names))
        if (largest := abs(self._values).max()) > _LARGEST_VALUE:
            raise InputError(
                f"system.values: {largest:g} is above the limit of {_LARGEST_VALUE:g}. Scale them."
            )
        self.peers = [
            self._peer(self.network, name, value, len(names), self._algorithm)
            for name, value in zip(names, self._values, strict=True)
        ]

    @cached_property
    def error_scale(self) -> float:  # type: ignore[override]
        return float(abs(self._honest_values).max()) or 1.0

    @property
    def error_origin(self) -> str:
        """What the error is the distance from, for the verdict's reason."""
        return "agreement within the hull of the honest inputs" if self._hull else "the reference"

    def default_graph(self) -> str:
        return "grid" if self.system.case else "ring"

    def graph(self, choice: GraphChoice) -> nx.Graph:
        if choice.family == "grid" and self.system.case:
            return edge_graph(bus_edges(self.system.case), self._names)
        return super().graph(choice)

    def solve(self) -> dict[str, Any]:
        excused, liars = self.excused(), self.network.lies.liars
        survivors = [k for k in range(len(self._names)) if k not in excused and k not in liars]
        if not survivors:
            raise InfeasibleError(f"Every {'honest ' * bool(liars)}agent has crashed for good.")
        values = self._values[survivors]
        if getattr(self.params, "operation", None) == "max":
            answer = values.max(axis=0)
        else:
            answer = np.array([math.fsum(entry) for entry in values.T.tolist()]) / len(values)
        return {"estimates": dict.fromkeys((self._names[k] for k in survivors), _plain(answer[None])[0])}

    def solution(self) -> dict[str, Any]:
        return {"estimates": dict(zip(self._names, _plain(self._present()[0].T), strict=True))}

    def error(self) -> float:
        return float(self.score_rounds(self._present(), solved=True).errors[0])

    def tolerance(self) -> float:
        return float(self._tolerances.max())

    def trace(self) -> dict[str, Any]:
        _, keys, series, _ = self.score_rounds(self._present(), solved=False)
        return dict(zip(keys, series[0].tolist(), strict=True))

    def agent_errors(self) -> Floats:
        return np.asarray(self.score_rounds(self._present(), solved=True).agent_errors([0])[0])

    def score_rounds(self, values: Floats, solved: bool) -> Scores:
        keys = self._traced
        series = values[:, :, : len(keys)].transpose(0, 2, 1).reshape(len(values), -1)[:, : len(keys)]
        if not solved:
            return Scores(np.full(len(values), math.nan), keys, series, lambda _: np.zeros((0, 0)))
        judged, answers = self._target()
        # An entry whose values lie close together is held to a finer tolerance, by a larger weight.
        weights = self._tolerances.max() / self._tolerances / self.error_scale
        gaps = values[:, :, judged]
        with np.errstate(invalid="ignore", over="ignore"):
            if answers.shape[1] == 1:  # the same, in fewer passes over the numbers
                gaps = np.stack([gaps.min(axis=2), gaps.max(axis=2)], axis=2)
            by_entry = self._hull.errors(gaps) if self._hull else abs(gaps - answers).max(axis=2)
            errors = (by_entry * weights).max(axis=1)

        def agent_errors(rows: Any) -> Floats:
            held = values[rows][:, :, judged]  # a copy, so the arithmetic can be done in place
            with np.errstate(invalid="ignore", over="ignore"):
                own = self._hull.agent_errors(held) if self._hull else np.subtract(held, answers, out=held)
                np.abs(own, out=own)
                own *= weights[:, None]
            worst = own.max(axis=1) if own.shape[1] > 1 else own[:, 0]
            if isinstance(judged, slice):
                return np.asarray(worst)
            found = np.full((len(held), len(self._names)), math.nan)
            found[:, judged] = worst
            return found

        return Scores(errors, keys, series, agent_errors)

    def details(self) -> dict[str, Any]:
        if not self._hull or len(self.excused() | self.network.lies.liars) == len(self._names):
            return {}
        with np.errstate(invalid="ignore", over="ignore"):
            return self._hull.details(self._present()[:, :, self._target()[0]])

    def secrets(self) -> dict[str, dict[str, float]]:
        names = secret_names(self._values.shape[1])
        rows = zip(self._names, self._values.tolist(), strict=True)
        return {name: dict(zip(names, value, strict=True)) for name, value in rows}

    def yardstick(self, truth: float) -> float:
        """Beside a large value the default prior is so narrow that no reading would count as knowing it."""
        return max(self.privacy.prior.deviation, 0.0 if self.privacy.states_prior else _OF_VALUE * abs(truth))

    def charts(self, reference: dict[str, Any] | None) -> list[Chart]:
        marks: list[Mark] = [Traced("estimates")]
        caption = "Each agent's estimate over time."
        if self._hull and self._honest_values.size and self._honest_values.shape[1] == 1:
            marks.append(
                Levels("Range of honest inputs", [self._honest_values.min(), self._honest_values.max()])
            )
            caption += " Under lies, agreement anywhere in the range of the honest inputs is right."
            caption += " The reference is their mean."
        panel = Panel("Estimate (MW)" if self.system.case else "Estimate", marks, series="Agent")
        return [Chart("trajectories", caption, [panel])]

    def _gives_up_the_mean(self) -> bool:
        return bool(self.network.lies.liars) and getattr(self.params, "operation", None) != "max"

    @cached_property
    def _hull(self) -> Hull | None:
        """What judges the run in place of the mean, unless a subclass has a reference of its own."""
        ours = type(self).solve is ConsensusProtocol.solve
        return Hull(self._honest_values) if ours and self._gives_up_the_mean() else None

    @cached_property
    def _honest_values(self) -> Floats:
        return np.delete(self._values, list(self.network.lies.liars), axis=0)

    def _members(self) -> Sequence[Peer]:
        return self.peers

    def _problem_fields(self) -> tuple[dict[str, Field], dict[str, Any]]:
        entries = self._values.shape[1]
        return dict.fromkeys(self.held_fields, Field(np.float64, 0, (entries,) if entries > 1 else ())), {}

    def _scored_words(self, states: States) -> Sequence[int]:
        return states.words_of("estimate")

    def _present(self) -> Floats:
        """The estimates, as a history of one round."""
        estimates = self._states.column("estimate") if self.in_steps else [p.estimate for p in self.peers]
        try:
            return np.array(estimates, float).reshape(self._values.shape).T[None]
        except (TypeError, ValueError):
            raise InputError("an agent's estimate is not as many numbers as its value. Make it so.") from None

    def _target(self) -> tuple[Any, Floats]:
        """Who is judged, and the answer by entry: one column for all, or one for each."""
        if self.__dict__.get("_target_of") is not self.reference:  # which a subclass's `solve` may give
            wanted = self.reference.get("estimates")
            if not (isinstance(wanted, dict) and wanted and wanted.keys() <= self.network.by_name.keys()):
                raise InputError("solve() gives no `estimates` by agent. Return those, or write error() too.")
            everyone = list(wanted) == self._names
            answers = np.array(list(wanted.values()), float).reshape(len(wanted), -1).T
            self._judged = slice(None) if everyone else [self.network.links.index[name] for name in wanted]
            self._answers = answers[:, :1] if (answers == answers[:, :1]).all() else answers
            self._target_of = self.reference
        return self._judged, self._answers

    @cached_property
    def _tolerances(self) -> Floats:
        """For each entry, relative to the largest input. By default they fit what there is to decide."""
        values, accuracy = self._honest_values, self.params.accuracy
        if self.params.states_accuracy:
            return np.full(values.shape[1], accuracy)
        sizes = abs(values).max(axis=0)
        floor = np.maximum(_ROUNDING * np.where(sizes > 0, sizes, self.error_scale), self._least_tolerance())
        fitting = np.maximum(_OF_SPREAD * np.ptp(values, axis=0), floor) / self.error_scale
        return np.asarray(np.minimum(accuracy, fitting))

    def _least_tolerance(self) -> float:
        return 0.0

    @cached_property
    def _traced(self) -> list[str]:
        first = dict(zip(self._names, _plain(self._values[:TRACED_PER_KEY]), strict=False))
        return [key for key, _ in numbers_in(first, "estimates")][:TRACED_PER_KEY]


def _plain(rows: Floats) -> list[Any]:
    """A number for each agent, or a list if the agents hold vectors."""
    return list((rows[:, 0] if rows.shape[1] == 1 else rows).tolist())
