"""The fast engine: SimPy hands the averaging rounds to the kernel, and resumes the agents' own code."""

from collections.abc import Iterator

import numpy as np

from gridgossip.averaging.table import Table, aligned_zeros
from gridgossip.engines import kernel
from gridgossip.errors import GridgossipError
from gridgossip.jit import compiled
from gridgossip.networks.agent import UNTIL_WOKEN, Agent
from gridgossip.networks.clock import Phase
from gridgossip.networks.fate import CHANNEL, are_plain
from gridgossip.networks.messages import Message

_MAX_SLOTS = 30_000  # so that the count of messages due at one port fits 16 bits
_MAX_ROWS = 20_000_000


def obstacle(table: Table) -> str | None:
    """Why the kernel cannot run these averages on this network, if it cannot."""
    network = table.network
    if table.settings.method == "gossip":
        return "gossip does not run in rounds"
    if any(model.bandwidth is not None for model in network.links.models):
        return "links with a bandwidth queue each message"
    if any(agent.period_ns != network.period_ns for agent in network.by_name.values()):
        return "the agents' clocks drift"
    slots = _slots(table)
    if slots > _MAX_SLOTS or slots * len(table.state.ports) > _MAX_ROWS:
        return f"a message can be {slots:,} ticks late, which is too many to keep room for"
    return None


def _slots(table: Table) -> int:
    """Enough for the latest message. The slot just read is free again by the time that seats send."""
    network = table.network
    return max(1, *(-(-model.latency_bound() // network.period_ns) for model in network.links.models))


class FastEngine:
    """Runs agents that do nothing but wait for averages."""

    name = "fast"

    def __init__(self, table: Table) -> None:
        self._table, self._network = table, table.network
        self._agents = list(self._network.by_name.values())
        network, slots = self._network, _slots(table)
        table.mail = aligned_zeros(slots, *table.mail.shape[1:])
        self._wires = kernel.Wires(
            network.links.state,
            np.array([model.channel() for model in network.links.models], CHANNEL),
            network.faults.crashed,
            table.mail,
            np.zeros(table.mail.shape[:2], np.uint16),
            np.zeros(len(kernel.COUNTS), np.int64),
            network.period_ns,
        )
        self._run = compiled(
            kernel.kernel_for(table.state.form, are_plain(self._wires.channels)),
            table.state,
            self._wires,
            0,
            0,
        )
        self._step = 1
        network.clock.at(0, Phase.THINK, lambda: self._resume(self._agents))

    def in_flight(self) -> int:
        return int(self._wires.copies.sum())

    def messages_in_flight(self) -> Iterator[Message]:
        raise GridgossipError(
            "The fast engine counts messages but does not keep them. Use the events engine."
        )

    def _resume(self, agents: list[Agent]) -> None:
        for agent in agents:
            agent.tick = self._network.tick
            agent.resume()
            if agent.outbox or agent.listening or agent.wake_tick != UNTIL_WOKEN.ticks:
                raise GridgossipError(f"{agent.name} does more than average, so it needs the events engine.")
        self._schedule()

    def _schedule(self) -> None:
        tick, sends = divmod(self._step, 2)
        self._network.clock.at(tick * self._network.period_ns, Phase.SEND if sends else Phase.THINK, self._go)

    def _go(self) -> None:
        """Run ahead of SimPy as far as the next fault, look or pause."""
        network, table, clock = self._network, self._table, self._network.clock
        thinks, sends = (clock.horizon(phase) // network.period_ns for phase in (Phase.THINK, Phase.SEND))
        if self._wires.calendar is not table.mail:
            self._wires = self._wires._replace(calendar=table.mail)
        done, any_ready = self._run(
            table.state, self._wires, self._step, max(self._step, 2 * thinks, 2 * sends + 1)
        )
        self._step = done + 1
        for name, count in zip(kernel.COUNTS, self._wires.counts.tolist(), strict=True):
            setattr(network.tally, name, count)

        if any_ready:
            seats = table.state.seats
            ready = np.flatnonzero(seats["ready"])
            seats["ready"][ready] = False
            agents = [self._agents[index] for index in seats["agent"][ready].tolist()]
            clock.at(done // 2 * network.period_ns, Phase.THINK, lambda: self._resume(agents))
        else:
            self._schedule()
