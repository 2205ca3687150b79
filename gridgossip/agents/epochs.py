"""How areas stop together, on exactly the solutions that they tested, whatever the network loses."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from gridgossip.arrays import Floats
from gridgossip.grid.opf.subproblem import Solution


class Side(NamedTuple):
    """What one of an edge's two areas holds."""

    values: Floats
    prices: Floats


class Vote(NamedTuple):
    """An area's part in the test, which goes with each of its messages."""

    epoch: int
    side: Side
    """Of the sender's snapshot, on this edge."""
    passed: tuple[str, ...]
    """The areas known to have passed this epoch's test."""


class Epochs:
    """One area's view of the test.

    On entering an epoch an area freezes its latest solution, and tests that against its neighbours'
    snapshots of the same epoch. If it fails, it enters the next epoch and the others follow. So nobody
    leaves an epoch that all pass.
    """

    def __init__(
        self, name: str, neighbours: Sequence[str], count: int, agrees: Callable[[int, Side, Side], bool]
    ) -> None:
        """`agrees` tests the two sides of the edge at a position in `neighbours`."""
        self._name, self._neighbours, self._count, self._agrees = name, neighbours, count, agrees
        self.epoch = 0
        self.snapshot: Solution | None = None
        self._passed: set[str] = set()
        self._held: dict[str, Side] = {}

    @property
    def all_passed(self) -> bool:
        return len(self._passed) == self._count

    def advance(self, votes: Mapping[str, Vote], latest: Solution) -> None:
        """Take in one tick's votes."""
        if (highest := max([1, *(vote.epoch for vote in votes.values())])) > self.epoch:
            self._enter(highest, latest)
        for neighbour, vote in votes.items():
            if vote.epoch == self.epoch:
                self._held[neighbour] = vote.side
                self._passed.update(vote.passed)
        if self._name in self._passed or len(self._held) < len(self._neighbours):
            return
        if all(self._agrees(k, self._side(k), self._held[name]) for k, name in enumerate(self._neighbours)):
            self._passed.add(self._name)
        else:
            self._enter(self.epoch + 1, latest)

    def vote(self, edge: int) -> Vote | None:
        return Vote(self.epoch, self._side(edge), tuple(sorted(self._passed))) if self.snapshot else None

    def _enter(self, epoch: int, latest: Solution) -> None:
        self.epoch, self.snapshot, self._passed, self._held = epoch, latest, set(), {}

    def _side(self, edge: int) -> Side:
        assert self.snapshot
        return Side(self.snapshot.values[edge], self.snapshot.prices[edge])
