"""The fast engine: SimPy hands the rounds of step functions to the compiled loop, and resumes behaviours.

It serves agents whose behaviours wait on nothing else. Should one do more, the run goes on with `events`.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from gridgossip import jit
from gridgossip.engines import loop
from gridgossip.engines.history import History
from gridgossip.engines.looping import Loop, slots_needed
from gridgossip.engines.overhearing import Overhearing
from gridgossip.engines.states import FINISHED, States
from gridgossip.engines.stepper import Stepper
from gridgossip.errors import GridgossipError, InputError
from gridgossip.networks.agent import Agent
from gridgossip.networks.clock import Phase
from gridgossip.networks.lies import COMPILED_KINDS
from gridgossip.networks.messages import Message
from gridgossip.networks.network import Network

_MAX_SLOTS = 30_000  # so that the count of messages due on one link fits its stamp
_MAX_ROWS = 20_000_000

GiveUp = Callable[[str, bool], None]
"""Told why the engine cannot go on, and whether that is because a function does not compile."""


def obstacle(network: Network) -> str | None:
    """Why the compiled loop cannot serve this network, if it cannot."""
    if network.lockstep:
        return "lockstep timing resends single messages"
    if network.listeners.links() is None:
        return "it counts messages but does not keep them to log"
    if slow := [lie for lie in network.lies if lie.kind not in COMPILED_KINDS]:
        return f"the {slow[0].kind} that lies on {slow[0].target} needs single messages"
    if any(model.bandwidth is not None for model in network.links.models):
        return "links with a bandwidth queue each message"
    if network.routing and network.routing.has_queues:
        return "cables with a bandwidth queue each message"
    if any(agent.period_ns != network.period_ns for agent in network.by_name.values()):
        return "the agents' clocks drift"
    return _lack_of_room(network) or ("NUMBA_DISABLE_JIT is set" if jit.DISABLED else None)


def _lack_of_room(network: Network) -> str | None:
    slots = slots_needed(network)
    if slots > _MAX_SLOTS or slots * len(network.links) > _MAX_ROWS:
        return f"a message can be {slots:,} ticks late, which is too many to keep room for"
    return None


class FastEngine:
    name = "fast"

    def __init__(self, network: Network, history: History | None, give_up: GiveUp) -> None:
        self._network, self._history, self._give_up = network, history, give_up
        self._agents = list(network.by_name.values())
        self._loop: Loop | None = None
        self._overhearing = Overhearing(network)
        self._now = loop.RESUME
        network.clock.at(0, Phase.THINK, lambda: self._resume(self._agents))

    def in_flight(self) -> int:
        return int(self._loop.due().sum()) if self._loop else 0

    def messages_in_flight(self) -> Iterator[Message]:
        raise GridgossipError(
            "The fast engine counts messages but does not keep them. Use the events engine."
        )

    def leave(self) -> list[tuple[int, Message]]:
        """Finish this tick's thinking in Python. Return the messages on their way, and when each is due."""
        kept = set(self._overhearing.links)
        in_flight = [each for each in (self._loop.leave() if self._loop else []) if each[1].link not in kept]
        in_flight += self._overhearing.in_flight()
        for agent, frozen in zip(self._agents, self._network.faults.frozen, strict=True):
            agent.tick = self._network.tick
            for service in () if frozen else agent.services:
                if self._loop and isinstance(service, Stepper) and self._loop.has_written(service):
                    service.post()
                else:
                    service.send()
        return in_flight

    def _resume(self, agents: list[Agent]) -> None:
        tick = self._network.tick
        for agent in agents:
            agent.tick = tick
            agent.resume()
        states = self._loop.states if self._loop else _states_of(agents)
        if (busy := _first_that_does_more(agents, states)) or states is None:
            name = (busy or agents[0]).name
            return self._give_up(f"{name} does more than wait for averages or step functions", False)
        if not self._loop or self._loop.team.agents is not states.agents:
            try:
                self._loop = Loop(states, self._history, self._overhearing, self._loop, self._now)
            except jit.Uncompilable as error:
                return self._give_up(f"Numba cannot compile the step functions ({error})", True)
        return self._go()

    def _go(self) -> None:
        """Run ahead of SimPy as far as the next fault, look or pause."""
        assert self._loop
        if self._loop.version != self._network.links.version:
            if lack := _lack_of_room(self._network):
                raise InputError(f"on its new route {lack}. Use the engine events.")
            self._loop = Loop(self._loop.states, self._history, self._overhearing, self._loop, self._now)
        clock, period = self._network.clock, self._network.period_ns
        thinks, sends = clock.horizon(Phase.THINK) // period, clock.horizon(Phase.SEND) // period
        last = max(self._now, loop.PARTS * thinks + loop.RESUME, loop.PARTS * sends + loop.SEND)
        last = min(last, self._now + loop.PARTS * self._overhearing.most_ticks - 1)
        self._now, any_done = self._loop.run(self._now, last)
        if self._overhearing.links:
            self._overhearing.collect(self._loop.overheard, (self._now - 1) // loop.PARTS)
        tick, part = divmod(self._now, loop.PARTS)
        if any_done:
            states = self._loop.states
            agents = [self._agents[k] for k in np.sort(states.members[states.status == FINISHED]).tolist()]
            clock.at(tick * period, Phase.THINK, lambda: self._resume(agents))
        else:
            clock.at(tick * period, Phase.SEND if part == loop.SEND else Phase.THINK, self._go)


def _states_of(agents: list[Agent]) -> States | None:
    return next((one.states for agent in agents for one in agent.services if isinstance(one, Stepper)), None)


def _first_that_does_more(agents: list[Agent], states: States | None) -> Agent | None:
    """The first agent that does more than wait for these step functions, if any does."""
    for agent in agents:
        if agent.outbox or agent.listening or agent.wake_tick != math.inf:
            return agent
        for one in agent.services:
            if not (isinstance(one, Stepper) and one.compilable and one.states is states):
                return agent
    return None
