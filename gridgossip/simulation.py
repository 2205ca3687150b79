"""Running a scenario, in one go or by hand."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal

from gridgossip import __version__, jit
from gridgossip.analysis.error_measure import ErrorMeasure
from gridgossip.analysis.json_data import plain
from gridgossip.analysis.leakage import cost_of_defence, leakage, view_of
from gridgossip.analysis.message_log import MessageLog
from gridgossip.analysis.monitor import Monitor
from gridgossip.analysis.pictures import Pictures
from gridgossip.analysis.studies.changes import figures_of
from gridgossip.analysis.verdict import judge
from gridgossip.engines import choice
from gridgossip.errors import InputError, Interrupted
from gridgossip.inputs.durations import parse_seconds
from gridgossip.inputs.schema import blame
from gridgossip.networks.agent import Agent
from gridgossip.networks.clock import SECOND, seldom_collecting, to_ns
from gridgossip.networks.faults import Kind
from gridgossip.networks.network import Network
from gridgossip.notices import kept_in, warn
from gridgossip.privacy.observer import Observer
from gridgossip.privacy.settings import PrivacySettings
from gridgossip.privacy.view import View
from gridgossip.protocols.base import Finding
from gridgossip.result import Result
from gridgossip.scenarios.building import build
from gridgossip.scenarios.loading import Source, load_scenario

Engine = Literal["auto", "events", "fast"]

_FOR_EVER = 2**60  # nanoseconds


def run(scenario: Source, /, *, engine: Engine = "auto", messages: bool = False, **overrides: Any) -> Result:
    """Run a scenario to its end, and return its `Result`.

    `scenario` is a built-in's name, a TOML file or a dict. `engine` is `"auto"`, `"events"` or `"fast"`.
    `messages=True` keeps a log of every message. Any other keyword changes the scenario, as in
    `load_scenario`.

    Raises `InputError` on bad input. Ctrl-C raises `Interrupted`, which holds the result so far.

    >>> result = run("ieee30-lossy", delay="20ms", loss=0.1)
    >>> result.status, round(result.solution["price"], 4)
    ('converged', 6.8599)
    """
    with seldom_collecting():  # between the stages too, where it would only walk over the agents
        return Simulation(scenario, engine=engine, messages=messages, **overrides).run()


class Simulation:
    """A run that can be stepped, inspected and disturbed. It starts at time 0, before anything is sent.

    It uses the events engine unless told otherwise, because only that one fills the agents' inboxes.

    >>> simulation = Simulation("consensus-ring")
    >>> simulation.step()
    True
    >>> [message.sender for message in simulation.agents["1"].inbox]
    ['0', '2']
    >>> simulation.cut("0-1")
    >>> simulation.run().status
    'converged'
    """

    def __init__(
        self, scenario: Source, /, *, engine: Engine = "events", messages: bool = False, **overrides: Any
    ) -> None:
        self.scenario = load_scenario(scenario, **overrides)
        self._warnings = list(self.scenario.warnings)
        with blame(self.scenario.name), kept_in(self._warnings):
            self._protocol = build(self.scenario)
            self._network = self._protocol.network
            self._log = MessageLog() if messages else None
            if self._log:
                self._network.listeners.append(self._log)
            privacy = self.scenario.privacy
            self._observer = Observer(self._network, privacy) if privacy.observed else None
            if self._observer:
                self._protocol.watch(self._observer)
            protocol = self._protocol
            self._engine = choice.Engine(self._network, engine, protocol.obstacle(), protocol.scored_history)
            self._monitor = Monitor(protocol)
        if self._engine.name == "events":
            self._monitor.record_each_tick()
        self._engine.on_change = self._monitor.record_each_tick
        self._network.driver = self
        self._cpu_s = 0.0
        self._interrupted = self._disturbed = False
        self._advance(0)

    @property
    def agents(self) -> Mapping[str, Agent]:
        """The agents by name, with their state and their `inbox`."""
        return MappingProxyType(self._network.by_name)

    @property
    def model(self) -> Network:
        """The Mesa model. Its `step()` runs a round, and `DataCollector` and `batch_run` work on it."""
        return self._network

    @property
    def graph(self) -> Any:
        """The planned NetworkX graph, as a read-only view."""
        return self._network.graph.copy(as_view=True)

    @property
    def time(self) -> float:
        """Simulated seconds."""
        return self._network.time

    @property
    def rounds(self) -> int:
        """The number of rounds so far."""
        return self._monitor.rounds

    @property
    def error(self) -> float:
        """The present distance from the reference; NaN if the problem has no solution."""
        return self._monitor.sample().error

    @property
    def done(self) -> bool:
        """Whether `run` would end here. Mending a lasting fault can make it false again."""
        return self._monitor.over or self._monitor.finding is not None

    def step(self) -> bool:
        """Run one round, or until it is clear that none will end. Return whether there is more to do."""
        before, period = self.rounds, self._network.period_ns
        while not self._monitor.over:
            self._advance((self._network.tick + 1) * period)
            if self.rounds != before or self.done:
                break
        return not self.done

    def run_until(self, time: float | str) -> None:
        """Run to a simulated time, in seconds or as `"500ms"`, or to the end if that comes first."""
        until = to_ns(parse_seconds(time))
        if until < self._network.clock.now:
            raise InputError(f"the time is already {self.time:g} s. Give a later one.")
        self._advance(until)

    def run(self, progress: Callable[[int, float, float], object] | None = None) -> Result:
        """Run to the end. `progress` is called now and then with the rounds, the time and the error."""
        if not self.done:
            self._advance(_FOR_EVER, until_done=True, progress=progress)
        return self.result()

    def cut(self, link: str) -> None:
        """Take down a link, written `"G1-G2"`, or `"G1>G2"` for one way, until it is restored."""
        self._disturb("cut", link)

    def crash(self, agent: str) -> None:
        """Freeze an agent until it is restored."""
        self._disturb("crash", agent)

    def restore(self, target: str | None = None) -> None:
        """Bring back a link or an agent, or else everything that is down."""
        self._disturbed = True
        self._network.faults.restore(target)
        self._monitor.note_faults()

    def view(self) -> View:
        """What the scenario's observer knows so far, for an estimator of your own."""
        if self._observer is None:
            raise InputError("nobody observes this run. Give it an observer or a tap.")
        return view_of(self._protocol, self._observer)

    def result(self) -> Result:
        """The result so far. A run that has not ended counts as `stalled`."""
        # A warning about the answer so far may no longer hold when the run has gone on.
        with kept_in(list(self._warnings)) as warnings:
            return self._result(warnings)

    def _result(self, warnings: list[str]) -> Result:
        protocol, monitor, network = self._protocol, self._monitor, self._network
        last, ending = monitor.sample(), monitor.finding
        if not self.done:
            how = "was interrupted" if self._interrupted else "is paused"
            ending = Finding("stalled", f"The run {how} in round {last.round:,}, before the agents stopped.")
        scorer = monitor.scorer
        scorer.catch_up()
        trace = scorer.trace.ending_in(last, scorer.series)
        status, reason = judge(protocol, last.error, scorer.infeasible, ending, trace)
        scenario = self.scenario.to_dict()
        scenario["network"].setdefault("graph", protocol.default_graph())
        moving = protocol.continuous or protocol.in_steps
        convergence = trace.convergence(last, sampled=moving)
        if protocol.duration_s is not None:
            convergence["rate"] = None  # such a run is disturbed on the way, so no one rate fits it
        reference = None if scorer.infeasible else plain(protocol.reference)
        return Result(
            version=__version__,
            status=status,
            reason=reason,
            warnings=warnings,
            error=plain(last.error),
            tolerance=protocol.tolerance(),
            rounds=last.round,
            sim_time_s=last.time_s,
            cpu_s=self._cpu_s,
            engine=self._engine.name,
            convergence=plain(convergence | {"predicted_rate": protocol.predicted_rate()}),
            messages=asdict(network.tally) | {"in_flight": self._engine.in_flight()},
            solution=plain(protocol.solution()),
            reference=reference,
            units=dict(protocol.units),
            details=plain(protocol.details()),
            assumptions=plain(protocol.assumptions()),
            faults=[
                {
                    "kind": o.kind,
                    "target": o.target,
                    "start_s": o.start / SECOND,
                    "end_s": o.end and o.end / SECOND,
                }
                for o in network.faults.history
            ],
            privacy=self._privacy(),
            scenario=scenario,
            trace=trace.table(),
            message_log=self._log.table(self._engine.messages_in_flight()) if self._log else None,
            agent_errors=scorer.recorder.table(last, solved=not scorer.infeasible),
            pictures=Pictures(
                charts=list(protocol.charts(reference)),
                error_label=protocol.error_label,
                stepped=not moving and protocol.duration_s is None,
                swings=trace.swings(),
                replay=scorer.recorder.replay(),
            ),
        )

    def _privacy(self) -> dict[str, Any] | None:
        defence = None
        if self.scenario.privacy.defence != "none":
            # Only a whole run, with no faults made by hand, has a twin to compare with.
            twin = self._undefended if self.done and not self._disturbed else None
            defence = cost_of_defence(self._protocol, self._effort(), twin)
            for sentence in defence["warnings"]:
                warn(sentence)
        elif not self._observer:
            return None
        with blame(self.scenario.name):
            return leakage(self._protocol, self._observer) | {"defence": defence}

    def _effort(self) -> dict[str, Any]:
        return {"error": plain(self.error), "rounds": self.rounds, "messages": self._network.tally.sent}

    @cached_property
    def _undefended(self) -> dict[str, Any]:
        # A short run is over before a loop that it has not needed so far is compiled.
        short = self._engine.name == "events" and self._network.tally.sent < 1_000_000
        twin = Simulation(
            replace(self.scenario, privacy=PrivacySettings()), engine="events" if short else "auto"
        )
        return {"status": twin.run().status} | twin._effort()

    def _disturb(self, kind: Kind, target: str) -> None:
        faults, self._disturbed = self._network.faults, True
        faults.begin(faults.outage(kind, str(target)))

    def _advance(
        self,
        until: int,
        until_done: bool = False,
        progress: Callable[[int, float, float], object] | None = None,
    ) -> None:
        monitor, clock = self._monitor, self._network.clock
        if monitor.over:
            return

        def on_look() -> None:
            if progress:
                progress(monitor.rounds, self.time, monitor.scorer.error)
            if self._interrupted or (until_done and self.done):
                clock.stop()

        monitor.on_look, self._interrupted = on_look, False
        started = self._busy_s()
        with self._catching_ctrl_c(), kept_in(self._warnings):
            clock.run(until)
        self._cpu_s += self._busy_s() - started
        if self._interrupted:
            raise Interrupted(self.result())

    def _busy_s(self) -> float:
        """A CPU clock that stands still while code is compiled or the reference is solved."""
        return time.thread_time() - jit.compiling_s() - self._monitor.scorer.solving_s

    @contextmanager
    def _catching_ctrl_c(self) -> Iterator[None]:
        """Let the first Ctrl-C wait for the end of a round, where the state is whole. A second is at once."""
        ours = threading.current_thread() is threading.main_thread()
        if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def note(*_: object) -> None:
            self._interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def error_measure(simulation: Simulation) -> ErrorMeasure:
    """Only a protocol that is set up can say, as its label may depend on its parameters."""
    return ErrorMeasure.of(simulation._protocol)


def tolerance_of(simulation: Simulation) -> float:
    return simulation._protocol.tolerance()


def declared_figures(simulation: Simulation) -> dict[str, Any]:
    """The columns that its protocol adds to a study."""
    return figures_of(simulation._protocol)
