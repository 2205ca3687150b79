"""Setting up the compiled loop for one run: its arrays, its faults, and its messages on the way."""

import numpy as np

from gridgossip import jit
from gridgossip.engines import calendar, loop, lying
from gridgossip.engines.fields import copy_fields
from gridgossip.engines.history import History
from gridgossip.engines.overhearing import Overhearing
from gridgossip.engines.packets import Packet
from gridgossip.engines.states import IDLE, RUNNING, States
from gridgossip.engines.stepper import Stepper
from gridgossip.errors import InputError
from gridgossip.networks.clock import ticks_in
from gridgossip.networks.fate import are_plain
from gridgossip.networks.messages import Message
from gridgossip.networks.network import Network

_NEVER = 2**62


def slots_needed(network: Network) -> int:
    """Enough for the latest message. The slot just read is free again by the time that agents send."""
    return max(1, *(ticks_in(model.latency_bound(), network.period_ns) for model in network.links.models))


class Loop:
    """The compiled loop of some step functions, with its arguments. At `now` it replaces `narrower`."""

    def __init__(
        self,
        states: States,
        history: History | None,
        overhearing: Overhearing,
        narrower: "Loop | None",
        now: int,
    ) -> None:
        self.states, self._network, self._format = states, states.network, states.format
        network, wires, format = states.network, states.network.links, states.format
        count, slots = len(states.links), max(slots_needed(network), narrower._mail.slots if narrower else 0)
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
        channel, keys, sent = (wires.state[name][states.wires] for name in ("channel", "key", "sent"))
        self._loss, delay, jitter = (channels[name][channel] for name in ("loss", "delay", "jitter"))
        varying = slice(None if jitter.any() else 0)
        self._plain = calendar.PlainLinks(
            keys,
            sent,
            self._loss.copy(),
            np.maximum(1, ticks_in(delay, network.period_ns)).astype(np.uint32),
            delay[varying].astype(float),
            jitter[varying].astype(float),
            np.zeros(count, np.uint32),
        )
        layout = calendar.layout_of(format, states.links.itemsize)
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
            self._send = jit.Partial(calendar.draw_plain_fates, (self._mail, self._plain), 0)
        else:
            self._send = jit.Partial(calendar.post_on_any_links, (self._mail, trimming, other), 0)
        plain = slice(None if self._are_plain else 0)
        links = loop.Network(self._send.addresses(), self._plain.due[plain], self._plain.sent[plain])
        fixed = self.team, self._mail, trimming, links, _log(states, history)
        self._run = jit.Partial(loop.run, fixed, 0, 0, **loop.bindings(states, layout))
        self.arguments = fixed, self._plain, other
        """All that the compiled code works on."""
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
            reached: tuple[int, bool] = self._run.call((now, last))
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
            data, size = format.pack(self._calendar[row, 1:].tobytes())
            packet = Packet(states.header(states.opposite[link], format), data, size, -1)
            packet.sequence = int(self._calendar[row, 0]) >> calendar.COUNT_BITS
            tick = network.tick + 1 + (slot - network.tick - 1) % self._mail.slots
            # Those that it overwrote would never be read, so copies of it can stand in for them.
            in_flight += [(tick * network.period_ns, packet)] * due[row]
        return in_flight

    def _save_sequences(self) -> None:
        if self._are_plain:
            leads_out = self.states.wires >= 0
            self._network.links.state["sent"][self.states.wires[leads_out]] = self._plain.sent[leads_out]

    def _take_mail(self, old: "Loop", first_unread: int) -> None:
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


def _log(states: States, history: History | None) -> loop.Log:
    words = states.agents.view(np.float64).reshape(len(states.agents), -1)
    if history:
        return loop.Log(words, history.words, history.values, history.counts, history.filled)
    none = np.zeros(0, np.int64)
    return loop.Log(words, none, np.zeros((0, 0, 0)), none.reshape(0, 4), none)
