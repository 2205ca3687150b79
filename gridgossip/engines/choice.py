"""Choosing the engine for a run."""

from typing import Any

from gridgossip.engines import fast
from gridgossip.engines.events import EventsEngine, clocked
from gridgossip.engines.lockstep import Lockstep
from gridgossip.errors import InputError, suggest
from gridgossip.protocols.averaged import AveragedProtocol
from gridgossip.protocols.base import Protocol

ENGINES = ("auto", "events", "fast")


def start_engine(protocol: Protocol[Any, Any], choice: str) -> EventsEngine | fast.FastEngine:
    """Put the agents' first tick on the clock. `auto` takes the fast engine whenever it can serve."""
    if choice not in ENGINES:
        raise InputError(f"there is no engine {choice!r}. {suggest(str(choice), ENGINES)}")
    network, obstacle = protocol.network, _obstacle(protocol)
    if choice == "fast" and obstacle:
        raise InputError(
            f"the fast engine cannot run this, because {obstacle}. Use the engine auto or events."
        )
    if isinstance(protocol, AveragedProtocol):
        if choice != "events" and not obstacle:
            return fast.FastEngine(protocol.table)
        protocol.table.compile_for_events()
    agents = network.by_name.values()
    if protocol.params.timing == "lockstep":
        resend_ticks = network.round_trip_ticks() + 1
        return EventsEngine(network, [Lockstep(agent, resend_ticks) for agent in agents])
    return EventsEngine(network, [clocked(agent) for agent in agents])


def _obstacle(protocol: Protocol[Any, Any]) -> str | None:
    if not isinstance(protocol, AveragedProtocol):
        return "this protocol does more than average"
    if protocol.params.timing == "lockstep":
        return "lockstep timing resends single messages"
    if protocol.privacy.defence in ("masks", "decaying"):
        return f"the defence {protocol.privacy.defence!r} works between the rounds"
    if protocol.network.listeners:
        return "it counts messages but does not keep them to log or observe"
    return fast.obstacle(protocol.table)
