"""A generator's whole program: depth-first branch and bound over the prohibited zones.

A box is one choice of limits for every unit. Each generator stacks only its own limits, so nobody
learns another's zones. Without zones in the way, the first box is the answer.
"""

import hashlib
import math

import numpy as np

from gridgossip.agents.generator import Generator
from gridgossip.arrays import Floats
from gridgossip.grid.losses import interchangeable
from gridgossip.grid.units import Unit
from gridgossip.networks.agent import Behaviour
from gridgossip.protocols.dispatch.params import DispatchParams
from gridgossip.protocols.dispatch.passes import Dispatcher
from gridgossip.protocols.dispatch.search import Clearing

_NOTHING = -1e18  # what a generator brings to a maximum that is not about it


def dispatch(agent: Generator, params: DispatchParams) -> Behaviour[None]:
    dispatcher = Dispatcher(agent, params)
    whole = agent.unit.capped(params.reach) if params.reach else agent.unit
    if params.zones != "exact":
        yield from dispatcher.dispatch(whole)
        return

    boxes, best, best_cost = [whole], None, math.inf
    for _ in range(params.max_boxes):
        unit = boxes.pop()
        clearing = yield from dispatcher.dispatch(unit)
        if agent.trouble:
            return
        if not clearing.exhausted:
            depth = unit.depth(clearing.output)
            deepest = yield from _deepest(agent, params, depth)
            clear = deepest <= params.edge_mw
            cost = -math.inf
            if best or (boxes and clear):  # costs are sent only when there is a rival to beat
                own = unit.cost(clearing.output) - unit.cost(whole.pmin)
                if not clear:
                    own += _cost_of_leaving(unit, clearing, dispatcher.delivered)
                cost = yield from agent.average(own / params.price_unit)
            # A box that can only tie with the best is not worth a search.
            price = max(1.0, abs(clearing.price) / params.price_unit)
            if cost < best_cost - dispatcher.noise_mw * price:
                if clear:
                    best, best_cost = clearing, cost
                else:
                    deep = depth > max(0.0, deepest - params.edge_mw / 2)
                    boxes += reversed((yield from _halves(agent, unit, clearing.output, deep)))
        if not boxes:
            break
    else:
        agent.trouble = f"the zones need more than the {params.max_boxes:,} boxes of params.max_boxes"
    if best:
        agent.price, agent.output = best.price, best.output


def _deepest(agent: Generator, params: DispatchParams, depth: float) -> Behaviour[float]:
    """How far the deepest unit is inside a zone. A defence hides that much, as long as no unit is."""
    if params.defended and agent.count * (yield from agent.average(depth)) <= params.edge_mw:
        return 0.0
    return (yield from agent.maximum(depth))


def _cost_of_leaving(unit: Unit, clearing: Clearing, delivered: float) -> float:
    """The profit that it would give up at the better edge of its zone. No dispatch in the box avoids that."""
    zone, output = unit.zone_at(clearing.output), clearing.output
    if not zone or clearing.price < 0:  # at a negative price, losses would make the bound unsafe
        return 0.0
    paid = clearing.price * delivered
    return max(0.0, min((unit.cost.chord(*sorted((output, edge))) - paid) * (edge - output) for edge in zone))


def _halves(agent: Generator, unit: Unit, output: float, deep: bool) -> Behaviour[tuple[Unit, Unit]]:
    """Its limits in the two halves of the box, the likelier first. The first `deep` unit splits the box."""
    ends = yield from agent.maximum(np.array([-agent.index, agent.index] if deep else [_NOTHING] * 2, float))
    first, last = -int(ends[0]), int(ends[1])
    if first == last or ends[1] == _NOTHING:
        return unit.split(output) if deep else (unit, unit)

    # Identical units can swap outputs, so only how many run below the zone matters, and not which.
    twin = yield from _is_twin(agent, unit, first, deep)
    mine = np.full(agent.count, _NOTHING)
    if zone := unit.zone_at(output) if twin else None:
        mine[agent.index] = (zone[1] - output) / (zone[1] - zone[0])
    parts: Floats = yield from agent.maximum(mine)
    if not zone:
        return unit, unit
    twins = np.flatnonzero(parts > _NOTHING)
    below = float(parts[twins].sum())  # so many below the zone would keep their total as it is
    pivot = twins[min(int(below), len(twins) - 1)]
    fewer = unit.within(zone[1], math.inf) if agent.index >= pivot else unit
    more = unit.within(-math.inf, zone[0]) if agent.index <= pivot else unit
    return (more, fewer) if below % 1 >= 0.5 else (fewer, more)


def _is_twin(agent: Generator, unit: Unit, first: int, deep: bool) -> Behaviour[bool]:
    """Whether it could swap outputs with generator `first`, which sends a digest and its row of B."""
    row = agent.loss_row
    shape = np.array([*unit.shape(), row.B0 if row else 0.0]) + 0.0  # without negative zeros
    digest = int.from_bytes(hashlib.blake2b(shape.tobytes(), digest_size=6).digest())
    mine = np.array([digest, *(row.B if row else ())], float)
    theirs: Floats = yield from agent.maximum(mine if agent.index == first else np.full(len(mine), _NOTHING))
    same_losses = not row or interchangeable(theirs[1:], row.B, first, row.position)
    return bool(deep and theirs[0] == digest and same_losses)
