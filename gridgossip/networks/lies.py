"""Lies: changes to the numbers in the messages on some links, for a span of time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridgossip.errors import InputError
from gridgossip.networks.clock import SECOND
from gridgossip.networks.links import list_names
from gridgossip.networks.randomness import draw_pair
from gridgossip.notices import warn

COMPILED_KINDS = ("bias", "scale", "noise", "stuck")
BIAS, SCALE, NOISE, STUCK = range(4)
KINDS = (*COMPILED_KINDS, "replay", "function")

EVERY = "*"
"""In place of a target, every link. In place of a field, every number."""

ABSURD = 1e9
"""No power, price or angle is so large."""

_PLACES = 2**24  # more than a message has numbers


@dataclass(eq=False, kw_only=True)
class Lie:
    """It covers what is sent from `start` to just before `end`, in nanoseconds."""

    target: str
    links: list[int]
    liar: int | None
    """The agent that tells it. A corrupt link has none."""
    start: int
    end: int | None
    kind: str
    size: float = 0.0
    function: Callable[[Any, float], Any] | None = None
    field: str | int | None = None
    key: int = 0
    """With a link's own, it fixes the noise."""
    met: int = 0
    """The messages that it has covered."""
    told: int = 0
    """Those among them that had the number which it changes."""
    discarded: int = 0
    """Those that it made absurd, for a receiver that checks."""
    fields_met: Sequence[str] = ()

    def covers(self, time: int) -> bool:
        return self.start <= time and (self.end is None or time < self.end)

    @property
    def label(self) -> str:
        how = {
            "function": "a function",
            "stuck": f"stuck at {self.size:g}",
            "replay": f"replay {self.size:g} s",
        }
        return how.get(self.kind, f"{self.kind} {self.size:g}")

    def __str__(self) -> str:
        who = f"Agent {self.target}" if self.target.isdigit() else self.target
        what = "Every link" if self.target == EVERY else f"The link {self.target}"
        field = "" if self.field is None else f" on field {self.field}"
        start = f" from {self.start / SECOND:g} s" if self.start or self.end else ""
        end = f" to {self.end / SECOND:g} s" if self.end else ""
        subject = f"{what} was corrupt" if self.liar is None else f"{who} lied"
        return f"{subject} ({self.label}{field}{start}{end})"

    def missing_number(self) -> InputError:
        """For a lie whose messages do not have the number that it is to change."""
        wanted = {str: f"no field {self.field!r} of floats", int: f"no number at position {self.field}"}
        cause = "no number" if self.field == EVERY else wanted.get(type(self.field), "no number")
        named = f"Choose a field from {list_names(self.fields_met)}, or a" if self.fields_met else "Give a"
        fix = f"{named} position, counted from 0." if cause != "no number" else "Put it on another sender."
        return InputError(
            f"network.lies: the messages that the lie on {self.target} covers have {cause}. {fix}"
        )


class Lies(list[Lie]):
    """Those of a run, in the order in which they apply."""

    def __init__(self) -> None:
        super().__init__()
        self.spared: dict[str, int] = {}
        """By topic, how many of a payload's first numbers are bookkeeping, which no lie changes."""
        self.checked = False
        """Whether receivers discard a false number that is `ABSURD` or NaN, as those with a solver must."""

    @property
    def liars(self) -> frozenset[int]:
        """The indices of the agents that lie at any time."""
        return frozenset(lie.liar for lie in self if lie.liar is not None)

    def begun(self, now: int) -> list[Lie]:
        return [lie for lie in self if lie.start < now]

    def will_change(self, now: int) -> bool:
        """Whether one has yet to begin or to end."""
        return any((lie.end or lie.start) > now for lie in self)

    def describe(self, now: int) -> str:
        """Those that have begun, a sentence each. It may be empty."""
        told = [f"{lie}." for lie in self.begun(now)]
        told[3:] = [f"There were {len(told):,} lies in all."] * (len(told) > 3)
        if discarded := sum(lie.discarded for lie in self):
            told.append(f"The receivers discarded {discarded:,} of those messages as absurd.")
        return " ".join(told)

    def account(self) -> None:
        """At the end of a run, let no lie pass for harmless that was never told."""
        for lie in self:
            if lie.met and not lie.told:
                raise lie.missing_number()
            if not lie.met:
                idle = (
                    f"network.lies: The lie on {lie.target} has no effect, as nothing was sent in its span."
                )
                warn(idle if lie.liar is None else f"{idle} The verdict still treats that agent as a liar.")


def distort(kind: int, size: float, x: float, key: np.uint64, sequence: int, place: int) -> float:
    """What a lie of a compiled kind makes of x, the number at this `place` among those that it changes."""
    if math.isnan(x):  # a notice between the agents, and no value
        return x
    if kind == NOISE:
        radius, angle = draw_pair(key, sequence * _PLACES + place)
        return x + size * math.sqrt(-2 * math.log(radius)) * math.cos(2 * math.pi * angle)  # Box-Muller
    return x + size if kind == BIAS else x * size if kind == SCALE else size
