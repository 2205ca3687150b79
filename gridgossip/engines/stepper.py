"""One agent's step functions: how its behaviour hands over to them, and how they run as plain Python."""

import math
import re
import traceback
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridgossip import jit
from gridgossip.engines import views
from gridgossip.engines.one_by_one import compile_turn
from gridgossip.engines.packets import Packet
from gridgossip.engines.states import FINISHED, IDLE, RUNNING, STARTING, States
from gridgossip.engines.steps import Record, measure_nothing
from gridgossip.errors import InputError, suggest
from gridgossip.networks.agent import UNTIL_WOKEN, Agent, Behaviour
from gridgossip.networks.messages import Message

_WORTH_COMPILING = 10_000


class _Way(NamedTuple):
    """A link that leads out."""

    link: Record
    out: memoryview
    neighbour: str
    wire: int
    quantum: float | None


class _Views(NamedTuple):
    memory: np.ndarray
    me: Record
    links: tuple[Record, ...]
    ways_in: dict[int, tuple[Record, memoryview]]
    ways_out: list[_Way]


class Stepper:
    """A service of its agent. The fast engine does the work of `receive` and `send` itself."""

    compilable = True
    """False for a subclass that does more in `receive` or `send`."""

    def __init__(self, agent: Agent, states: States, row: int) -> None:
        self.agent, self.states, self.row = agent, states, row
        self._made: _Views | None = None
        agent.services.append(self)
        agent.reserve(states.topic)

    def run(self) -> Behaviour[None]:
        """Call `start` in this tick and `step` in each later one, until they set `me.done`."""
        self.states.status[self.row] = STARTING
        yield UNTIL_WOKEN

    @property
    def me(self) -> Record:
        return self._views().me

    @property
    def links(self) -> tuple[Record, ...]:
        return self._views().links

    def links_in(self) -> list[tuple[int, Record]]:
        """The links that lead in, each after the network's number for it."""
        return [(wire, link) for wire, (link, _) in self._views().ways_in.items()]

    @property
    def peers(self) -> tuple[str, ...]:
        """The members of its group that it sends to."""
        states = self.states
        wires = states.wires[states.first[self.row] : states.first[self.row + 1]]
        return tuple(states.network.links.ends(wire)[1] for wire in wires[wires >= 0].tolist())

    def receive(self, inbox: list[Message]) -> None:
        if not self.agent.tick:  # tick 0 only starts the behaviour
            return
        states, status = self.states, self._status
        steps, topic, format = states.steps, states.topic, states.format
        _, me, links, ways_in, _ = self._views()
        if steps.meter is not measure_nothing:
            self._measure()
        for link in links:
            link.fresh = False
            link.age += 1
        packet: Any
        for packet in inbox:
            if packet.topic == topic and packet.link in ways_in:
                link, heard = ways_in[packet.link]
                if packet.sequence > link._newest:
                    link._newest, link.age = packet.sequence, 0
                    link.fresh = link.known = True
                    heard[:] = packet.data if packet.format is format else format.encode(packet.payload)
        if status[0] == RUNNING or steps.lingers:
            me.round += 1
            try:
                if states.turn:
                    states.turn(self.row, False)
                else:
                    steps.step(me, links, states.params)
                    self._count(len(links))
            except Exception as error:
                self._fail(error)
            if status[0] == RUNNING and (me.done or me.round == self._last_in_lockstep):
                status[0] = FINISHED
                self.agent.wake()

    def send(self) -> None:
        if self._status[0] != RUNNING:
            self.start()
        states, agent = self.states, self.agent
        if self._status[0] != RUNNING and not states.steps.lingers:
            return
        if agent.tick * agent.period_ns >= self._end_ns:
            return
        _, me, _, _, ways_out = self._views()
        send, params = states.steps.send, states.params
        try:
            if states.turn:
                states.turn(self.row, True)
            else:
                for way in ways_out:
                    way.link.silent = False
                    send(me, way.link, params)
        except Exception as error:
            self._fail(error)
        self.post()

    def start(self) -> None:
        """Take over, if the behaviour has just handed over."""
        status = self._status
        while status[0] == STARTING:
            me = self.me
            me.round, me.done, status[0] = 0, False, RUNNING
            try:
                self.states.steps.start(me, self.links, self.states.params)
            except Exception as error:
                self._fail(error)
            if me.done:
                status[0] = FINISHED
                self.agent.resume()
        if status[0] == FINISHED:
            status[0] = IDLE

    def post(self) -> None:
        """Put what `send` wrote into the agent's outbox."""
        _, me, _, _, ways_out = self._views()
        format, topic = self.states.format, self.states.topic
        name, outbox, step = self.agent.name, self.agent.outbox, me.round
        size, whole = format.least_size, format.head == format.width
        for link, out, neighbour, wire, quantum in ways_out:
            if not link.silent:
                data = out.tobytes()
                if not whole:
                    data, size = format.pack(data)
                if quantum:
                    data = format.quantised(data, quantum)
                outbox.append(Packet(name, neighbour, wire, data, size, topic, format, step))

    @cached_property
    def _status(self) -> memoryview:
        return self.states.status.data[self.row : self.row + 1]

    @cached_property
    def _last_in_lockstep(self) -> int | None:
        """There an agent's rounds are not the clock's, so each counts its own."""
        return self.states.last_round if self.states.network.lockstep else None

    @cached_property
    def _end_ns(self) -> float:
        last, network = self.states.last_round, self.states.network
        return math.inf if last is None or network.lockstep else last * network.period_ns

    def _views(self) -> _Views:
        """Made on first use, as the fast engine needs none, and again when the arrays have been widened."""
        states = self.states
        if self._made is not None and self._made.memory is states.agents:
            return self._made
        wires, size = states.network.links, 8 * states.format.width
        memory, links, ways_in, ways_out = states.links.view(np.uint8).data, [], {}, []
        for k in range(states.first[self.row], states.first[self.row + 1]):
            links.append(link := views.view(states.links, k, "link"))
            start = k * states.links.itemsize
            if link.incoming:
                ways_in[int(states.wires[states.opposite[k]])] = link, memory[start : start + size]
            if states.wires[k] >= 0:
                wire, out = int(states.wires[k]), memory[start + size : start + 2 * size]
                ways_out.append(_Way(link, out, wires.ends(wire)[1], wire, wires.model(wire).quantum))
        me = views.view(states.agents, self.row, "me")
        self._made = _Views(states.agents, me, tuple(links), ways_in, ways_out)
        return self._made

    def _count(self, links: int) -> None:
        states = self.states
        states.links_stepped += links
        if states.links_stepped > _WORTH_COMPILING and states.steps.always_compiled and not jit.DISABLED:
            states.turn = compile_turn(states)

    def _measure(self) -> None:
        """Whoever acts first at a time has the meters read, so that the agents' order cannot matter."""
        states = self.states
        if states.measured_at != (now := states.network.clock.now):
            states.measured_at = now
            states.steps.meter(states.everyone)

    def _fail(self, error: Exception) -> None:
        """Deal with what went wrong in a step function as compiled code would."""
        if isinstance(error, OverflowError):  # there it gives infinity, and the run is seen to diverge
            for name in self.states.agents.dtype.names or ():
                if self.states.column(name).dtype.kind == "f":
                    self.states.column(name)[self.row] = math.nan
            return
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__]
        place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else "a step function"
        missing = re.match(rf"'({'|'.join(views.NAMES)})' object has no attribute '(\w+)'", str(error))
        if missing and isinstance(error, AttributeError):
            raise InputError(f"{place}: {undeclared(self.states, missing[1], missing[2])}") from error
        if isinstance(error, TypeError) and "cannot be interpreted as an integer" in str(error):
            raise InputError(
                f"{place}: a float is given where an integer is needed. Round it, or declare a float."
            ) from error
        raise error


def undeclared(states: States, holder: str, name: str) -> str:
    """The error for a field that `me`, a link or a message lacks."""
    records, declaration = {
        "me": (states.agents, "State"),
        "link": (states.links, "Link"),
        "message": (states.format.blank, "Message"),
    }[holder]
    known = [field for field in records.dtype.names or () if not field.startswith("_")]
    return f"{holder} has no field {name!r}. {suggest(name, known)} Or declare it in the class {declaration}."
