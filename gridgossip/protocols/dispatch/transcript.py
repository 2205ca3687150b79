"""What each average of a dispatch was about, as an observer works it out.

The trial prices follow from the results of the averages alone. So the observer runs the generators' own
program on a stand-in, and answers its questions with the results that it heard.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np

from gridgossip.agents.generator import LossRow
from gridgossip.arrays import Floats
from gridgossip.grid.units import Unit
from gridgossip.networks.agent import Behaviour
from gridgossip.privacy.linear.reading import Reader
from gridgossip.protocols.dispatch.params import DispatchParams
from gridgossip.protocols.dispatch.passes import Dispatcher

_PASSES = 8  # later ones repeat nearly the same prices


@dataclass
class Pass:
    """Which averages made up one pass, by their numbers."""

    coupling: int | None = None
    """The one of each generator's row of B times its output."""
    debit: int | None = None
    trials: dict[int, Floats] = field(default_factory=dict)
    """The prices tried in each."""
    price: float = math.nan
    """At which it cleared."""


class _Unheard(Exception):
    """The observer lacks the next result, or has enough."""


class Transcript:
    """The stand-in's agent. `constant_loss` is B00, or None in a dispatch without losses."""

    def __init__(self, reader: Reader, params: DispatchParams, share: float, constant_loss: float | None):
        self.size = len(reader.plan.names)
        self.passes: list[Pass] = []
        self._reader, self._number = reader, 0
        self._prices: Floats | None = None
        row = None if constant_loss is None else LossRow(0, np.zeros(self.size), 0.0, constant_loss)
        agent: Any = SimpleNamespace(
            average=self.average,
            maximum=self.largest,
            count=self.size,
            share_mw=share,
            loss_row=row,
            passes=0,
            recent=[],
        )
        self._agent = agent
        cost = SimpleNamespace(best_output=self._try)
        stand_in = Unit("", cost, 0.0, 0.0)  # type: ignore[arg-type]
        # Only the first box, as a branch on a prohibited zone changes the limits.
        with suppress(_Unheard):
            for _ in Dispatcher(agent, params).dispatch(stand_in) if math.isfinite(share) else ():
                pass
        for one, (price, _) in zip(self.passes, self._agent.recent, strict=False):
            one.price = price

    def average(self, value: Any, tolerance: float | None = None, identical: bool = True) -> Behaviour[Any]:
        number, prices, self._prices = self._number + 1, self._prices, None
        if self._agent.passes == _PASSES:
            raise _Unheard
        if len(self.passes) == self._agent.passes:
            self.passes.append(Pass())
        if prices is not None:
            self.passes[-1].trials[number] = prices
        elif tolerance is not None:
            self.passes[-1].coupling = number
        elif np.ndim(value) == 0:
            self.passes[-1].debit = number
        mean = yield from self.largest(value)
        return (yield from self.largest(value)) if identical and not self._reader.plan.stop_rule else mean

    def largest(self, value: Any) -> Behaviour[Any]:
        self._number += 1
        answer = self._reader.answer(self._number)
        if answer is None or len(answer) != np.size(value) or not np.isfinite(answer).all():
            raise _Unheard
        yield None
        # The stand-in has no row of B, so with no penalty factor it is paid the trial prices.
        if self.passes and self._number == self.passes[-1].coupling:
            answer = 0 * answer
        return answer if np.ndim(value) else float(answer[0])

    def _try(self, prices: Floats, *_: float) -> Floats:
        self._prices = prices
        return np.zeros(len(prices))
