"""The fast engine: SimPy hands the rounds of step functions to the compiled loop, and resumes behaviours.

It serves agents whose behaviours wait on nothing else. Should one do more, the run goes on with `events`.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gridgossip import jit
from gridgossip.engines import calendar, loop, lying
from gridgossip.engines.fields import copy_fields
from gridgossip.engines.history import History
from gridgossip.engines.overhearing import Overhearing
from gridgossip.engines.packets import Packet
from gridgossip.engines.states import FINISHED, IDLE, RUNNING, States
from gridgossip.engines.stepper import Stepper
from gridgossip.errors import GridgossipError, InputError
from gridgossip.networks.agent import UNTIL_WOKEN, Agent
from gridgossip.networks.clock import Phase
from gridgossip.networks.fate import are_plain
from gridgossip.networks.lies import COMPILED_KINDS
from gridgossip.networks.messages import Message
from gridgossip.networks.network import Network

_MAX_SLOTS = 30_000  # so that the count of messages due on one link fits its stamp
_MAX_ROWS = 20_000_000
_NEVER = 2**62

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
    slots = _slots(network)
    if slots > _MAX_SLOTS or slots * len(network.links) > _MAX_ROWS:
        return f"a message can be {slots:,} ticks late, which is too many to keep room for"
    return None


def _slots(network: Network) -> int:
    """Enough for the latest message. The slot just read is free again by the time that agents send."""
    return max(1, *(-(-model.latency_bound() // network.period_ns) for model in network.links.models))


class FastEngine:
    name = "fast"

    def __init__(self, network: Network, history: History | None, give_up: GiveUp) -> None:
        self._network, self._history, self._give_up = network, history, give_up
        self._agents = list(network.by_name.values())
        self._loop: _Loop | None = None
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
        if states is None or not all(_only_steps(agent, states) for agent in agents):
            agent = next((agent for agent in agents if not _only_steps(agent, states)), agents[0])
            return self._give_up(f"{agent.name} does more than wait for averages or step functions", False)
        if not self._loop or self._loop.team.agents is not states.agents:
            try:
                self._loop = _Loop(states, self._history, self._overhearing, self._loop, self._now)
            except jit.Uncompilable as error:
                return self._give_up(f"Numba cannot compile the step functions ({error})", True)
        return self._go()

    def _go(self) -> None:
        """Run ahead of SimPy as far as the next fault, look or pause."""
        assert self._loop
        if self._loop.version != self._network.links.version:
            if lack := _lack_of_room(self._network):
                raise InputError(f"on its new route {lack}. Use the engine events.")
            self._loop = _Loop(self._loop.states, self._history, self._overhearing, self._loop, self._now)
        clock, period = self._network.clock, self._network.period_ns
        thinks, sends = clock.horizon(Phase.THINK) // period, clock.horizon(Phase.SEND) // period
        last = max(self._now, loop.PARTS * thinks + loop.RESUME, loop.PARTS * sends + loop.SEND)
        last = min(last, self._now + loop.PARTS * self._overhearing.most_ticks - 1)
        self._now, any_done = self._loop.run(self._now, last)
        if self._overhearing.links:
            self._overhearing.collect(self._loop.overheard, self._loop.states, (self._now - 1) // loop.PARTS)
        tick, part = divmod(self._now, loop.PARTS)
        if any_done:
            states = self._loop.states
            agents = [self._agents[k] for k in np.sort(states.members[states.status == FINISHED]).tolist()]
            clock.at(tick * period, Phase.THINK, lambda: self._resume(agents))
        else:
            clock.at(tick * period, Phase.SEND if part == loop.SEND else Phase.THINK, self._go)


def _states_of(agents: list[Agent]) -> States | None:
    return next((one.states for agent in agents for one in agent.services if isinstance(one, Stepper)), None)


def _only_steps(agent: Agent, states: States | None) -> bool:
    waits = not (agent.outbox or agent.listening) and agent.wake_tick == UNTIL_WOKEN.ticks
    return waits and all(
        isinstance(one, Stepper) and one.compilable and one.states is states for one in agent.services
    )


class _Loop:
    """The compiled loop of some step functions, with its arguments. At `now` it replaces `narrower`."""

    def __init__(
        self,
        states: States,
        history: History | None,
        overhearing: Overhearing,
        narrower: "_Loop | None",
        now: int,
    ) -> None:
        self.states, self._network, self._format = states, states.network, states.format
        network, wires, format = states.network, states.network.links, states.format
        count, slots = len(states.links), max(_slots(network), narrower._mail.slots if narrower else 0)
        self.team = loop.Team(
            states.agents,
            states.links,
            states.steps.parameters(states.params),
            states.first.astype(np.uint32),
            states.status,
            np.zeros(len(states.agents), np.uint8),
            _NEVER if states.last_round is None else states.last_round,
        )
        self._params = self.team.params.tobytes()
        self._calendar = np.zeros((slots * count + 1, 1 + format.width), np.int64)
        self._mail: calendar.Mail = calendar.Mail(
            self._calendar.ravel(),
            states.links.view(np.int64),
            np.zeros(count, bool),
            np.ones(count, bool),
            states.opposite.astype(np.uint32),
            np.array([getattr(network.tally, name) for name in calendar.COUNTS], np.int64),
            slots,
            network.period_ns,
        )
        if narrower:
            narrower._save_sequences()
            self._take_mail(narrower, first_unread=-(-now // loop.PARTS))

        self.version, (channels, traces) = wires.version, wires.tables()
        quanta = np.array([model.quantum or 0.0 for model in wires.models])
        self._are_plain = are_plain(channels) and not (quanta.any() or overhearing.links or network.lies)
        own = wires.state[states.wires]
        self._loss, delay, jitter = (channels[key][own["channel"]].astype(float) for key in _PLAIN)
        self._plain = calendar.PlainLinks(
            own["key"].copy(),
            own["sent"].copy(),
            self._loss.copy(),
            delay,
            jitter,
            np.zeros(count, np.uint32),
        )
        layout = calendar.Layout(states.links.itemsize // 8, format.width, format.head, format.least_size)
        floats, trimming = self._mail.calendar.view(float), calendar.trimming_of(format)
        self.overheard = overhearing.room_for(states)
        self._lies = lying.table_of(network.lies, format, states.wires)
        other = calendar.AnyLinks(
            floats,
            states.wires,
            wires.state,
            channels,
            traces,
            quanta,
            format.inexact,
            layout,
            self._lies,
            self.overheard,
        )
        if self._are_plain:
            address = jit.address(calendar.draw_plain_fates, self._mail, self._plain, 0)
        else:
            address = jit.address(calendar.post_on_any_links, self._mail, trimming, other, 0)
        links = loop.Network(trimming, self._plain, other, self._are_plain, address)
        self._arguments = self.team, self._mail, links, _log(states, history)
        self._run = jit.compiled(loop.run, *self._arguments, 0, 0, **loop.bindings(states, layout))
        self._faults_seen = 0

    def run(self, now: int, last: int) -> tuple[int, bool]:
        network, states = self._network, self.states
        if self._faults_seen != network.faults.changes:
            self._faults_seen = network.faults.changes
            frozen, returning = (
                network.faults.frozen[states.members],
                network.faults.returning[states.members],
            )
            self.team.health[:] = np.where(frozen, loop.FROZEN, returning * loop.DEAF)
            self._mail.alive[:] = ~frozen[states.owners]
            self._plain.loss[:] = np.where(network.links.state["down"][states.wires], 2.0, self._loss)
        try:
            reached: tuple[int, bool] = self._run(*self._arguments, now, last)
        except (ArithmeticError, IndexError) as error:
            raise InputError(
                f"a step function raised {type(error).__name__} ({error}). Run it on the engine events, "
                "which shows the line."
            ) from None
        for name, count in zip(calendar.COUNTS, self._mail.counts.tolist(), strict=True):
            setattr(network.tally, name, count)
        if network.lies:
            lying.count_told(self._lies, network.lies)
        if self.team.params.tobytes() != self._params:
            raise InputError("a step function writes to params, which all agents share. Write to me instead.")
        return reached

    def due(self) -> np.ndarray:
        """How many messages are due, by row of the calendar."""
        return np.asarray(self._calendar[:-1, 0] & calendar.COUNT_MASK)

    def has_written(self, stepper: Stepper) -> bool:
        """Whether the loop has called `send` for this row in this tick."""
        speaking = (RUNNING, IDLE) if self.states.steps.lingers else (RUNNING,)
        return stepper.states is self.states and self.states.status[stepper.row] in speaking

    def leave(self) -> list[tuple[int, Message]]:
        self._save_sequences()
        network, states, format, due = self._network, self.states, self._format, self.due()
        in_flight: list[tuple[int, Message]] = []
        for row in np.flatnonzero(due).tolist():
            slot, link = divmod(row, len(states.links))
            wire, (stamp, *_) = int(states.wires[states.opposite[link]]), self._calendar[row].tolist()
            data, size = format.pack(self._calendar[row, 1:].tobytes())
            packet = Packet(*network.links.ends(wire), wire, data, size, states.topic, format, -1)
            packet.sequence = stamp >> calendar.COUNT_BITS
            tick = network.tick + 1 + (slot - network.tick - 1) % self._mail.slots
            # Those that it overwrote would never be read, so copies of it can stand in for them.
            in_flight += [(tick * network.period_ns, packet)] * due[row]
        return in_flight

    def _save_sequences(self) -> None:
        if self._are_plain:
            leads_out = self.states.wires >= 0
            self._network.links.state["sent"][self.states.wires[leads_out]] = self._plain.sent[leads_out]

    def _take_mail(self, old: "_Loop", first_unread: int) -> None:
        """Its messages may be narrower, and its calendar shorter."""
        self._mail.written[:], count = old._mail.written, len(self.states.links)
        for tick in range(first_unread, first_unread + old._mail.slots):
            source, target = (
                slice(k * count, (k + 1) * count) for k in (tick % old._mail.slots, tick % self._mail.slots)
            )
            self._calendar[target, 0] = old._calendar[source, 0]
            if old._calendar[source, 0].any():
                copy_fields(old._messages()[source], self._messages()[target])

    def _messages(self) -> np.ndarray:
        return self._calendar[:, 1:].view(self._format.dtype)[:, 0]


_PLAIN = ("loss", "delay", "jitter")


def _log(states: States, history: History | None) -> loop.Log:
    words = states.agents.view(np.float64).reshape(len(states.agents), -1)
    if history:
        return loop.Log(words, history.words, history.values, history.counts, history.filled)
    none = np.zeros(0, np.int64)
    return loop.Log(words, none, np.zeros((0, 0, 0)), none.reshape(0, 4), none)
