"""Helpers for the steps of a `SingleLoop`: which links count, and when a message is worth sending."""

import math

import numpy as np

from gridgossip.averaging.liveness import LiveLink, count_silence, hears, judge, read_notice
from gridgossip.engines.steps import Record


class TriggeredLink(LiveLink):
    live: bool = True
    told: float  # the first number of the last message sent, even if a notice took its place
    quiet: int  # rounds since that message
    noticed: bool  # whether it was a notice


def check_live(link: Record, number: float) -> bool:
    """Whether a link still works. Call it once a step for each link, with the first number of `link.heard`.

    A link is live if a message has come lately, and the neighbour has not said that it no longer hears this
    agent (see `with_notice`). A link that only leads out is always live, as nothing can tell otherwise. The
    answer is also kept in `link.live`.
    """
    if link.incoming:
        count_silence(link)
        read_notice(link, number)
        judge(link)
    return bool(link.live)


def is_due(me: Record, link: Record, params: Record, moved_mw: float) -> bool:
    """Whether the event trigger lets a message go out on this link. If not, it makes the link silent.

    Call it once in each `send`. `moved_mw` is how much the message has changed since the last one that was
    sent. Without `params.trigger`, every message is due.
    """
    trigger = params.trigger
    link.quiet += 1
    link.silent = (
        link.quiet < trigger.heartbeat
        and me.round > 0
        and link.noticed != hears(link)
        and moved_mw <= max(trigger.threshold * trigger.decay ** float(me.round), trigger.floor)
    )
    if not link.silent:
        link.quiet, link.noticed = 0, not hears(link)
    return not link.silent


def with_notice(link: Record, number: float) -> float:
    """What to send as a message's first number: `number`, or NaN if the neighbour is no longer heard.

    The NaN tells the neighbour to drop the link too, since a link that only one end counted would shift the
    balance. `link.told` keeps `number` in either case.
    """
    link.told = number
    return number if hears(link) else math.nan


def give_up(links: np.ndarray) -> None:
    """Make these links count as unheard, as they are to a unit that has been away."""
    hearing = links["incoming"]
    links["silence"][hearing] = links["patience"][hearing] + 1
