"""Finding the price at which supply meets demand, as one generator does it.

Every generator tries the same prices and gets the same averages back, so all narrow the same bracket.
They end by taking the same point between its two ends. That balances the dispatch exactly, and shares
the remainder among units that are tied at the margin.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gridgossip.agents.generator import Generator
from gridgossip.arrays import Floats
from gridgossip.networks.agent import Behaviour
from gridgossip.protocols.dispatch.offer import Offer
from gridgossip.protocols.dispatch.params import DispatchParams

_FINEST_PRICE = 1e-13  # relative
_DEAREST_PRICE = 1e20  # times the price scale
_ROUNDING = 1e-12  # of an average, relative to the demand per generator


class Trial(NamedTuple):
    price: float
    output: float  # this generator's
    surplus: float
    """Everyone's, per generator. It is infinite at an end of a given bracket, which is taken on trust."""


_Row = tuple[float, float, float]  # a trial, as it is quickest to make


class Clearing(NamedTuple):
    price: float
    output: float
    surplus: float
    exhausted: bool = False
    """No price balances: every unit is at a limit."""


class Search(ABC):
    """Narrows a bracket. A subclass chooses the prices to try, and how to average the answers."""

    def __init__(self, agent: Generator, params: DispatchParams) -> None:
        self.agent, self.params, self.price_unit = agent, params, params.price_unit
        # Surpluses that differ by less than this may differ only by the averaging's error.
        self.noise = 4 * max(
            params.agreement_mw, _ROUNDING * max(abs(agent.share_mw), 100 * params.power_unit)
        )

    def clear(self, offer: Offer, share: float, resolution_mw: float) -> Behaviour[Clearing]:
        """Find where the offers add up to `share` per generator, and each output to `resolution_mw`."""
        gap = max(resolution_mw / self.agent.count, self.noise)
        trials: list[_Row] = []
        prices = self.opening()
        if self.params.bracket:
            ends = np.array(self.params.bracket)
            trials += zip(ends.tolist(), offer.outputs(ends).tolist(), (-math.inf, math.inf), strict=True)
            prices = self.inside(Trial(*trials[0]), Trial(*trials[1]), gap)
        while True:
            outputs = offer.outputs(prices)
            surpluses = yield from self.measure(offer, outputs, share)
            trials += zip(prices.tolist(), outputs.tolist(), surpluses.tolist(), strict=True)
            trials.sort()
            low, high = self._enclose(trials)
            if low is None or high is None or math.isinf(low.price) or math.isinf(high.price):
                upward = high is None or high.price == math.inf
                last, reach = self._outermost(trials, upward)
                limit = Trial(*trials[-1 if upward else 0])
                hopeless = reach > _DEAREST_PRICE * self.price_unit
                if (math.isinf(limit.price) and (high if upward else low) is None) or hopeless:
                    exhausted = abs(limit.surplus) > gap  # or else no unit can move, and any price will do
                    return Clearing(last if exhausted else 0.0, limit.output, limit.surplus, exhausted)
                prices = last + (1 if upward else -1) * self.beyond(reach, math.isinf(limit.price))
                continue
            clearing = self._between(low, high, offer)
            self.agent.price, self.agent.output = clearing.price, clearing.output
            narrow = high.price - low.price <= _FINEST_PRICE * max(self.price_unit, abs(clearing.price))
            if narrow or high.surplus - low.surplus <= gap:
                return clearing
            prices = self.inside(low, high, gap)

    @abstractmethod
    def opening(self) -> Floats:
        """The first prices to try, when no bracket is given."""

    @abstractmethod
    def beyond(self, reach: float, limit_known: bool) -> Floats:
        """How far past the outermost price to try next. An infinite price shows whether any will do."""

    @abstractmethod
    def inside(self, low: Trial, high: Trial, gap: float) -> Floats:
        """The prices to try inside a bracket."""

    @abstractmethod
    def measure(self, offer: Offer, outputs: Floats, share: float) -> Behaviour[Floats]:
        """The mean surplus at each trial price."""

    def _enclose(self, trials: list[_Row]) -> tuple[Trial | None, Trial | None]:
        """The neighbouring trials between which the surplus turns from negative."""
        # A demand that takes every unit to its limit leaves no sign change: aim just short of the limit.
        goal, (lowest, _, least), (highest, _, most) = 0.0, trials[0], trials[-1]
        if highest == math.inf and abs(most) <= self.noise:
            goal = most - self.noise
        elif lowest == -math.inf and abs(least) <= self.noise:
            goal = least + self.noise
        for k, (_, _, surplus) in enumerate(trials):
            if surplus >= goal:
                return Trial(*trials[k - 1]) if k else None, Trial(*trials[k])
        return Trial(*trials[-1]), None

    @staticmethod
    def _outermost(trials: list[_Row], upward: bool) -> tuple[float, float]:
        """The last finite price in one direction, and the span of all tried so far."""
        finite = [price for price, _, _ in trials if math.isfinite(price)]
        return finite[-1 if upward else 0], finite[-1] - finite[0]

    @staticmethod
    def _between(low: Trial, high: Trial, offer: Offer) -> Clearing:
        # A point between the ends could lie in a zone, and an end taken on trust has no surplus.
        if offer.jumps or math.isinf(high.surplus - low.surplus):
            return Clearing(*min(low, high, key=lambda trial: abs(trial.surplus)))
        part = min(max(low.surplus / (low.surplus - high.surplus), 0.0), 1.0)
        return Clearing(
            low.price + part * (high.price - low.price),
            low.output + part * (high.output - low.output),
            low.surplus + part * (high.surplus - low.surplus),
        )


