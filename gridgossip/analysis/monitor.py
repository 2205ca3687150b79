"""Watches a run: scores it as it goes, and sees when it is over or hopeless. It never talks to an agent."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gridgossip.analysis.replay import Recorder
from gridgossip.analysis.trace import Sample, Trace
from gridgossip.errors import InfeasibleError, InputError
from gridgossip.networks.agent import Agent
from gridgossip.networks.clock import Phase, to_ns
from gridgossip.networks.links import list_names
from gridgossip.networks.network import describe_faults
from gridgossip.protocols.base import Finding, Protocol, numbers_in

_DIVERGED = 1e9  # times the first error
_EXACT_ROUNDS = 256  # a moving solution is sampled each round up to here, and ever more sparsely after
_IDLE_TICKS = 1_000_000
_FLOATS = {float, np.float64}


class Monitor:
    """Looks whenever a behaviour has run, and on a timer. Both engines give it the same moments."""

    def __init__(self, protocol: Protocol[Any, Any]) -> None:
        self.protocol, self._network = protocol, protocol.network
        self.trace = Trace(protocol.tolerance())
        self.recorder = Recorder(protocol)
        self.over = False
        """The agents have stopped, or the budget is spent."""
        self.finding: Finding | None = None
        """Why the run cannot end well. A link restored by hand can take it back."""
        self.infeasible: str | None = None
        self.error = math.nan
        self.solving_s = 0.0
        """CPU time spent on the reference, which is no part of the simulation's."""
        self.on_look: Callable[[], None] | None = None

        self._agents = list(self._network.by_name.values())
        self._lockstep = protocol.params.timing == "lockstep"
        self._end = None if protocol.duration_s is None else to_ns(protocol.duration_s)
        self._sampled = protocol.continuous or self._end is not None
        self._working = {agent.index for agent in self._agents if not agent.daemon}
        self._last_round_in_lockstep = 0
        self._look_due = False
        self._acted_at = self._faults_changed_at = self._advanced_at = self._rounds = self._next_sample = 0
        self._first_error: float | None = None
        self._lasting: list[Any] | None = None
        self._excused: frozenset[int] = frozenset()
        self._doom: tuple[str, int] | None = None
        # Often enough for progress and Ctrl-C, and seldom enough to cost the kernel little.
        self._timer_ticks = max(1, min(1000, 100_000 // max(1, len(self._network.links))))
        self._solve()
        self._network.watcher = self._acted
        self._network.clock.at(0, Phase.WATCH, self._on_timer)

    @property
    def rounds(self) -> int:
        if (own := self.protocol.rounds()) is not None:
            return own
        if self._lockstep:
            # A round is over when the slowest agent has done it.
            waited_for = self._working - self._excused
            return min((self._agents[k].tick for k in waited_for), default=self._last_round_in_lockstep)
        return self._network.tick

    def sample(self) -> Sample:
        """The present state, scored."""
        self.note_faults()
        error = math.nan if self.infeasible else self.protocol.error()
        tally = self._network.tally
        return Sample(self.rounds, self._network.time, error, tally.sent, tally.bytes)

    def series(self) -> dict[str, float]:
        """The numbers of the protocol's `trace`, which may nest them as `solution` does."""
        traced = self.protocol.trace()
        if set(map(type, traced.values())) <= _FLOATS:
            return traced
        for key, value in traced.items():
            if isinstance(value, str):
                raise InputError(f"trace() gives the text {value!r:.60} for {key!r}. Return numbers only.")
        return dict(numbers_in({key: math.nan if value is None else value for key, value in traced.items()}))

    def note_faults(self) -> None:
        """Work out afresh what the lasting faults mean, if they have changed."""
        faults, protocol = self._network.faults, self.protocol
        if faults.lasting == self._lasting:
            return
        self._lasting, self._faults_changed_at = list(faults.lasting), self._network.tick
        if self._doom and not self.over:
            self.finding = None
        self._doom = self._find_doom()
        if protocol.excused() != self._excused:
            self._excused = protocol.excused()
            self._solve()

    def _solve(self) -> None:
        started = time.thread_time()
        try:
            self.protocol.reference, self.infeasible = self.protocol.solve(), None
        except InfeasibleError as error:
            self.infeasible = str(error)
        self.solving_s += time.thread_time() - started

    def _find_doom(self) -> tuple[str, int] | None:
        network = self._network
        grace = 100 * network.round_trip_ticks()
        if self._lockstep and network.faults.dead_links().any():
            return f"lockstep waits for every neighbour, but {describe_faults(network)}", grace + len(
                self._agents
            )
        if doom := self.protocol.doom():
            return doom
        if missing := sorted((network.faults.gone() & self._working) - self.protocol.excused()):
            return f"{list_names([self._agents[k].name for k in missing])} crashed for good", grace
        return None

    def _acted(self, agent: Agent) -> None:
        if agent.finished:
            self._working.discard(agent.index)
            self._last_round_in_lockstep = max(self._last_round_in_lockstep, agent.tick)
        if not self._look_due:
            self._look_due = True
            clock, period = self._network.clock, self._network.period_ns
            clock.at(clock.now + -clock.now % period, Phase.WATCH, self._on_action)

    def _on_action(self) -> None:
        self._look_due, self._acted_at = False, self._network.tick
        self._look(changed=True)

    def _on_timer(self) -> None:
        network, params, tick = self._network, self.protocol.params, self._network.tick
        if not self._look_due:
            self._look(changed=self._sampled and tick >= self._next_sample)
        waits = [self._timer_ticks, params.max_rounds - self.rounds]
        if self._sampled:
            waits.append(self._next_sample - tick)
        if params.max_time is not None:
            waits.append(-(-to_ns(params.max_time) // network.period_ns) - tick)
        network.clock.at((tick + max(1, min(waits))) * network.period_ns, Phase.WATCH, self._on_timer)

    def _look(self, changed: bool) -> None:
        self.note_faults()
        if changed:
            self._score()
        if not self.over:
            self._judge()
        if self.on_look:
            self.on_look()

    def _score(self) -> None:
        sample, tick = self.sample(), self._network.tick
        self.error = sample.error
        # A plant on the clock moves little in a tick, so the rows that are kept show its swings.
        self.trace.add(sample, self.series, always=self._end is None)
        self.recorder.add(sample, solved=not self.infeasible)
        # Near the tolerance every round counts, so that the round of convergence is exact.
        close = 0.3 < self.error / self.protocol.tolerance() < 3
        self._next_sample = tick + (1 if close or self._end is not None else 1 + tick // _EXACT_ROUNDS)
        if self._first_error is None and math.isfinite(self.error):
            self._first_error = self.error

    def _judge(self) -> None:
        network, params, tick, rounds = self._network, self.protocol.params, self._network.tick, self.rounds
        if rounds != self._rounds or network.faults.active.keys() - network.faults.lasting:
            self._rounds, self._advanced_at = rounds, tick
        if (
            self._first_error is not None
            and not self.infeasible
            and not self.error <= _DIVERGED * max(self._first_error, 1.0)
        ):
            first = f"{self._first_error:.3g}"
            self.finding = Finding(
                "diverged",
                f"The error grew from {first} to {self.error:.3g}."
                if math.isfinite(self.error)
                else f"The error began at {first}, but the solution now holds a value that is not finite.",
            )
        elif finding := self.protocol.diagnose():
            self.finding = finding
        elif self._working <= self._excused if self._end is None else network.clock.now >= self._end:
            self.over, self.finding = True, None
        elif self._doom and tick >= max(self._acted_at, self._faults_changed_at) + self._doom[1]:
            self._doom = self._find_doom()  # the agents may have got past it meanwhile
            self.finding = self._doom and Finding("stalled", f"The agents cannot finish: {self._doom[0]}.")

        spent = None
        if rounds >= params.max_rounds:
            spent = f"The budget of {params.max_rounds:,} rounds ran out"
        elif params.max_time is not None and network.clock.now >= to_ns(params.max_time):
            spent = f"The budget of {params.max_time:g} s ran out"
        elif tick - self._advanced_at >= _IDLE_TICKS:
            spent = f"No round ended in {_IDLE_TICKS:,} ticks"
        if spent and not self.over:
            self.over, faults = True, describe_faults(network)
            self.finding = self.finding or Finding(
                "stalled", f"{spent} while {faults}." if faults else f"{spent}."
            )
        # Whatever the protocol finds is final. A stall by faults is not, as they can be mended by hand.
        if self.finding and not (self._doom and self.finding.status == "stalled"):
            self.over = True
        if self.over:
            network.clock.stop()
