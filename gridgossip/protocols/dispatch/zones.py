"""A generator's whole program: depth-first branch and bound over the prohibited zones.

A box is one choice of limits for every unit. Each generator stacks only its own limits, so nobody
learns another's zones. Without zones in the way, the first box is the answer.
"""

import math

from gridgossip.agents.generator import Generator
from gridgossip.networks.agent import Behaviour
from gridgossip.protocols.dispatch.params import DispatchParams
from gridgossip.protocols.dispatch.passes import Dispatcher

_CLEAR_MW = 1e-6


def dispatch(agent: Generator, params: DispatchParams) -> Behaviour[None]:
    dispatcher = Dispatcher(agent, params)
    boxes = [agent.unit.bounded(agent.share_mw * agent.count)]
    if params.zones != "exact":
        yield from dispatcher.dispatch(boxes[0])
        return

    best, best_cost = None, math.inf
    while boxes:
        unit = boxes.pop()
        clearing = yield from dispatcher.dispatch(unit)
        if agent.trouble:
            return
        if clearing.exhausted:
            continue
        depth = unit.depth(clearing.output)
        deepest = yield from agent.maximum(depth)
        cost = -math.inf
        if best or (boxes and deepest <= _CLEAR_MW):  # costs are sent only when there is a rival to beat
            cost = yield from agent.average(unit.cost(clearing.output))
        if cost >= best_cost:
            continue
        if deepest <= _CLEAR_MW:
            best, best_cost = clearing, cost
            continue
        # The deepest unit splits the box, and the first of them on a tie.
        first = yield from agent.maximum(-float(agent.index) if depth == deepest else -1e18)
        boxes += reversed(unit.split(clearing.output)) if first == -agent.index else (unit, unit)
    if best:
        agent.price, agent.output = best.price, best.output
