"""Compiled step functions for the events engine, which calls them for one agent at a time.

A user's run as plain Python there, so that a debugger works. The averaging need not: its stop rule would take
several times as long as the messages themselves.
"""

from gridgossip import jit
from gridgossip.arrays import Integers
from gridgossip.engines.states import States
from gridgossip.engines.steps import do_nothing, say_nothing
from gridgossip.networks.fate import Records

step, send = do_nothing, say_nothing


def compile_turn(states: States) -> jit.Partial:
    """A function of a row, and of whether to `send` on each of its links out or else to `step`."""
    steps = states.steps
    arrays = states.agents, states.links, steps.parameters(states.params), states.first
    return jit.Partial(_turn, arrays, 0, False, step=steps.step, send=steps.send)


def _turn(agents: Records, links: Records, params: Records, first: Integers, row: int, sending: bool) -> None:
    me, own = agents[row], links[first[row] : first[row + 1]]
    if not sending:
        step(me, own, params[0])
        return
    for link in own:
        if link.outgoing:
            link.silent = False
            send(me, link, params[0])
