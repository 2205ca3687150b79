"""Running a schedule again on coefficients in place of values, through the real update rules.

Whatever enters an average is an *injection*: number k·n + s is what seat s of n puts in at its step k.
That is its input at step 0, and later the change in its decaying noise. Lanes are independent, so a run
with a lane for each injection gives each message's coefficients. For exact arithmetic the same rules run
as plain Python, on one lane whose entries are whole linear forms.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridgossip.arrays import Floats, Integers
from gridgossip.averaging.rules import begin, update, write
from gridgossip.averaging.state import (
    ESTIMATE,
    INPUT,
    METHODS,
    OUTLET,
    PORT,
    ROWS,
    SEAT,
    SHORT_HEADER,
    Form,
    State,
    lay_out,
    span,
)
from gridgossip.jit import compiled
from gridgossip.privacy.defences import NOISY_ROW
from gridgossip.privacy.linear.plan import Plan, interpreted
from gridgossip.privacy.linear.schedule import Exchange, Schedule, Steps, ports_of

_LANES = 64  # at a time, so that the state stays in the cache


class Sent(NamedTuple):
    """The message of a sender's step on one link."""

    port: int
    step: int


Wanted = Sent | Exchange | int
"""A message, or the input of a seat."""


def coefficients(plan: Plan, schedule: Schedule, wanted: Sequence[Wanted], injections: int) -> Floats:
    """A row for each wanted message, with a column for each injection."""
    # On good links the estimator assumes the true schedule, so the bound asks again for what it asked.
    key = tuple(part.tobytes() for part in schedule) if isinstance(schedule, Steps) else tuple(schedule)
    if plan.last_replay.get("question") != (question := (key, tuple(wanted), injections)):
        plan.last_replay.update(question=question, answer=_coefficients(plan, schedule, wanted, injections))
    return np.asarray(plan.last_replay["answer"])


def _coefficients(plan: Plan, schedule: Schedule, wanted: Sequence[Wanted], injections: int) -> Floats:
    found, replay = np.zeros((len(wanted), injections)), Replay(plan, schedule, wanted)
    width = injections if plan.method == "gossip" else _LANES
    for first in range(0, injections, width):
        lanes = np.eye(injections, min(width, injections - first), -first)
        for row, message in enumerate(replay.messages(lanes)):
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
        """The lanes of each wanted message in turn, from a row of lanes for each injection. It is lazy."""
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
                key, lanes = next(made)
                found[key] = lanes
            yield found[wanted]

    def _index(self, steps: Steps) -> None:
        """Find where each wanted message is sent, and how long any message must be kept."""
        plan, count = self._plan, len(steps.seats)
        places = np.sort(steps.seats * count + np.arange(count))
        firsts = np.searchsorted(places, np.arange(len(plan.names)) * count)
        sent = {wanted for wanted in self._wanted if isinstance(wanted, Sent)}
        self._stops = sorted((int(places[firsts[plan.senders[m.port]] + m.step] % count), m) for m in sent)
        ports = np.diff(plan.first_port)[steps.seats]
        self._offsets = np.concatenate([[0], np.cumsum(ports)])
        senders = plan.senders[ports_of(plan, steps.seats)]
        written = (
            np.searchsorted(places, senders * count + np.repeat(np.arange(count), ports)) - firsts[senders]
        )
        self._depth = int((written - steps.used)[steps.used >= 0].max(initial=1))

    def _in_rounds(self, steps: Steps, injected: NDArray[Any]) -> Iterator[tuple[Wanted, NDArray[Any]]]:
        plan, lanes, exact = self._plan, injected.shape[1], injected.dtype == object
        state = _state(plan, lanes, exact)
        kept = np.zeros((self._depth, len(plan.senders), SHORT_HEADER + lanes + 1), injected.dtype)
        given = state, kept, kept[0].copy(), injected, NOISY_ROW[plan.method], *steps, self._offsets
        play: Callable[..., None] = interpreted(_play) if exact else compiled(_play, *given, 0, 0)
        done = 0
        for place, message in self._stops:
            play(*given, done, place + 1)
            done = place + 1
            self.played = int(self._offsets[done])
            yield message, kept[message.step % self._depth, message.port, SHORT_HEADER:-1].copy()

    def _in_pairs(
        self, events: list[Exchange], injected: NDArray[Any]
    ) -> Iterator[tuple[Wanted, NDArray[Any]]]:
        """Gossip has no kernel, so this repeats the arithmetic of `GossipSeat`."""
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


