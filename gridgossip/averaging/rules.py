"""The update rules, each from one seat's point of view.

`mail` has a row for each port. A rule reads the rows of the ports marked `usable`.
"""

import math

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.averaging.state import (
    ADMM,
    ESTIMATE,
    GOSSIP,
    INPUT,
    MASS,
    METROPOLIS,
    PUSH_SUM,
    TOTAL,
    State,
    Task,
    hears,
    is_live,
    span,
)
from gridgossip.jit import inline
from gridgossip.networks.fate import Record

ALPHA = 0.9
"""How far admm moves z towards each message."""

_LEAST_WEIGHT = 1e-200


@inline
def metropolis(state: State, s: int, task: Task, mail: Floats) -> None:
    """x += Σ (x_j - x) / (1 + max(d, d_j)) over the messages that came. Xiao and Boyd (2004)."""
    seat, x = state.seats[s], state.own[s, ESTIMATE]
    for lane in span(0, task.mixed):
        change = 0.0
        for p in range(seat.first_port, seat.end_port):
            port = state.ports[p]
            # A weight of 0 in place of a branch, which random losses would defeat.
            change += port.usable * port.weight * (mail[p, task.values :][lane] - x[lane])
        x[lane] += change


@inline
def admm(state: State, s: int, task: Task, mail: Floats) -> None:
    """z_j += α(m - z_j), then x = (v + Σ z_j) / (1 + ρk) over the k live links. Relaxed ADMM."""
    seat, x, v = state.seats[s], state.own[s, ESTIMATE], state.own[s, INPUT]
    for lane in span(0, task.mixed):
        x[lane] = v[lane]
    live = 0
    for p in range(seat.first_port, seat.end_port):
        port, z, m = state.ports[p], state.memory[p], mail[p, task.values :]
        if port.usable:
            for lane in span(0, task.mixed):
                z[lane] += ALPHA * (m[lane] - z[lane])
        if is_live(port):
            live += 1
            for lane in span(0, task.mixed):
                x[lane] += z[lane]
    divisor = 1 + seat.rho * live
    for lane in span(0, task.mixed):
        x[lane] /= divisor


@inline
def push_sum(state: State, s: int, task: Task, mail: Floats) -> None:
    """Add what each neighbour's running totals have grown by. The weight follows the mixed lanes."""
    seat, x, mass = state.seats[s], state.own[s, ESTIMATE], state.own[s, MASS]
    for p in range(seat.first_port, seat.end_port):
        if state.ports[p].usable:
            seen, totals = state.memory[p], mail[p, task.values :]
            for lane in span(0, task.mixed + 1):
                mass[lane] += totals[lane] - seen[lane]
                seen[lane] = totals[lane]
    weight = mass[task.mixed]
    if weight > _LEAST_WEIGHT:  # a seat that is cut off keeps giving, until its weight underflows
        for lane in span(0, task.mixed):
            x[lane] = mass[lane] / weight
    _split(state, s, task)


@inline
def _split(state: State, s: int, task: Task) -> None:
    seat, mass, totals = state.seats[s], state.own[s, MASS], state.own[s, TOTAL]
    parts = 1.0 + seat.end_outlet - seat.first_outlet
    for lane in span(0, task.mixed + 1):
        mass[lane] /= parts
        totals[lane] += mass[lane]


@inline
def maximum(state: State, s: int, task: Task, mail: Floats) -> None:
    """x = max(x, x_j), on the lanes that are not mixed."""
    seat, x = state.seats[s], state.own[s, ESTIMATE, task.mixed :]
    for p in range(seat.first_port, seat.end_port):
        if state.ports[p].usable:
            for lane in span(0, task.lanes - task.mixed):
                x[lane] = max(x[lane], mail[p, task.maxima :][lane])


@inline
def begin(state: State, s: int, task: Task) -> None:
    """Start the seat's rule from its inputs."""
    seat, own, method = state.seats[s], state.own[s], state.form.method
    # admm's roll call never restarts. It has the same answer every time, so it passes at once.
    first = state.form.roll if method == ADMM and seat.number > 1 else 0
    for lane in range(first, task.lanes):
        own[ESTIMATE, lane] = own[INPUT, lane]
    if method == ADMM:
        for p in range(seat.first_port, seat.end_port):
            for lane in range(first, task.mixed):
                state.memory[p, lane] = seat.rho * own[INPUT, lane]
    elif method == PUSH_SUM:
        for lane in range(task.mixed + 1):
            own[MASS, lane] = own[INPUT, lane] if lane < task.mixed else 1.0
            own[TOTAL, lane] = 0.0
            for p in range(seat.first_port, seat.end_port):
                state.memory[p, lane] = 0.0
        _split(state, s, task)


@inline
def update(state: State, s: int, task: Task, mail: Floats) -> None:
    """Take one tick's messages into the estimate."""
    method = state.form.method
    if method == METROPOLIS:
        metropolis(state, s, task, mail)
    elif method == ADMM:
        admm(state, s, task, mail)
    elif method == PUSH_SUM and task.mixed:
        push_sum(state, s, task, mail)
    if task.mixed < task.lanes:
        maximum(state, s, task, mail)


@inline
def write(state: State, s: int, task: Task, outlet: Record, message: Floats) -> None:
    """Put what the rule sends on an outlet into a message."""
    method, x, values = state.form.method, state.own[s, ESTIMATE], message[task.values :]
    count = task.maxima - task.values
    if method == ADMM:
        # A link that only one end counts would shift the average. NaN tells the other end to drop it too.
        gain = 2 * state.seats[s].rho if hears(state.ports[outlet.back]) else math.nan
        z = state.memory[outlet.back]
        for lane in span(0, count):
            values[lane] = gain * x[lane] - z[lane]
    else:
        source = state.own[s, TOTAL if method == PUSH_SUM else ESTIMATE]
        for lane in span(0, count):
            values[lane] = 0.0 if method == GOSSIP else source[lane]  # gossip has messages of its own
    if outlet.quantum:
        for lane in span(state.form.roll, count):
            values[lane] = np.rint(values[lane] / outlet.quantum) * outlet.quantum
    for lane in span(0, task.lanes - task.mixed):
        message[task.maxima :][lane] = x[task.mixed :][lane]
