"""One question after another: the averages and maxima that behaviours ask for, numbered from 1.

The rule averages the first `me.size` entries of the estimate, of which `params.roll` are the roll call's.
A maximum is of the first `me.maxima_size` of `me.maxima`.
Between two questions an agent is idle, and both are 0.
"""

from typing import Any

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.engines.fields import Fields, array
from gridgossip.engines.steps import Record


class Asking(Fields):
    number: np.int32 = np.int32(1)
    kept: np.int32
    maxima_size: np.int32
    maxima: Floats = array("entries")


class Numbered(Fields):
    number: np.int32
    maxima: Floats = array("entries", exact=True)._replace(subject=True)


def begin(me: Record) -> None:
    for k in range(me.kept, me.size):
        me.estimate[k] = me.value[k]


def is_current(me: Record, heard: Record) -> bool:
    """Whether a message is about the question under way."""
    same_shape = heard.values_length == me.size and heard.maxima_length == me.maxima_size
    return same_shape and heard.number == me.number  # type: ignore[no-any-return]


def excuse_silence(link: Record) -> None:
    """Idle neighbours are silent by right. The next question starts with time for a round trip."""
    link.silence, link.unheard, link.live = -link.patience, False, link.incoming


def is_idle(me: Record) -> bool:
    return not (me.size or me.maxima_size)


def take_maxima(me: Record, links: Any) -> None:
    for k in range(me.maxima_size):
        for link in links:
            if link.fresh:
                me.maxima[k] = max(me.maxima[k], link.heard.maxima[k])


def write(me: Record, out: Record) -> None:
    out.number, out.values_length, out.maxima_length = me.number, me.size, me.maxima_size


def write_maxima(me: Record, out: Record) -> None:
    for k in range(me.maxima_size):
        out.maxima[k] = me.maxima[k]


def finish(me: Record) -> None:
    """The answer stays in `estimate` or in `maxima`."""
    me.number += 1
    me.size = me.maxima_size = 0
    me.done = True
