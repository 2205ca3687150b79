"""Scores a run as it goes, against the reference, and keeps the record. It never talks to an agent."""

import math
import time
from typing import Any

import numpy as np

from gridgossip.analysis.replay import Recorder
from gridgossip.analysis.trace import Sample, Trace
from gridgossip.engines.history import BYTES, ROUND, SENT, TICK
from gridgossip.errors import InfeasibleError, InputError
from gridgossip.networks.clock import SECOND
from gridgossip.protocols.base import Protocol, numbers_in

_FLOATS = {float, np.float64}


class Scorer:
    def __init__(self, protocol: Protocol[Any, Any]) -> None:
        self._protocol, self._network = protocol, protocol.network
        self.infeasible: str | None = None
        self.solving_s = 0.0
        """CPU time spent on the reference, which is no part of the simulation's."""
        self.solve()
        self.trace = Trace(protocol.tolerance())
        self.recorder = Recorder(protocol)
        self.error = math.nan
        """The latest that was scored."""
        self.first_error: float | None = None

    def solve(self) -> None:
        started = time.thread_time()
        try:
            self._protocol.reference, self.infeasible = self._protocol.solve(), None
        except InfeasibleError as error:
            self.infeasible = str(error)
        self.solving_s += time.thread_time() - started

    def sample(self, round: int) -> Sample:
        """The present state, scored."""
        error, tally = math.nan if self.infeasible else self._protocol.error(), self._network.tally
        return Sample(round, self._network.time, error, tally.sent, tally.bytes)

    def series(self) -> dict[str, float]:
        """The numbers of the protocol's `trace`, which may nest them as `solution` does."""
        traced = self._protocol.trace()
        if set(map(type, traced.values())) <= _FLOATS:
            return traced
        for key, value in traced.items():
            if isinstance(value, str):
                raise InputError(f"trace() gives the text {value!r:.60} for {key!r}. Return numbers only.")
        return dict(numbers_in({key: math.nan if value is None else value for key, value in traced.items()}))

    def score(self, round: int) -> None:
        """Add the present to the record, with any rounds that the engine has written down since the last."""
        if history := self._protocol.history:
            history.record(round)
            self.catch_up()
            return
        sample = self.sample(round)
        # A plant on the clock moves little in a tick, so the rows that are kept show its swings.
        self.trace.add(sample, self.series, always=self._protocol.duration_s is None)
        self.recorder.add(sample, solved=not self.infeasible)
        self._note(sample.error, sample.error)

    def catch_up(self) -> None:
        """Score the rounds that the engine has written down."""
        history, solved = self._protocol.history, not self.infeasible
        if not (history and history.filled[0]):
            return
        counts, values = history.take()
        errors, keys, series, agent_errors = self._protocol.score(values, solved)
        times = counts[:, TICK] * self._network.period_ns / SECOND
        samples = np.column_stack([counts[:, ROUND], times, errors, counts[:, SENT], counts[:, BYTES]])
        self.trace.extend(samples, keys, series)
        self.recorder.extend(samples, agent_errors if solved else None)
        self._note(float(errors[0]), float(errors[-1]))

    def _note(self, first: float, last: float) -> None:
        self.error = last
        if self.first_error is None and math.isfinite(first):
            self.first_error = first
