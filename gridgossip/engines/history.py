"""Some fields of every agent, after each of the latest ticks.

The compiled loop only writes them down. The simulator then scores many rounds at once, with the same code
for both engines.
"""

from collections.abc import Sequence

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.engines.packets import Format
from gridgossip.engines.states import States

# Numbers: enough to spread the cost of scoring, and few enough for the processor's last cache. A run that
# diverges ends when its rounds are scored, so this also sets how far a large one goes past the limit.
_ROOM = 2**19
_MOST_TICKS = 1024

ROUND, TICK, SENT, BYTES = range(4)


class History:
    """`words` are the places of the fields in an agent's record. Whoever reads it must do so in time."""

    def __init__(self, states: States, words: Sequence[int]) -> None:
        self._states, self.words = states, np.array(words, np.int64)
        self.room = min(_MOST_TICKS, max(4, _ROOM // (len(words) * len(states.agents))))
        """The ticks that it can hold."""
        self.values = np.empty((self.room, len(words), len(states.agents)))
        self.counts = np.empty((self.room, 4), np.int64)
        """The round, the tick, and the messages and bytes sent before it."""
        self.filled = np.zeros(1, np.int64)
        self._last_taken = -1

    @property
    def format(self) -> Format:
        """Of the agents' messages."""
        return self._states.format

    def present(self) -> Floats:
        """The fields as they are now, as a history of one tick."""
        agents = self._states.agents
        return agents.view(np.float64).reshape(len(agents), -1).T[None, self.words]

    def record(self, round: int) -> None:
        """Write down this tick, unless that is done."""
        network, row = self._states.network, int(self.filled[0])
        if network.tick > (self.counts[row - 1, TICK] if row else self._last_taken):
            self.values[row] = self.present()[0]
            self.counts[row] = round, network.tick, network.tally.sent, network.tally.bytes
            self.filled[0] += 1

    def take(self) -> tuple[np.ndarray, Floats]:
        """The counts and the values by tick, field and agent, since the last call. They do not last."""
        rows, self.filled[0] = int(self.filled[0]), 0
        if rows:
            self._last_taken = int(self.counts[rows - 1, TICK])
        return self.counts[:rows], self.values[:rows]
