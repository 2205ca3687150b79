"""Watches a run: has it scored, and sees when it is over or hopeless. It never talks to an agent."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gridgossip.analysis.error_measure import ErrorMeasure
from gridgossip.analysis.scorer import Scorer
from gridgossip.analysis.trace import Sample
from gridgossip.networks.agent import Agent
from gridgossip.networks.clock import Phase, ticks_in, to_ns
from gridgossip.networks.links import list_names
from gridgossip.networks.network import describe_faults
from gridgossip.protocols.base import Finding, Protocol
from gridgossip.protocols.budget import most_rounds

_DIVERGED = 1e9  # times the first error
_EXACT_ROUNDS = 256  # a moving solution is sampled each round up to here, and ever more sparsely after
_IDLE_TICKS = 1_000_000
_FIRST_BATCH = 64  # rounds. Later ones grow, as looks are dear and divergence shows early


class Monitor:
    """Looks whenever a behaviour has run, and on a timer. Both engines give it the same moments."""

    def __init__(self, protocol: Protocol[Any, Any]) -> None:
        self.protocol, self._network = protocol, protocol.network
        self.scorer = Scorer(protocol)
        self.over = False
        """The agents have stopped, or the budget is spent."""
        self.finding: Finding | None = None
        """Why the run cannot end well. A link restored by hand can take it back."""
        self.on_look: Callable[[], None] | None = None

        self._agents = list(self._network.by_name.values())
        self._lockstep = protocol.params.timing == "lockstep"
        self._end = None if protocol.duration_s is None else to_ns(protocol.duration_s)
        self._history = protocol.scored_history
        self._each_tick = self._end is not None or protocol.problem_changes
        self._last_round = None if self._lockstep else protocol.last_stepped_round
        self._budget = most_rounds(protocol)
        self._working = {agent.index for agent in self._agents if not agent.daemon}
        self._last_round_in_lockstep = 0
        self._look_due = False
        self._acted_at = self._faults_changed_at = self._advanced_at = self._rounds = self._next_sample = 0
        self._lasting: list[Any] | None = None
        self._excused: frozenset[int] = frozenset()
        self._doom: tuple[str, int] | None = None
        # Often enough for progress and Ctrl-C, and seldom enough to cost the compiled loop little.
        self._timer_ticks = max(1, min(1000, 100_000 // max(1, len(self._network.links))))
        self._network.faults.on_lasting = self.note_faults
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
        return self.scorer.sample(self.rounds)

    def record_each_tick(self) -> None:
        """Write down the history, for an engine that does not."""

        def record() -> None:
            if self._history and not self.over:
                self._history.record(self.rounds)
                if self.on_look:
                    self.on_look()

        if self._history:
            self._network.clock.every(self._network.period_ns, Phase.WATCH, record)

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
            self.scorer.catch_up()  # earlier rounds are judged by the reference of their time
            self.scorer.solve()

    def _find_doom(self) -> tuple[str, int] | None:
        network = self._network
        grace = 100 * network.round_trip_ticks()
        if self._lockstep and network.faults.dead_links().any():
            return f"lockstep waits for every neighbour, but {describe_faults(network)}", grace + len(
                self._agents
            )
        if doom := self.protocol.doom():
            return doom
        missing = sorted((network.faults.gone() & self._working) - self.protocol.excused())
        if missing and not self._last_round:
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
        self._look(changed=not self._history or self._has_ended())  # a history waits for the timer

    def _on_timer(self) -> None:
        network, protocol, tick = self._network, self.protocol, self._network.tick
        sampled = self._each_tick or protocol.continuous or protocol.in_steps
        if not self._look_due:
            self._look(changed=bool(self._history) or (sampled and tick >= self._next_sample))
        elif self._history:
            self._score()
        waits = [self._budget - self.rounds]
        if self._history:
            waits += [self._history.room, max(_FIRST_BATCH, tick)]
        else:
            waits += [self._timer_ticks, *[self._next_sample - tick] * sampled]
        if self._last_round:
            waits.append(self._last_round - tick)
        if protocol.params.max_time is not None:
            waits.append(ticks_in(to_ns(protocol.params.max_time), network.period_ns) - tick)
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
        protocol, tick = self.protocol, self._network.tick
        self.scorer.score(self.rounds)
        # Near the tolerance every round counts, so that the round of convergence is exact.
        exact = self._each_tick or protocol.in_steps or 0.3 < self.scorer.error / protocol.tolerance() < 3
        self._next_sample = tick + (1 if exact else 1 + tick // _EXACT_ROUNDS)

    def _has_ended(self) -> bool:
        if self._end is not None:
            return self._network.clock.now >= self._end
        absent = np.flatnonzero(self._network.faults.absent).tolist()
        return self._working <= self._excused.union(absent) or self._network.tick >= (
            self._last_round or math.inf
        )

    def _judge(self) -> None:
        network, params, tick, rounds = self._network, self.protocol.params, self._network.tick, self.rounds
        if rounds != self._rounds or network.faults.will_heal:
            self._rounds, self._advanced_at = rounds, tick
        first, error = self.scorer.first_error, self.scorer.error
        if first is not None and not self.scorer.infeasible and not error <= _DIVERGED * max(first, 1.0):
            measure = ErrorMeasure.of(self.protocol)
            began = measure.amount(first, ".3g")
            grew = f"The error grew from {began} to {measure.amount(error, '.3g')}"
            broke = f"The error began at {began}, but the solution now holds a value that is not finite"
            self.finding = Finding("diverged", measure.explained(grew if math.isfinite(error) else broke))
        elif finding := self.protocol.diagnose():
            self.finding = finding
        elif self._has_ended():
            self.over, self.finding = True, self.protocol.failed_stage()
        elif self._doom and tick >= max(self._acted_at, self._faults_changed_at) + self._doom[1]:
            self._doom = self._find_doom()  # the agents may have got past it meanwhile
            self.finding = self._doom and Finding("stalled", f"The agents cannot finish: {self._doom[0]}.")

        spent, setting = None, ""
        if rounds >= self._budget:
            spent = f"The budget of {self._budget:,} rounds ran out"
            setting = " That budget is params.max_rounds."
        elif params.max_time is not None and network.clock.now >= to_ns(params.max_time):
            spent = f"The budget of {params.max_time:g} s ran out"
            setting = " That budget is params.max_time."
        elif tick - self._advanced_at >= _IDLE_TICKS:
            spent = f"No round ended in {_IDLE_TICKS:,} ticks"
        if spent and not self.over:
            self.over, faults = True, describe_faults(network)
            self.finding = self.finding or Finding(
                "stalled", f"{spent} while {faults}.{setting}" if faults else f"{spent}.{setting}"
            )
        # Whatever the protocol finds is final. A stall by faults is not, as they can be mended by hand.
        if self.finding and not (self._doom and self.finding.status == "stalled"):
            self.over = True
        if self.over:
            network.clock.stop()
