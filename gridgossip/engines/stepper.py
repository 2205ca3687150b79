"""One agent's step functions: how its behaviour hands over to them, and how they run as plain Python."""

import math
import re
import traceback
from itertools import compress
from pathlib import Path

from gridgossip import jit
from gridgossip.engines import views
from gridgossip.engines.link_bytes import ARRIVED, LinkBytes
from gridgossip.engines.one_by_one import compile_turn
from gridgossip.engines.packets import Packet
from gridgossip.engines.states import FINISHED, IDLE, RUNNING, STARTING, States
from gridgossip.engines.steps import Record, measure_nothing
from gridgossip.errors import InputError, suggest
from gridgossip.networks.agent import UNTIL_WOKEN, Agent, Wait
from gridgossip.networks.clock import ticks_in
from gridgossip.networks.messages import Message

_WORTH_COMPILING = 10_000


class Stepper:
    """A service of its agent. The fast engine does the work of `receive` and `send` itself."""

    __slots__ = ("agent", "row", "states")

    compilable = True
    """False for a subclass that does more in `receive` or `send`."""

    def __init__(self, agent: Agent, states: States, row: int) -> None:
        self.agent, self.states, self.row = agent, states, row
        agent.services.append(self)
        agent.reserve(states.topic)

    def hand_over(self) -> Wait:
        """Yield this to call `start` in this tick and `step` in each later one, until they set `me.done`."""
        self.states.status_bytes[self.row] = STARTING
        return UNTIL_WOKEN

    @property
    def me(self) -> Record:
        return self._row().me

    @property
    def links(self) -> tuple[Record, ...]:
        return self._row().links

    def wires_in(self) -> list[tuple[int, int]]:
        """For each link that leads in, its place among `links` and the network's number for it."""
        states = self.states
        wires = states.wires[states.opposite[states.first[self.row] : states.first[self.row + 1]]]
        return [(place, wire) for place, wire in enumerate(wires.tolist()) if wire >= 0]

    @property
    def peers(self) -> tuple[str, ...]:
        """The members of its group that it sends to."""
        states = self.states
        wires = states.wires[states.first[self.row] : states.first[self.row + 1]]
        return tuple(states.network.links.ends(wire)[1] for wire in wires[wires >= 0].tolist())

    def receive(self, inbox: list[Message]) -> None:
        if not self.agent.tick:  # tick 0 only starts the behaviour
            return
        states, row = self.states, self.row
        own, steps = states.as_objects[row] or self._row(), states.steps
        if steps.meter is not measure_nothing:
            self._measure()
        topic, format, first, end = states.topic, states.format, own.first, own.end
        memory, size, write_heard, _, age, newest, grow_older = own.link_bytes
        for packet in inbox:
            if packet.topic != topic:
                continue
            if type(packet) is not Packet:
                raise InputError(
                    f"{packet.sender} sends on the topic {topic!r}, which the simulator uses. Choose another."
                )
            k = packet.header.row
            if first <= k < end and packet.sequence > newest[k]:  # it may be for another group of this agent
                newest[k], age[k] = packet.sequence, ARRIVED
                data = packet.data if packet.header.format is format else format.encode(packet.payload)
                write_heard(memory, k * size, data)
        grow_older.call((row,))
        running = states.status_bytes[row] == RUNNING
        if running or steps.lingers:
            me = own.me
            me.round += 1
            try:
                if states.turn:
                    states.turn.call((row, False))
                else:
                    steps.step(me, own.links, states.params)
                    if steps.always_compiled:
                        self._count(len(own.links))
            except Exception as error:
                self._fail(error)
            if running and (me.done or me.round == own.last_round):
                states.status_bytes[row] = FINISHED
                self.agent.wake()

    def send(self) -> None:
        states, row, agent = self.states, self.row, self.agent
        if states.status_bytes[row] != RUNNING:
            self.start()
            if states.status_bytes[row] != RUNNING and not states.steps.lingers:
                return
        own = states.as_objects[row] or self._row()
        if agent.tick >= own.end_tick:
            return
        try:
            if states.turn:
                states.turn.call((row, True))
            else:
                send, me, params = states.steps.send, own.me, states.params
                for link in own.links_out:
                    link.silent = False
                    send(me, link, params)
        except Exception as error:
            self._fail(error)
        self.post()

    def start(self) -> None:
        """Take over, if the behaviour has just handed over."""
        status, row = self.states.status_bytes, self.row
        while status[row] == STARTING:
            me = self.me
            me.round, me.done, status[row] = 0, False, RUNNING
            try:
                self.states.steps.start(me, self.links, self.states.params)
            except Exception as error:
                self._fail(error)
            if me.done:
                status[row] = FINISHED
                self.agent.resume()
        if status[row] == FINISHED:
            status[row] = IDLE

    def post(self) -> None:
        """Put what `send` wrote into the agent's outbox."""
        own, outbox = self.states.as_objects[self.row] or self._row(), self.agent.outbox
        format, step, link_bytes = self.states.format, own.me.round, own.link_bytes
        fields = own.out_and_silent.unpack_from(link_bytes.memory, own.first * link_bytes.size)
        size, last, k = format.least_size, b"", 0
        for header in own.headers:  # `zip` would take longer to set up than the whole loop
            written, silent, k = fields[k], fields[k + 1], k + 2
            if header and not silent:
                if written != last:  # so a broadcast is packed once
                    data = last = written
                    if format.head < format.width:
                        data, size = format.pack(data)
                rounded = format.quantised(data, header.quantum) if header.quantum else data
                outbox.append(Packet(header, rounded, size, step))

    def _row(self) -> views.Row:
        """Made on first use, as the fast engine needs none, and again when the arrays have been widened."""
        rows, row = self.states.as_objects, self.row
        own = rows[row] = rows[row] or _row_of(self.states, row, self.agent.period_ns)
        return own

    def _count(self, links: int) -> None:
        states = self.states
        states.links_stepped += links
        if states.links_stepped > _WORTH_COMPILING and not jit.DISABLED:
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


def _row_of(states: States, row: int, period_ns: int) -> views.Row:
    network, (first, end) = states.network, states.first[row : row + 2].tolist()
    link_bytes = states.link_bytes = states.link_bytes or LinkBytes.of(states.links, states.first)
    [me] = views.views(states.agents, slice(row, row + 1), "me")
    links = views.views(states.links, slice(first, end), "link")
    wires = enumerate(states.wires[first:end].tolist(), first)
    headers = tuple(states.header(k, states.format) if wire >= 0 else None for k, wire in wires)
    links_out = links if all(headers) else tuple(compress(links, headers))
    last_round, end_tick = states.last_round, math.inf
    if last_round and not network.lockstep:  # in lockstep an agent's rounds are not the clock's
        end_tick, last_round = ticks_in(last_round * network.period_ns, period_ns), None
    reader = link_bytes.out_and_silent(end - first)
    return views.Row(me, links, links_out, headers, link_bytes, first, end, reader, last_round, end_tick)


def undeclared(states: States, holder: str, name: str) -> str:
    """The error for a field that `me`, a link or a message lacks."""
    records, declaration = {
        "me": (states.agents, "State"),
        "link": (states.links, "Link"),
        "message": (states.format.blank, "Message"),
    }[holder]
    known = [field for field in records.dtype.names or () if not field.startswith("_")]
    return f"{holder} has no field {name!r}. {suggest(name, known)} Or declare it in the class {declaration}."
