"""Scores a run as it goes, against the reference, and keeps the record. It never talks to an agent."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridgossip.analysis.replay import Recorder
from gridgossip.analysis.trace import ERROR, RECENT_ROWS, REFERENCE, Sample, Trace
from gridgossip.arrays import Floats
from gridgossip.engines.history import BYTES, ROUND, SENT, TICK
from gridgossip.errors import InfeasibleError, InputError
from gridgossip.networks.clock import SECOND
from gridgossip.protocols.base import TRACED_PER_KEY, Protocol, Scored, numbers_in

_FLOATS = {float, np.float64}
_MOST_SNAPSHOTS = 64


class Scorer:
    def __init__(self, protocol: Protocol[Any, Any]) -> None:
        self._protocol, self._network = protocol, protocol.network
        self.infeasible: str | None = None
        self.solving_s = 0.0
        """CPU time spent on the reference, which is no part of the simulation's."""
        self._targets: dict[str, float] = {}
        """The numbers of a reference that moves, as columns of the trace."""
        self._snapshots: list[tuple[tuple[int, ...], Floats]] = []
        """Those that wait to be scored, each after the counts that a history has."""
        self.solve()
        self.trace = Trace(protocol.tolerance(), 1 if protocol.finds_cycles else RECENT_ROWS)
        self.recorder = Recorder(protocol)
        self.error = math.nan
        """The latest that was scored."""
        self.first_error: float | None = None
        protocol.changing_problem = self._changing

    def solve(self) -> None:
        started = time.thread_time()
        try:
            self._protocol.reference, self.infeasible = self._protocol.solve(), None
        except InfeasibleError as error:
            self.infeasible = str(error)
        if self._protocol.problem_changes:
            self._targets = dict(numbers_in(self._reference(), REFERENCE, most=TRACED_PER_KEY))
        self.solving_s += time.thread_time() - started

    def sample(self, round: int) -> Sample:
        """The present state, scored."""
        error, tally = math.nan if self.infeasible else self._protocol.error(), self._network.tally
        return Sample(round, self._network.time, error, tally.sent, tally.bytes)

    def series(self) -> dict[str, float]:
        """The numbers of the protocol's `trace`, which may nest them as `solution` does."""
        traced = self._protocol.trace()
        if self._targets:
            traced = {**traced, **self._targets}
        if set(map(type, traced.values())) <= _FLOATS:
            return traced
        for key, value in traced.items():
            if isinstance(value, str):
                raise InputError(f"trace() gives the text {value!r:.60} for {key!r}. Return numbers only.")
        return dict(numbers_in({key: math.nan if value is None else value for key, value in traced.items()}))

    def score(self, round: int) -> None:
        """Add the present to the record, with any rounds that the engine has written down since the last."""
        if history := self._protocol.scored_history:
            history.record(round)
            self.catch_up()
            return
        if (snapshot := self._protocol.scored_snapshot()) is not None:
            tally = self._network.tally
            self._snapshots.append(((round, self._network.tick, tally.sent, tally.bytes), snapshot))
            urgent = self.first_error is None or not np.isfinite(snapshot[0]).all()
            if urgent or len(self._snapshots) == _MOST_SNAPSHOTS:
                self.catch_up()
            return
        sample = self.sample(round)
        # A plant on the clock moves little in a tick, so the rows that are kept show its swings.
        self.trace.add(sample, self.series, always=self._protocol.duration_s is None)
        self.recorder.add(sample, solved=not self.infeasible)
        self._note([sample], None)

    def catch_up(self) -> None:
        """Score the rounds that have been written down."""
        history, solved = self._protocol.scored_history, not self.infeasible
        if history and history.filled[0]:
            counts, values = history.take()
        elif self._snapshots:
            counts, values = map(np.array, zip(*self._snapshots, strict=True))
            self._snapshots = []
        else:
            return
        errors, keys, series, agent_errors = self._protocol.score_rounds(values, solved)
        times = counts[:, TICK] * self._network.period_ns / SECOND
        samples = np.column_stack([counts[:, ROUND], times, errors, counts[:, SENT], counts[:, BYTES]])
        if targets := self._targets:
            keys = [*keys, *targets]
            series = np.hstack([series, np.tile(list(targets.values()), (len(series), 1))])
        self.trace.extend(samples, keys, series)
        self.recorder.extend(samples, agent_errors if solved else None)
        self._note(samples, values)

    @contextmanager
    def _changing(self) -> Iterator[None]:
        self.catch_up()  # earlier rounds are judged by the reference of their time
        yield
        self.trace.note_change()
        self.solve()

    def _reference(self) -> dict[str, Any] | None:
        return None if self.infeasible else self._protocol.reference

    def _note(self, samples: Floats | list[Sample], values: Floats | None) -> None:
        if self._protocol.problem_changes:
            rounds, times, errors = np.asarray(samples).T[:3]
            self._protocol.note_scores(
                Scored(rounds, times, errors, values, self._reference(), self.infeasible)
            )
        first, self.error = float(samples[0][ERROR]), float(samples[-1][ERROR])
        if self.first_error is None and math.isfinite(first):
            self.first_error = first
