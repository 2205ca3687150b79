"""Choosing the engine for a run, and changing to the other if the fast one cannot go on."""

from collections.abc import Callable, Iterator

from gridgossip.engines import fast, lying
from gridgossip.engines.events import EventsEngine, clocked
from gridgossip.engines.history import History
from gridgossip.engines.lockstep import Lockstep
from gridgossip.errors import InputError, suggest
from gridgossip.networks.messages import Message
from gridgossip.networks.network import Network
from gridgossip.notices import warn

ENGINES = ("auto", "events", "fast")


class Engine:
    """Puts the agents' first tick on the clock. `auto` takes the fast engine for as long as it can serve.

    `obstacle` is why the protocol needs `events`, if that is known beforehand.
    """

    def __init__(self, network: Network, choice: str, obstacle: str | None, history: History | None) -> None:
        if choice not in ENGINES:
            raise InputError(f"there is no engine {choice!r}. {suggest(str(choice), ENGINES)}")
        self._network, self._choice = network, choice
        self.on_change: Callable[[], None] | None = None
        self._current: EventsEngine | fast.FastEngine
        if history and not obstacle:
            lying.check_fields(network.lies, history.format)
        if choice != "events" and not (obstacle := obstacle or fast.obstacle(network)):
            self._current = fast.FastEngine(network, history, self._give_up)
            return
        self._refuse_fast(obstacle)
        agents = network.by_name.values()
        resend_ticks = network.round_trip_ticks() + 1
        tell = lying.Teller(network) if network.lies and network.lockstep else None
        drivers = [
            Lockstep(agent.links, resend_ticks, tell) if network.lockstep else clocked for agent in agents
        ]
        self._current = EventsEngine(network, drivers)

    @property
    def name(self) -> str:
        return self._current.name

    def in_flight(self) -> int:
        return self._current.in_flight()

    def messages_in_flight(self) -> Iterator[Message]:
        return self._current.messages_in_flight()

    def _refuse_fast(self, obstacle: str | None) -> None:
        if self._choice == "fast":
            raise InputError(
                f"the fast engine cannot run this, because {obstacle}. Use the engine auto or events."
            )

    def _give_up(self, obstacle: str, surprising: bool) -> None:
        assert isinstance(self._current, fast.FastEngine)
        self._refuse_fast(obstacle)
        in_flight = self._current.leave()
        if surprising:
            warn(f"{obstacle}, so they run on the much slower engine events.")
        self._current = EventsEngine(self._network, [clocked] * len(self._network.by_name), in_flight)
        if self.on_change:
            self.on_change()
