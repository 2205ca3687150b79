"""The queue for a link or a cable of limited bandwidth."""

import math
from collections import deque

from gridgossip.networks.clock import SECOND


class Queue:
    """First in, first out, with `room` for so many messages. The bandwidth is in bits a second."""

    def __init__(self, bandwidth: float, room: int) -> None:
        self._bandwidth, self._room = bandwidth, room
        self._departures: deque[int] = deque()

    def join(self, now: int, size: int) -> int | None:
        """When the last bit of a message of so many bytes leaves, or None if there is no room for it."""
        waiting = self._departures
        while waiting and waiting[0] <= now:
            waiting.popleft()
        if len(waiting) >= self._room:
            return None
        waiting.append((waiting[-1] if waiting else now) + math.ceil(8 * size * SECOND / self._bandwidth))
        return waiting[-1]
