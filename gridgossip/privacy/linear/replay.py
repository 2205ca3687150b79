"""Running a schedule again on coefficients in place of values, through the real update rules.

Whatever enters an average is an *injection*: number k·n + s is what agent s of n puts in at its step k.
That is its input at step 0, and later the change in its decaying noise. A vector's entries are independent,
so a run with an entry for each injection gives each message's coefficients. For exact arithmetic the same
rules run as plain Python, on one entry whose values are whole linear forms.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridgossip.arrays import Floats, Integers
from gridgossip.averaging.rule import Rule
from gridgossip.averaging.setup import RULES
from gridgossip.engines.fields import Fields, blank, declared, joined, sized
from gridgossip.engines.steps import Supplied, SuppliedOnLinks
from gridgossip.jit import compiled, interpreted
from gridgossip.privacy.linear.plan import Plan
from gridgossip.privacy.linear.schedule import Exchange, Schedule, Steps, ports_of

_ENTRIES = 64  # at a time, so that the state stays in the cache

RULE: Any = Rule
NOISY = Rule.noisy_field
"""`_play` is compiled with these two bound to the plan's rule."""


class Sent(NamedTuple):
    """The message of a sender's step on one link."""

    port: int
    step: int


Wanted = Sent | Exchange | int
"""A message, or the input of an agent."""


def coefficients(plan: Plan, schedule: Schedule, wanted: Sequence[Wanted], injections: int) -> Floats:
    """A row for each wanted message, with a column for each injection."""
    # On good links the estimator assumes the true schedule, so the bound asks again for what it asked.
    key = tuple(part.tobytes() for part in schedule) if isinstance(schedule, Steps) else tuple(schedule)
    if plan.last_replay.get("question") != (question := (key, tuple(wanted), injections)):
        plan.last_replay.update(question=question, answer=_coefficients(plan, schedule, wanted, injections))
    return np.asarray(plan.last_replay["answer"])


def _coefficients(plan: Plan, schedule: Schedule, wanted: Sequence[Wanted], injections: int) -> Floats:
    found, replay = np.zeros((len(wanted), injections)), Replay(plan, schedule, wanted)
    width = injections if plan.method == "gossip" else _ENTRIES
    for first in range(0, injections, width):
        entries = np.eye(injections, min(width, injections - first), -first)
        for row, message in enumerate(replay.messages(entries)):
            found[row, first : first + width] = message
    return found