def _play(
    state: State,
    kept: Floats,
    spare: Floats,
    injected: Floats,
    noisy_row: int,
    seats: Integers,
    used: Integers,
    live: NDArray[np.bool_],
    offsets: Integers,
    start: int,
    end: int,
) -> None:
    """Take the steps from `start` to `end`. `kept` holds each port's last few messages."""
    lanes = injected.shape[1]
    task = lay_out(state.form, lanes, lanes, 0)
    for place in range(start, end):
        s = seats[place]
        seat = state.seats[s]
        # Most steps use the messages of the step before, which are already side by side.
        mail, gathered = kept[(seat.ticks - 1) % len(kept)], False
        shift = offsets[place] - seat.first_port
        for p in range(seat.first_port, seat.end_port):
            port = state.ports[p]
            port.usable, port.unheard = used[shift + p] >= 0, not live[shift + p]
            if port.usable and used[shift + p] != seat.ticks - 1:
                mail, gathered = spare, True
        for p in range(seat.first_port, seat.end_port):
            if gathered and state.ports[p].usable:
                message = kept[used[shift + p] % len(kept), p]
                for entry in span(task.values, task.maxima):
                    spare[p, entry] = message[entry]
        injection = seat.ticks * len(state.seats) + s
        if seat.ticks and noisy_row == ESTIMATE:
            update(state, s, task, mail)
        if injection < len(injected):
            target = state.own[s, noisy_row if seat.ticks else INPUT]
            for lane in range(lanes):
                target[lane] += injected[injection, lane]
        if seat.ticks == 0:
            begin(state, s, task)
        elif noisy_row != ESTIMATE:
            update(state, s, task, mail)
        for o in range(seat.first_outlet, seat.end_outlet):
            outlet = state.outlets[o]
            write(state, s, task, outlet, kept[seat.ticks % len(kept), outlet.port])
        seat.ticks += 1


def _state(plan: Plan, lanes: int, exact: bool) -> State:
    """Seats with no stop rule, no roll call and nothing in them yet."""
    n, count, degrees = len(plan.names), len(plan.senders), plan.degrees
    seats, ports, outlets = np.zeros(n, SEAT), np.zeros(count, PORT), np.zeros(count, OUTLET)
    seats["first_port"], seats["end_port"] = plan.first_port[:-1], plan.first_port[1:]
    seats["first_outlet"], seats["end_outlet"] = np.cumsum(degrees) - degrees, np.cumsum(degrees)
    seats["rho"] = plan.rho
    divisors = 1 + np.maximum(degrees[plan.senders], degrees[plan.receivers])
    ports["weight"] = 1 / divisors
    outlets["port"] = order = np.argsort(plan.senders, kind="stable")
    outlets["back"] = np.array([plan.ports.get((v, u), -1) for u, v in plan.ports], np.int64)[order]
    records: Any = seats, ports, outlets
    if exact:
        records = [
            [SimpleNamespace(**dict(zip(a.dtype.names, r, strict=True))) for r in a.tolist()] for a in records
        ]
        for seat in records[0]:
            seat.rho = Fraction(repr(plan.rho))
        for port, divisor in zip(records[1], divisors.tolist(), strict=True):
            port.weight = Fraction(1, divisor)
    kind = object if exact else float
    own, memory = np.zeros((n, ROWS, lanes + 1), kind), np.zeros((count, lanes + 1), kind)
    return State(
        records[0], records[1], records[2], own, memory, Form(METHODS.index(plan.method), False, 0, False)
    )
