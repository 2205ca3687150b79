"""Consensus: each agent holds a number or a vector, and all want the mean or the maximum."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, Literal

import networkx as nx
import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gridgossip.arrays import Floats
from gridgossip.averaging import Seat, spectrum
from gridgossip.charts import Chart, Panel, Traced
from gridgossip.errors import InfeasibleError, InputError
from gridgossip.inputs.case import Case
from gridgossip.inputs.schema import Count, Section
from gridgossip.inputs.tables import read_values
from gridgossip.networks.agent import Agent, Behaviour
from gridgossip.networks.graphs import GraphChoice, edge_graph
from gridgossip.networks.network import MAX_AGENTS, Network
from gridgossip.networks.randomness import stream
from gridgossip.privacy.linear.bounds import Analyst
from gridgossip.privacy.observer import Observer
from gridgossip.privacy.view import Bounds, View
from gridgossip.protocols.averaged import AveragedProtocol, AveragingParams
from gridgossip.protocols.base import TRACED_PER_KEY, numbers_in
from gridgossip.protocols.consensus.estimator import estimate_values, secret_names
from gridgossip.protocols.power_lines import bus_edges

_LARGEST_VALUE = 1e100  # leaves room for admm's and push-sum's sums


class ConsensusSystem(Section):
    alternatives = (("values",), ("agents",), ("case",))

    values: Annotated[dict[str, float | list[float]], BeforeValidator(read_values)] | None = None
    """Each agent's number or vector: a list, a table by name, or a file."""
    agents: Annotated[Count, Field(le=MAX_AGENTS)] | None = None
    """This many agents, with seeded values uniform on 0 to 100."""
    case: Case | None = None
    """An agent for each bus of this grid, holding its load in MW."""


class ConsensusParams(AveragingParams):
    operation: Literal["average", "max"] = "average"
    """What to agree on."""

    @model_validator(mode="before")
    @classmethod
    def _budget_covers_rounds(cls, data: Any) -> Any:
        if (
            isinstance(data, dict)
            and isinstance(data.get("rounds"), int | float)
            and "max_rounds" not in data
        ):
            return data | {"max_rounds": max(data["rounds"], cls.model_fields["max_rounds"].default)}
        return data


class Peer(Agent):
    """Holds one private value."""

    seat: Seat

    def __init__(self, network: Network, name: str, value: Floats, params: ConsensusParams) -> None:
        super().__init__(network, name)
        self.value, self.params = value, params

    def behaviour(self) -> Behaviour[None]:
        if self.params.operation == "max":
            yield from self.seat.largest(self.value, self.params.rounds)
        else:
            yield from self.seat.average(self.value, identical=False)

    @property
    def estimate(self) -> float | Floats:
        estimate = self.seat.estimate
        return float(estimate[0]) if len(estimate) == 1 else estimate


class Consensus(AveragedProtocol[ConsensusSystem, ConsensusParams]):
    System, Params = ConsensusSystem, ConsensusParams
    continuous = True
    uses_prior = True
    error_label = "Error / largest input"
    agent_error_label = "Error of the estimate, relative to the largest input"
    relative_tolerance = 1e-9
    estimator = estimate_values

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
        self.scalar = self._values.shape[1] == 1
        self._size = float(abs(self._values).max()) or 1.0
        if self._size > _LARGEST_VALUE:
            raise InputError(
                f"system.values: {self._size:g} is above the limit of {_LARGEST_VALUE:g}. Scale them."
            )
        self._peers = [Peer(self.network, *own, self.params) for own in zip(names, self._values, strict=True)]

    def default_graph(self) -> str:
        return "grid" if self.system.case else "ring"

    def graph(self, choice: GraphChoice) -> nx.Graph:
        if choice.family == "grid" and self.system.case:
            return edge_graph(bus_edges(self.system.case), self._names)
        return super().graph(choice)

    def take_seats(self, seats: list[Sequence[Seat]]) -> None:
        if self.params.operation == "max" and any(model.quantum for model in self.network.links.models):
            raise InputError(
                "network.quantum: maxima travel exactly. Remove it, or round the values instead."
            )
        if self.params.operation == "max" and self.privacy.defence != "none":
            raise InputError("privacy.defence: no defence hides a maximum. Remove it, or take an average.")
        for peer, seat in zip(self._peers, seats[0], strict=True):
            peer.seat = seat

    def solve(self) -> dict[str, Any]:
        excused = self.excused()
        survivors = [k for k in range(len(self._names)) if k not in excused]
        if not survivors:
            raise InfeasibleError("Every agent has crashed for good.")
        self._judged = survivors if excused else slice(None)
        values = self._values[survivors]
        self._answer = values.max(axis=0) if self.params.operation == "max" else values.mean(axis=0)
        return {
            "estimates": dict.fromkeys((self._names[k] for k in survivors), _plain(self._answer[None])[0])
        }

    def solution(self) -> dict[str, Any]:
        return {"estimates": dict(zip(self._names, _plain(self._estimates()), strict=True))}

    def error(self) -> float:
        return float(abs(self._estimates()[self._judged] - self._answer).max()) / self._size

    def trace(self) -> dict[str, float]:
        return dict(zip(self._traced, self._estimates()[: len(self._traced)].flat, strict=False))

    def shift(self) -> str:
        params = self.params
        if params.operation == "max":
            return ""
        # Clocks drift both ways, so an agent can trail its neighbour by twice the overrun.
        if (
            params.method == "admm"
            and 2 * (self.network.tick - (params.rounds or math.inf)) > params.patience
        ):
            return (
                "Under admm, an agent that ends its rounds well after its neighbours drops their silent "
                "links, and what they brought: raise params.patience."
            )
        return super().shift()

    def predicted_rate(self) -> float | None:
        group = self.table.groups[0]
        if self.params.operation == "max":
            return None
        return spectrum.predicted_rate(group.adjacency, self.params.method, group.rho)

    def secrets(self) -> dict[str, dict[str, float]]:
        names = secret_names(self._values.shape[1])
        return {peer.name: dict(zip(names, peer.value.tolist(), strict=True)) for peer in self._peers}

    def public(self) -> dict[str, Any]:
        masked = self.privacy.defence == "masks"
        return super().public() | {"first_round": self.network.round_trip_ticks() if masked else 0}

    def yardstick(self, truth: float) -> float:
        return self.privacy.prior.deviation

    def watch(self, observer: Observer) -> None:
        super().watch(observer)
        if self.params.operation == "average":
            self._analyst = Analyst(self.table, self.guard, self.privacy, len(observer.seen))

    def bounds(self, view: View) -> Bounds:
        return self._analyst.bounds(view, self.secrets()) if self.params.operation == "average" else Bounds()

    def charts(self, reference: dict[str, Any] | None) -> list[Chart]:
        panel = Panel(
            "Estimate (MW)" if self.system.case else "Estimate", [Traced("estimates")], series="Agent"
        )
        return [Chart("trajectories", "Each agent's estimate over time.", [panel])]

    def agent_errors(self) -> Floats:
        return np.asarray(abs(self._estimates() - self._answer).max(axis=1) / self._size)

    def _estimates(self) -> Floats:
        return self.table.estimates(self._values.shape[1])

    @cached_property
    def _traced(self) -> list[str]:
        first = dict(zip(self._names, _plain(self._values[:TRACED_PER_KEY]), strict=False))
        return [key for key, _ in numbers_in(first, "estimates")][:TRACED_PER_KEY]


def _plain(rows: Floats) -> list[Any]:
    """A number for each agent, or a list if the agents hold vectors."""
    return list((rows[:, 0] if rows.shape[1] == 1 else rows).tolist())
