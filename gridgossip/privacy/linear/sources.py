"""The unknowns behind the messages: the others' inputs, and the masks and noise that the observer lacks."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridgossip.arrays import Floats
from gridgossip.privacy.defences import adds
from gridgossip.privacy.linear.plan import Plan
from gridgossip.privacy.observer import KEY_TOPIC
from gridgossip.privacy.view import Link, View


class Sources(NamedTuple):
    """Independent unknowns. The first are the inputs of the `victims`."""

    victims: list[int]
    loading: csr_array
    """Whether each source (a column) is added to each injection (a row), or taken from it."""
    deviations: Floats


def known_keys(view: View) -> dict[Link, int]:
    """The key of each link's masks that the observer holds, under both directions."""
    keys = {m[:2]: m.payload for m in (*view.heard, *view.sent) if m.topic == KEY_TOPIC}
    return keys | {(v, u): key for (u, v), key in keys.items()}


def sources_of(view: View, plan: Plan, keys: dict[Link, int], deviation: float, steps: int) -> Sources:
    """The sources within the first `steps`, when each input has this prior deviation."""
    n, defence = len(plan.names), view.settings.defence
    victims = [s for s, name in enumerate(plan.names) if name not in view.members]
    added: list[int] = list(victims)
    taken, deviations = [-1] * len(victims), [deviation] * len(victims)

    def include(to: int, off: int, size: float) -> None:
        added.append(to)
        taken.append(off)
        deviations.append(size)

    injections = n * steps if defence == "decaying" else n
    if defence == "masks":
        for u, v in plan.ports:
            if adds(u, v) and (u, v) not in keys and not {u, v} & view.members.keys():
                include(plan.index[u], plan.index[v], plan.noise)
    elif defence != "none":
        for step in range(injections // n):
            for s in victims:
                later = (step + 1) * n + s
                include(
                    later - n, later if later < injections else -1, plan.noise * view.settings.decay**step
                )

    rows, columns = np.array([added, taken], np.int64), np.tile(np.arange(len(added)), (2, 1))
    signs, there = np.ones_like(rows) * [[1], [-1]], rows >= 0
    loading = csr_array((signs[there], (rows[there], columns[there])), (injections, len(added)))
    return Sources(victims, loading, np.array(deviations, float))
