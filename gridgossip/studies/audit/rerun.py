"""Bare re-runs of a scenario: its agents, links and observer, with no monitor, estimator or result."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from gridgossip.engines import choice
from gridgossip.engines.rewinding import Rewinder
from gridgossip.errors import GridgossipError
from gridgossip.networks.agent import Agent
from gridgossip.networks.clock import Phase, seldom_collecting
from gridgossip.networks.network import Network
from gridgossip.notices import collected, kept_in
from gridgossip.privacy.audit.numbers import Numbers, Reading, are_equal
from gridgossip.privacy.audit.prior import Key
from gridgossip.protocols.base import Protocol
from gridgossip.protocols.budget import last_tick
from gridgossip.protocols.nested import AveragedProtocol
from gridgossip.protocols.open import OpenProtocol
from gridgossip.protocols.secrets import planter
from gridgossip.scenarios.building import build
from gridgossip.scenarios.scenario import Scenario

INVALID = (GridgossipError, ValueError, ArithmeticError, IndexError)
"""What secrets can cause that make no valid or feasible problem."""

_FAULTLESS = {"graph", "directed", "labels", "period", "delay"}


class Run(NamedTuple):
    protocol: Protocol[Any, Any]
    numbers: Numbers
    truncated: bool
    """Whether the run would have gone on."""
    engine: str
    has_text: bool


class Reruns:
    """The seed keeps fixing the graph, the faults and each message's fate, and the members' own draws."""

    def __init__(self, scenario: Scenario, engine: str) -> None:
        self.scenario, self.engine = scenario, engine
        self.count = 0
        self.on_run: Callable[[], None] | None = None
        self._skips_keys = engine != "events" and _only_delays_keys(scenario)
        self._steps: Any = None
        self._rewinding: tuple[Reading, Rewinder] | None = None
        self.original = self._build(scenario.system, scenario.seed)
        """The scenario's own protocol, before it has run."""
        self.truths = self.original.secrets()
        self._plant = planter(self.original)

    def real(self, rounds: int) -> Run:
        """The scenario's own run."""
        return self.run(self._build(self.scenario.system, self.scenario.seed), rounds)

    def rewind_if_alike(self, real: Run, rounds: int) -> None:
        """From now on spare each re-run the loop's set-up, if that gives the same view as the engine did."""
        template = self._build(self.scenario.system, self.scenario.seed)
        network = template.network
        if (
            real.engine != "fast"
            or not isinstance(template, OpenProtocol)
            or network.clock.env.peek() < math.inf
        ):
            return
        if states := template.plain_states():
            self._rewinding = Reading(network, template.privacy), Rewinder(states)
            if not are_equal(self.real(rounds).numbers, real.numbers):
                self._rewinding = None

    def build(self, secrets: Mapping[Key, float], seed: int) -> Protocol[Any, Any]:
        """The protocol with these secrets in place of its own, and with private draws from this seed."""
        planted = {agent: dict(own) for agent, own in self.truths.items()}
        for (agent, name), value in secrets.items():
            planted[agent][name] = value
        return self._build(self._plant(planted), seed)

    def run(self, protocol: Protocol[Any, Any], rounds: int) -> Run:
        """For so many periods, or to its end if that comes first."""
        self.count += 1
        if self.on_run:
            self.on_run()
        network, last = protocol.network, last_tick(protocol)
        if self._rewinding and (run := _rewound(protocol, *self._rewinding, int(min(rounds, last)), last)):
            return run
        skipped = network.round_trip_ticks() if self._skips_keys else 0
        reading, ending = Reading(network, protocol.privacy), _Ending(network)
        engine = choice.Engine(network, self.engine, protocol.obstacle(), None)
        network.clock.run(max(0, int(min(rounds, last)) - skipped) * network.period_ns)
        numbers = reading.numbers(_told(protocol))
        numbers.rounds[numbers.rounds > 0] += skipped
        self._steps = getattr(protocol, "checked_steps", None)
        return Run(protocol, numbers, rounds < last and not ending.reached, engine.name, reading.has_text)

    def _build(self, system: Any, seed: int) -> Protocol[Any, Any]:
        scenario = self.scenario

        def create(system: Any, params: Any, network: Network) -> Protocol[Any, Any]:
            network.fresh_seed, network.keep_seed = seed, scenario.privacy.observer
            if seed != scenario.seed:
                network.reset_rng(seed)
                network.random.seed(seed)
            protocol = scenario.protocol_class(system, params, network)
            vars(protocol)["uses_prior"] = True  # the audit does, so it gives no warning
            if isinstance(protocol, OpenProtocol):
                protocol.checked_steps = self._steps
            if isinstance(protocol, AveragedProtocol):
                protocol.keys_agreed = self._skips_keys
            return protocol

        stand_in: Any = create
        return build(replace(scenario, system=system, protocol_class=stand_in))


def prepared(rounds: int, scenario: Scenario, engine: str) -> Reruns:
    """For a worker."""
    with quietly():
        reruns = Reruns(scenario, engine)
        if engine != "events" and hasattr(reruns.original, "step"):
            reruns.rewind_if_alike(reruns.real(rounds), rounds)
    reruns.count = 0
    return reruns


def _rewound(protocol: Any, reading: Reading, rewinder: Rewinder, ticks: int, last: float) -> Run | None:
    if not (carried := rewinder.run(protocol.plain_states(), ticks)):
        return None
    numbers = reading.numbers_in(carried, _told(protocol))
    return Run(protocol, numbers, ticks < last and not carried.ended, "fast", has_text=False)


def _told(protocol: Protocol[Any, Any]) -> list[Any]:
    """What the agents are told may be derived from the secrets, and then gives those away."""
    return [protocol.public(), protocol.assumptions()]


@contextmanager
def quietly() -> Iterator[None]:
    """Re-runs would repeat the real run's warnings, or warn of secrets that nobody holds."""
    with collected(), kept_in([]), seldom_collecting():
        yield


class _Ending:
    """Stops the clock once every agent has finished, as the monitor would."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._working = {agent for agent in network.by_name.values() if not agent.daemon}
        self.reached = False
        network.watcher = self._acted

    def _acted(self, agent: Agent) -> None:
        if agent.finished:
            self._working.discard(agent)
        if not (self._working or self.reached):
            self.reached, clock = True, self._network.clock
            clock.at(clock.now + -clock.now % self._network.period_ns, Phase.WATCH, clock.stop)


def _only_delays_keys(scenario: Scenario) -> bool:
    """Whether the exchange of keys merely puts off the start, so that the compiled loop can do the rest."""
    network, params = scenario.network, scenario.params
    own_links = isinstance(network.graph, list) and any(isinstance(edge, dict) for edge in network.graph)
    return (
        issubclass(scenario.protocol_class, AveragedProtocol)
        and scenario.privacy.defence == "masks"
        and (params.timing, params.expected_delay) == ("clocked", None)
        and network.model_dump(exclude_defaults=True).keys() <= _FAULTLESS
        and not own_links
    )
