"""Which links count. A link is live while it has been heard lately, and the neighbour hears us too."""

import math

import numpy as np

from gridgossip.engines.fields import Fields
from gridgossip.engines.steps import Record


class LiveLink(Fields):
    patience: np.int32  # ticks of silence, after which the link counts as dead
    silence: np.int32
    unheard: bool  # the neighbour says that it does not hear this agent
    live: bool  # as last judged


def count_silence(link: Record) -> None:
    """Call it once in each step. A link that a switching graph has taken away is not late."""
    if link.fresh or not link.absent:
        link.silence = 0 if link.fresh else link.silence + hears(link)


def read_notice(link: Record, number: float) -> None:
    """Take NaN in a fresh message to say that the neighbour does not hear this agent. It is then no news."""
    if link.fresh:
        link.unheard = math.isnan(number)
        link.fresh = not link.unheard


def hears(link: Record) -> bool:
    return link.silence <= link.patience  # type: ignore[no-any-return]


def judge(link: Record) -> None:
    """Call it after counting and reading. Keeping the answer is faster than asking again."""
    link.live = link.incoming and hears(link) and not link.unheard