class BisectionSearch(Search):
    """The paper's section 4.4: one midpoint in each average, from the full bracket on every pass."""

    def clear(self, offer: Offer, share: float, resolution_mw: float) -> Behaviour[Clearing]:
        if offer.debit is not None:  # (22) to (24)
            share += yield from self.agent.average(offer.debit, identical=False)
        if self.params.steps is None:
            return (yield from super().clear(offer, share, resolution_mw))

        assert self.params.bracket
        low, high = self.params.bracket
        for _ in range(self.params.steps):
            price = (low + high) / 2
            outputs = offer.outputs(np.array([price]))
            self.agent.price, self.agent.output = price, float(outputs[0])
            (surplus,) = yield from self.measure(offer, outputs, share)
            low, high = (price, high) if surplus < 0 else (low, price)
        return Clearing(price, float(outputs[0]), float(surplus))

    def opening(self) -> Floats:
        return np.array([0.0])

    def beyond(self, reach: float, limit_known: bool) -> Floats:
        step = max(reach, 10 * self.price_unit)
        return np.array([step] if limit_known else [step, math.inf])

    def inside(self, low: Trial, high: Trial, gap: float) -> Floats:
        return np.array([(low.price + high.price) / 2])

    def measure(self, offer: Offer, outputs: Floats, share: float) -> Behaviour[Floats]:
        agent = self.agent
        surpluses = (yield from agent.average(offer.weight * outputs, identical=False)) - share
        return (yield from agent.maximum(surpluses)) if self.params.rounds else surpluses


class SecantSearch(Search):
    """Eight prices in each average: around the last pass's price, then around the secant's root.

    Each generator sends only how far its offer is from its last cleared one, whose mean everyone knows.
    Those numbers shrink as the passes settle, and an average of smaller numbers stops sooner.
    """

    def __init__(self, agent: Generator, params: DispatchParams) -> None:
        super().__init__(agent, params)
        self._price: float | None = None
        self._change = 0.0
        self._own = self._mean = 0.0

    def clear(self, offer: Offer, share: float, resolution_mw: float) -> Behaviour[Clearing]:
        clearing = yield from super().clear(offer, share, resolution_mw)
        size = max(self.price_unit, abs(clearing.price))
        change = 0.02 * size if self._price is None else abs(clearing.price - self._price)
        self._price, self._change = clearing.price, max(change, self._change / 30, 1e-9 * size)
        self._own = offer.weight * clearing.output - (offer.debit or 0.0)
        self._mean = share + clearing.surplus
        return clearing

    def opening(self) -> Floats:
        if self._price is None:
            return np.asarray(self.price_unit * np.array([0.0, 2, 5, 10, 20, 40, 100, 1000]))
        return np.array([self._price + self._change * k for k in (-8, -1.5, -0.5, -0.1, 0.1, 0.5, 1.5, 8)])

    def beyond(self, reach: float, limit_known: bool) -> Floats:
        steps = reach * 4.0 ** np.arange(8)
        return steps if limit_known else np.append(steps[:-1], math.inf)

    def inside(self, low: Trial, high: Trial, gap: float) -> Floats:
        rise = high.surplus - low.surplus
        if math.isinf(rise):
            parts = [k / 9 for k in range(1, 9)]
        else:
            # Where supply is linear, the closest pair ends the search. At a jump, the even ones make way.
            root, close, edge = -low.surplus / rise, 0.4 * gap / rise, 1e-3 * gap / rise
            parts = [min(max(root + offset, edge), 1 - edge) for offset in (-0.01, -close, close, 0.01)]
            parts += 0.2, 0.4, 0.6, 0.8
        return np.array([low.price + part * (high.price - low.price) for part in parts])

    def measure(self, offer: Offer, outputs: Floats, share: float) -> Behaviour[Floats]:
        changes = offer.weight * outputs - (offer.debit or 0.0) - self._own
        means: Floats = yield from self.agent.average(changes)
        return means + (self._mean - share)


SEARCHES = {"secant": SecantSearch, "bisection": BisectionSearch}
