"""The operator of one area. It knows its own part of the grid and its ties, and talks across those ties."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from gridgossip.agents.epochs import Epochs, Side, Vote
from gridgossip.arrays import Floats
from gridgossip.errors import InputError, SolverError
from gridgossip.grid.opf.subproblem import Solution, Subproblem
from gridgossip.networks.agent import Agent, Behaviour
from gridgossip.networks.messages import Message
from gridgossip.networks.network import Network


@dataclass(eq=False)
class Edge:
    """All the ties to one neighbour, as a method sees them. Both areas order the values alike."""

    neighbour: str
    leads: bool
    """Whether this area is listed before the neighbour."""
    weights: Floats
    """The size of each tie's series admittance, in p.u."""
    matrix: Floats
    """The area's Laplacian, Kron-reduced to the midpoints of its ties: the block of this edge."""
    values: Floats
    """s: the shared values of the last solution, and before that of a flat start."""
    prices: Floats
    """π = Rs − z of the last solution."""
    out: Any = None
    """What the area sends the neighbour at the end of every tick."""
    heard: Any = None
    """The neighbour's newest `out`."""
    fresh: bool = False
    """Whether that came in this tick."""
    age: int = 0
    """The ticks since anything came."""


class Report(NamedTuple):
    """The one message of a tick on an edge."""

    out: Any
    vote: Vote | None


class Method(Protocol):
    """What an area is told to do, and when to stop. `OpfProtocol` explains both."""

    def iterate(self, area: "Area", params: Any) -> Iterator[None]: ...

    def agrees(self, area: "Area", edge: Edge, mine: Side, theirs: Side, params: Any) -> bool: ...


class Area(Agent):
    """Runs a method on its own subproblem, until it knows that all areas agree."""

    def __init__(
        self,
        network: Network,
        name: str,
        subproblem: Subproblem,
        count: int,
        method: Method,
        params: Any,
    ) -> None:
        """`count` is the number of areas."""
        super().__init__(network, name)
        part = subproblem.part
        self.base_mva = part.grid.base_mva
        self.edges = [
            Edge(border.neighbour, border.leads, part.weights[border.ties], matrix, flat.copy(), 0 * flat)
            for border, matrix, flat in zip(
                part.borders, part.border_matrices(), subproblem.flat, strict=True
            )
        ]
        self.epochs = Epochs(name, [edge.neighbour for edge in self.edges], count, self._agrees)
        self.latest: Solution | None = None
        self.failure: SolverError | OverflowError | None = None
        """Why it gave up, if it did."""
        self._subproblem, self._method, self._params = subproblem, method, params
        self.services.append(_Reporting(self))

    def solve(self, penalties: Sequence[ArrayLike], pulls: Sequence[ArrayLike]) -> None:
        """Minimise the area's cost + Σ (sᵀRs/2 − zᵀs), and set each edge's `values` and `prices`.

        Give R, as a number or a matrix, and z for each edge.
        """
        matrices, vectors = ([np.asarray(term, float) for term in terms] for terms in (penalties, pulls))
        shapes = [edge.values.shape for edge in self.edges]
        fitting = [vector.shape for vector in vectors] == shapes and len(matrices) == len(shapes)
        if not (
            fitting and all(r.shape in ((), 2 * shape) for r, shape in zip(matrices, shapes, strict=True))
        ):
            raise InputError(
                f"the terms given to solve() do not fit area {self.name}. Give two lists with an entry "
                "for each edge: R, a number or a square matrix, and z, an array as long as edge.values."
            )
        if not all(np.isfinite(term).all() for term in (*matrices, *vectors)):
            raise OverflowError("a penalty or a price is no longer finite")
        self.latest = found = self._subproblem.solve(matrices, vectors)
        for edge, values, prices in zip(self.edges, found.values, found.prices, strict=True):
            edge.values, edge.prices = values.copy(), prices.copy()  # a method may change them in place

    def behaviour(self) -> Behaviour[None]:
        steps = self._method.iterate(self, self._params)
        if not isinstance(steps, Iterator):
            raise InputError("iterate() has no `yield`. Add one wherever the area waits for its next tick.")
        votes: dict[str, Vote] = {}
        try:
            for wait in steps:
                if wait is not None:
                    raise InputError(f"iterate() yielded {wait!r:.60}. Write `yield` alone.")
                if self.latest:
                    self.epochs.advance(votes, self.latest)
                if self.epochs.all_passed:
                    return
                yield None
                votes = self._read()
        except (SolverError, OverflowError) as error:
            self.failure = error

    def _agrees(self, edge: int, mine: Side, theirs: Side) -> bool:
        return self._method.agrees(self, self.edges[edge], mine, theirs, self._params)

    def _read(self) -> dict[str, Vote]:
        reports: dict[str, Report] = self.news()
        for edge in self.edges:
            report = reports.get(edge.neighbour)
            edge.age, edge.fresh = 0 if report else edge.age + 1, False
            if report and report.out is not None:
                edge.heard, edge.fresh = report.out, True
        return {neighbour: report.vote for neighbour, report in reports.items() if report.vote}


class _Reporting:
    """Sends on every tick, also after the area has ended: its neighbours may not have heard yet."""

    def __init__(self, area: Area) -> None:
        self._area = area

    def receive(self, inbox: list[Message]) -> None:
        """The behaviour does the reading."""

    def send(self) -> None:
        area = self._area
        for k, edge in enumerate(area.edges):
            area.send(edge.neighbour, Report(edge.out, area.epochs.vote(k)))
