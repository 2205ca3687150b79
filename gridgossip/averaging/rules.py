"""The update rules, each from one seat's point of view.

`mail` has a row for each port. A rule reads the rows of the ports marked `usable`, from column `at`.
"""

import math

from gridgossip.averaging.state import (
    ADMM,
    ESTIMATE,
    INPUT,
    MASS,
    METROPOLIS,
    PUSH_SUM,
    TOTAL,
    Floats,
    State,
    hears,
    is_live,
    value_count,
)
from gridgossip.networks.fate import Record
from gridgossip.networks.jit import inline

ALPHA = 0.9
"""How far admm moves z towards each message."""

_LEAST_WEIGHT = 1e-200


@inline
def metropolis(state: State, s: int, mail: Floats, at: int) -> None:
    """x += Σ (x_j - x) / (1 + max(d, d_j)) over the messages that came. Xiao and Boyd (2004)."""
    seat, own = state.seats[s], state.own
    for lane in range(seat.mixed):
        x, change = own[s, ESTIMATE, lane], 0.0
        for p in range(seat.first_port, seat.end_port):
            port = state.ports[p]
            if port.usable:
                change += port.weight * (mail[p, at + lane] - x)
        own[s, ESTIMATE, lane] = x + change


@inline
def admm(state: State, s: int, mail: Floats, at: int) -> None:
    """z_j += α(m - z_j), then x = (v + Σ z_j) / (1 + ρk) over the k live links. Relaxed ADMM."""
    seat, own, z = state.seats[s], state.own, state.memory
    for lane in range(seat.mixed):
        own[s, ESTIMATE, lane] = own[s, INPUT, lane]
    live = 0
    for p in range(seat.first_port, seat.end_port):
        if state.ports[p].usable:
            for lane in range(seat.mixed):
                z[p, lane] += ALPHA * (mail[p, at + lane] - z[p, lane])
        if is_live(state.ports[p]):
            live += 1
            for lane in range(seat.mixed):
                own[s, ESTIMATE, lane] += z[p, lane]
    for lane in range(seat.mixed):
        own[s, ESTIMATE, lane] /= 1 + seat.rho * live


@inline
def push_sum(state: State, s: int, mail: Floats, at: int) -> None:
    """Add what each neighbour's running totals have grown by. The weight follows the mixed lanes."""
    seat, own, seen = state.seats[s], state.own, state.memory
    for p in range(seat.first_port, seat.end_port):
        if state.ports[p].usable:
            for lane in range(seat.mixed + 1):
                own[s, MASS, lane] += mail[p, at + lane] - seen[p, lane]
                seen[p, lane] = mail[p, at + lane]
    weight = own[s, MASS, seat.mixed]
    if weight > _LEAST_WEIGHT:  # a seat that is cut off keeps giving, until its weight underflows
        for lane in range(seat.mixed):
            own[s, ESTIMATE, lane] = own[s, MASS, lane] / weight
    _split(state, s)


@inline
def _split(state: State, s: int) -> None:
    seat, own = state.seats[s], state.own
    for lane in range(seat.mixed + 1):
        own[s, MASS, lane] /= 1 + seat.end_outlet - seat.first_outlet
        own[s, TOTAL, lane] += own[s, MASS, lane]


@inline
def begin(state: State, s: int) -> None:
    """Start the seat's rule from its inputs."""
    seat, own = state.seats[s], state.own
    # admm's roll call never restarts. It has the same answer every time, so it passes at once.
    first = seat.roll if seat.method == ADMM and seat.number > 1 else 0
    for lane in range(first, seat.lanes):
        own[s, ESTIMATE, lane] = own[s, INPUT, lane]
    if seat.method == ADMM:
        for p in range(seat.first_port, seat.end_port):
            for lane in range(first, seat.mixed):
                state.memory[p, lane] = seat.rho * own[s, INPUT, lane]
    elif seat.method == PUSH_SUM:
        for lane in range(seat.mixed + 1):
            own[s, MASS, lane] = own[s, INPUT, lane] if lane < seat.mixed else 1.0
            own[s, TOTAL, lane] = 0.0
            for p in range(seat.first_port, seat.end_port):
                state.memory[p, lane] = 0.0
        _split(state, s)


@inline
def update(state: State, s: int, mail: Floats, at: int) -> None:
    """Take one tick's messages into the estimate."""
    seat, own = state.seats[s], state.own
    if seat.method == METROPOLIS:
        metropolis(state, s, mail, at)
    elif seat.method == ADMM:
        admm(state, s, mail, at)
    elif seat.method == PUSH_SUM and seat.mixed:
        push_sum(state, s, mail, at)
    if seat.mixed < seat.lanes:
        at += value_count(seat) - seat.mixed
        for p in range(seat.first_port, seat.end_port):
            if state.ports[p].usable:
                for lane in range(seat.mixed, seat.lanes):
                    own[s, ESTIMATE, lane] = max(own[s, ESTIMATE, lane], mail[p, at + lane])


@inline
def value(state: State, s: int, outlet: Record, lane: int) -> float:
    """What the rule sends on an outlet."""
    seat, own = state.seats[s], state.own
    if seat.method == METROPOLIS:
        return float(own[s, ESTIMATE, lane])
    if seat.method == ADMM:
        # A link that only one end counts would shift the average, so tell the other end to drop it too.
        if not hears(state.ports[outlet.back]):
            return math.nan
        return float(2 * seat.rho * own[s, ESTIMATE, lane] - state.memory[outlet.back, lane])
    if seat.method == PUSH_SUM:
        return float(own[s, TOTAL, lane])
    return 0.0  # gossip trades its values in messages of its own
