"""Noise on the floats that an algorithm of the user's sends, as step functions or from a behaviour.

Each float on each link gets draws of its own. Laplace noise is one draw for each message. Decaying noise adds
a draw that shrinks with each message and takes back the last, so that all that a link carried adds up to 0.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridgossip.engines.fields import Field, Fields, declared, joined
from gridgossip.engines.steps import Record, Steps, laplace, normal

OnLink = Callable[[Record], None]


class Noise(NamedTuple):
    size: float
    """The scale of Laplace noise, or the deviation of the first decaying noise."""
    decay: float | None
    """None for Laplace noise."""


class Blur:
    """The noise of one agent's behaviour."""

    def __init__(self, noise: Noise, rng: np.random.Generator) -> None:
        self._noise, self._rng = noise, rng
        self._last: dict[tuple[Any, ...], tuple[float, Any]] = {}
        self.releases = 0
        self.sent_integers = False

    def __call__(self, payload: Any, *place: Any) -> Any:
        """A copy with noise on its floats. `place` tells this link and topic from the agent's others."""
        if isinstance(payload, float | np.floating):
            return float(payload + self._draw(place, ()))
        if isinstance(payload, np.ndarray) and payload.dtype.kind == "f":
            return payload + self._draw(place, payload.shape)
        if isinstance(payload, tuple | list):
            parts = [self(part, *place, k) for k, part in enumerate(payload)]
            return getattr(payload, "_make", type(payload))(parts)
        if isinstance(payload, dict):
            return {key: self(part, *place, key) for key, part in payload.items()}
        if is_dataclass(payload) and not isinstance(payload, type):
            names = [field.name for field in fields(payload)]
            return replace(payload, **{name: self(getattr(payload, name), *place, name) for name in names})
        self.sent_integers |= not (payload is None or isinstance(payload, str))
        return payload

    def _draw(self, place: tuple[Any, ...], shape: tuple[int, ...]) -> Any:
        size, decay = self._noise
        self.releases += int(np.prod(shape)) if shape else 1
        if decay is None:
            return self._rng.laplace(scale=size, size=shape)
        size, last = self._last.get((*place, shape), (size, 0.0))
        draw = size * self._rng.standard_normal(shape)
        self._last[*place, shape] = size * decay, draw
        return draw - last


class Blurring(Fields):
    """On each link of step functions. Its own stream leaves the agent's draws as they were."""

    _stream: np.uint64
    _size: float
    _decay: float  # 0 for Laplace noise
    _releases: int
    _blurred: bool
    _withheld: bool  # whether it has ever stayed silent


def unblurred(message: type[Fields]) -> list[str]:
    """The fields of which some or all numbers take no noise."""
    return [name for name, field in declared(message).items() if field.kind is not np.float64 or field.exact]


def blurred(steps: Steps, params: Any) -> Steps:
    """The same step functions with noise on what they send. They still find in `link.out` what they wrote."""
    kept: dict[str, Field] = {}
    add_noise: OnLink = _nothing
    take_off: OnLink = _nothing
    for name, field in declared(steps.message).items():
        if field.kind is np.float64 and field.exact is not True:
            kept[f"_clean_{name}"] = kept[f"_noise_{name}"] = Field(np.float64, 0, field.shape)
            if field.shape:
                first = int(getattr(params, field.exact)) if field.exact else 0
                add_noise, take_off = _with_array(name, first, add_noise, take_off)
            else:
                add_noise, take_off = _with_number(name, add_noise, take_off)
    own_start, own_step, own_send = steps.start, steps.step, steps.send

    def restore(link: Record) -> None:
        if link._blurred:
            take_off(link)
            link._blurred = False

    def start(me: Record, links: Any, params: Record) -> None:
        for link in links:
            restore(link)
        own_start(me, links, params)

    def step(me: Record, links: Any, params: Record) -> None:
        for link in links:
            restore(link)
        own_step(me, links, params)

    def send(me: Record, link: Record, params: Record) -> None:
        restore(link)
        own_send(me, link, params)
        if link.silent:
            link._withheld = True
        else:
            add_noise(link)
            link._blurred = True
            if link._decay:
                link._size *= link._decay

    copies = type("Copies", (Fields,), {"__annotations__": dict.fromkeys(kept, float), **kept})
    return replace(steps, link=joined(steps.link, Blurring, copies), start=start, step=step, send=send)


def _nothing(link: Record) -> None:
    pass


def _draw(link: Record) -> float:
    link._releases += 1
    return float(link._size * (normal(link) if link._decay else laplace(link)))


# Compiled code cannot loop over the names of fields, so each field adds a link to a chain of functions.


def _with_number(name: str, add_before: OnLink, take_off_before: OnLink) -> tuple[OnLink, OnLink]:
    clean, noise = f"_clean_{name}", f"_noise_{name}"

    def add_noise(link: Record) -> None:
        add_before(link)
        draw, link[clean] = _draw(link), link.out[name]
        link.out[name] = link[clean] + (draw - link[noise])
        link[noise] = draw if link._decay else 0.0

    def take_off(link: Record) -> None:
        take_off_before(link)
        link.out[name] = link[clean]

    return add_noise, take_off


def _with_array(name: str, first: int, add_before: OnLink, take_off_before: OnLink) -> tuple[OnLink, OnLink]:
    clean, noise, length = f"_clean_{name}", f"_noise_{name}", f"{name}_length"

    def add_noise(link: Record) -> None:
        add_before(link)
        out, cleans, noises = link.out[name], link[clean], link[noise]
        for k in range(first, min(link.out[length], len(out))):
            draw, cleans[k] = _draw(link), out[k]
            out[k] += draw - noises[k]
            noises[k] = draw if link._decay else 0.0

    def take_off(link: Record) -> None:
        take_off_before(link)
        out, cleans = link.out[name], link[clean]
        for k in range(first, min(link.out[length], len(out))):
            out[k] = cleans[k]

    return add_noise, take_off