class Replay:
    def __init__(self, plan: Plan, schedule: Schedule, wanted: Sequence[Wanted]) -> None:
        self._plan, self._schedule, self._wanted = plan, schedule, wanted
        self.played = 0
        """How many messages the latest replay has worked out so far."""
        if isinstance(schedule, Steps):
            self._index(schedule)

    def messages(self, injected: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Each wanted message in turn, from a row of entries for each injection. It is lazy."""
        schedule, found = (
            self._schedule,
            dict[Wanted, NDArray[Any]](enumerate(injected[: len(self._plan.names)])),
        )
        made = (
            self._in_rounds(schedule, injected)
            if isinstance(schedule, Steps)
            else self._in_pairs(schedule, injected)
        )
        for wanted in self._wanted:
            while wanted not in found:
                key, entries = next(made)
                found[key] = entries
            yield found[wanted]

    def _index(self, steps: Steps) -> None:
        """Find where each wanted message is sent, and how long any message must be kept."""
        plan, count = self._plan, len(steps.agents)
        places = np.sort(steps.agents * count + np.arange(count))
        firsts = np.searchsorted(places, np.arange(len(plan.names)) * count)
        sent = {wanted for wanted in self._wanted if isinstance(wanted, Sent)}
        self._stops = sorted((int(places[firsts[plan.senders[m.port]] + m.step] % count), m) for m in sent)
        ports = np.diff(plan.first_port)[steps.agents]
        self._offsets = np.concatenate([[0], np.cumsum(ports)])
        senders = plan.senders[ports_of(plan, steps.agents)]
        written = (
            np.searchsorted(places, senders * count + np.repeat(np.arange(count), ports)) - firsts[senders]
        )
        self._depth = int((written - steps.used)[steps.used >= 0].max(initial=1))

    def _in_rounds(self, steps: Steps, injected: NDArray[Any]) -> Iterator[tuple[Wanted, NDArray[Any]]]:
        plan, entries, exact = self._plan, injected.shape[1], injected.dtype == object
        rule, wiring = RULES[plan.method], _wiring(plan)
        agents, links = _records(plan, rule, wiring, entries, exact)
        kept = np.zeros((self._depth, len(plan.senders), entries + 1), injected.dtype)
        given = agents, links, wiring, kept, injected, *steps, self._offsets
        names = {"RULE": rule, "NOISY": rule.noisy_field}
        play = interpreted(_play, **names) if exact else compiled(_play, *given, 0, 0, **names)
        done = 0
        for place, message in self._stops:
            play(*given, done, place + 1)
            done = place + 1
            self.played = int(self._offsets[done])
            yield message, kept[message.step % self._depth, message.port, :-1].copy()

    def _in_pairs(
        self, events: list[Exchange], injected: NDArray[Any]
    ) -> Iterator[tuple[Wanted, NDArray[Any]]]:
        """Gossip has no step functions, so this repeats the arithmetic of `Gossiper`."""
        n, wanted = len(self._plan.names), set(self._wanted)
        estimates, steps, pending = list(injected[:n]), [0] * n, dict[tuple[str, int], NDArray[Any]]()
        for self.played, event in enumerate(events):
            kind, s, key = event
            if kind == "step":
                steps[s] += 1
                if (injection := steps[s] * n + s) < len(injected):
                    estimates[s] = estimates[s] + injected[injection]
            elif kind == "ask":
                pending[key] = estimates[s]
            elif kind == "answer":
                # A listener that missed the request takes it to hold the asker's present estimate.
                asked = pending.get(key, estimates[self._plan.index[key[0]]])
                pending[key] = (asked - estimates[s]) / 2
                estimates[s] = estimates[s] + pending[key]
            elif key in pending:
                estimates[s] = estimates[s] - pending.pop(key)
            if event in wanted:
                yield event, pending[key]


class _Wiring(NamedTuple):
    """Each agent has a link for each port in, and then one for each port out that has none back."""

    first: Integers
    ports_out: Integers
    """For each link, the neighbour's port, or -1."""
    neighbours: Integers


def _wiring(plan: Plan) -> _Wiring:
    ports = {
        ends: port
        for port, ends in enumerate(zip(plan.senders.tolist(), plan.receivers.tolist(), strict=True))
    }
    neighbours: list[list[int]] = [[] for _ in plan.names]
    for sender, receiver in ports:
        neighbours[receiver].append(sender)
    for sender, receiver in ports:
        if (receiver, sender) not in ports:
            neighbours[sender].append(receiver)
    pairs = [(agent, other) for agent, others in enumerate(neighbours) for other in others]
    return _Wiring(
        np.cumsum([0, *map(len, neighbours)]),
        np.array([ports.get(pair, -1) for pair in pairs], np.int64),
        np.array([other for _, other in pairs], np.int64),
    )


def _play(
    agents: Any,
    links: Any,
    wiring: _Wiring,
    kept: Floats,
    injected: Floats,
    order: Integers,
    used: Integers,
    live: NDArray[np.bool_],
    offsets: Integers,
    start: int,
    end: int,
) -> None:
    """Take the steps from `start` to `end`. `kept` holds each port's last few messages."""
    for place in range(start, end):
        agent = order[place]
        me, first = agents[agent], wiring.first[agent]
        own, size = links[first : wiring.first[agent + 1]], me.size
        for port in range(offsets[place + 1] - offsets[place]):
            link, step = own[port], used[offsets[place] + port]
            link.fresh, link.live = step >= 0, live[offsets[place] + port]
            if link.fresh:
                message = kept[step % len(kept), me.first_port + port]
                for k in range(size):
                    link.heard.values[k] = message[k]
                link.heard.weight = message[size]
        injection = me.round * len(agents) + agent
        if me.round and NOISY == "estimate":
            RULE.step(me, own, None)
        if me.round == 0:
            for k in range(size):
                me.value[k] = me.estimate[k] = injected[injection, k]
            RULE.start(me, own, None)
        elif injection < len(injected):
            for k in range(size):
                me[NOISY][k] += injected[injection, k]
        if me.round and NOISY != "estimate":
            RULE.step(me, own, None)
        for j in range(len(own)):
            if wiring.ports_out[first + j] >= 0:
                RULE.send(me, own[j], None)
                message = kept[me.round % len(kept), wiring.ports_out[first + j]]
                for k in range(size):
                    message[k] = own[j].out.values[k]
                message[size] = own[j].out.weight
        me.round += 1


class _Place(Fields):
    first_port: int


class _Weighted(Fields):
    """Push-sum's weight. The others leave it at 0."""

    weight: float


class _Object(SimpleNamespace):
    """A record whose fields can hold linear forms."""

    __getitem__ = SimpleNamespace.__getattribute__


def _records(plan: Plan, rule: type[Rule], wiring: _Wiring, entries: int, exact: bool) -> tuple[Any, Any]:
    """The agents and their links, with no stop rule, no roll call and nothing in them yet."""
    room = SimpleNamespace(capacity=1 if exact else _ENTRIES)

    def one(*parts: type[Fields], **nested: np.ndarray) -> np.ndarray:
        return blank(sized(declared(joined(*parts)), room), **nested)

    message = one(rule.Message, _Weighted)
    agents = np.full(len(plan.names), one(Supplied, rule.State, _Place))
    links = np.full(len(wiring.neighbours), one(SuppliedOnLinks, rule.Link, heard=message, out=message))
    agents["size"], agents["out_degree"], agents["first_port"] = entries, plan.degrees, plan.first_port[:-1]
    owners = np.repeat(np.arange(len(agents)), np.diff(wiring.first))
    divisors = 1 + np.maximum(plan.degrees[owners], plan.degrees[wiring.neighbours])
    links["weight"] = 1 / divisors
    if "rho" in declared(rule.State):
        agents["rho"] = plan.rho
    if "roll_ticks" in declared(rule.State):
        agents["roll_ticks"] = 2**62 * plan.roll
    if not exact:
        return agents, links
    exact_agents, exact_links = list(map(_object, agents)), list(map(_object, links))
    for me in exact_agents:
        me.rho = Fraction(repr(plan.rho))
    for link, divisor in zip(exact_links, divisors.tolist(), strict=True):
        link.weight = Fraction(1, divisor)
    return exact_agents, exact_links


def _object(record: Any) -> Any:
    if record.dtype.names is None:
        return record.tolist()
    return _Object(**{name: _object(record[name]) for name in record.dtype.names})
