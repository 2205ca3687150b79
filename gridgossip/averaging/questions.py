"""One question after another: the averages and maxima that behaviours ask for, numbered from 1.

Of the `me.length` entries in use, the rule averages the first `me.size`, and the others take the maximum.
Between two questions an agent is idle, and both are 0. The first `params.roll` entries are the roll call's.
"""

from typing import Any

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.engines.fields import Fields, array
from gridgossip.engines.steps import Record


class Asking(Fields):
    number: np.int32 = np.int32(1)
    length: np.int32
    kept: np.int32


class Numbered(Fields):
    number: np.int32
    maxima: Floats = array("entries", exact=True)._replace(subject=True)


def begin(me: Record) -> None:
    for k in range(me.kept, me.length):
        me.estimate[k] = me.value[k]


def is_current(me: Record, heard: Record) -> bool:
    """Whether a message is about the question under way."""
    same_shape = heard.values_length == me.size and heard.maxima_length == me.length - me.size
    return same_shape and heard.number == me.number  # type: ignore[no-any-return]


def excuse_silence(link: Record) -> None:
    """Idle neighbours are silent by right. The next question starts with time for a round trip."""
    link.silence, link.unheard = -link.patience, False


def take_maxima(me: Record, links: Any) -> None:
    for k in range(me.size, me.length):
        for link in links:
            if link.fresh:
                me.estimate[k] = max(me.estimate[k], link.heard.maxima[k - me.size])


def write(me: Record, out: Record) -> None:
    out.number, out.values_length, out.maxima_length = me.number, me.size, me.length - me.size
    for k in range(me.size, me.length):
        out.maxima[k - me.size] = me.estimate[k]


def finish(me: Record) -> None:
    """The answer stays in `estimate`."""
    me.number += 1
    me.size = me.length = 0
    me.done = True
