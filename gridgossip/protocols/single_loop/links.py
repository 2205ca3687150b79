"""Helpers for the steps of a `SingleLoop`: which links count, and when a message is worth sending."""

import math

import numpy as np

from gridgossip.averaging.liveness import LiveLink, count_silence, hears, read_notice
from gridgossip.engines.steps import Record


class TriggeredLink(LiveLink):
    live: bool = True
    told: float  # the first number of the last message sent, even if a notice took its place
    quiet: int  # rounds since that message
    noticed: bool  # whether it was a notice


def check_live(link: Record, number: float) -> bool:
    """Set `link.live`, and return it. Call it once a step, with the first number of `link.heard`.

    A link is live while it has been heard lately, and the neighbour has given no notice. One that only leads
    out always is, as nothing can tell otherwise.
    """
    if link.incoming:
        count_silence(link)
        read_notice(link, number)
        link.live = hears(link) and not link.unheard
    return bool(link.live)


def is_due(me: Record, link: Record, params: Record, moved_mw: float) -> bool:
    """Whether to send on this link now, if the message has moved so far since the last. If not, it is silent.

    Call it once in each `send`. Without `params.trigger`, every message is due.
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
    """What to send as a message's first number, which `link.told` keeps.

    It is NaN if the neighbour is no longer heard. That is the notice for it to drop the link too: one that
    only one end counted would shift the balance.
    """
    link.told = number
    return number if hears(link) else math.nan


def give_up(links: np.ndarray) -> None:
    """Make these links count as unheard, as they are to a unit that has been away."""
    hearing = links["incoming"]
    links["silence"][hearing] = links["patience"][hearing] + 1
