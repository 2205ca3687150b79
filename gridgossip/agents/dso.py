"""The distribution system operator: what it knows, and how it holds a round of the market."""

from collections.abc import Callable

import numpy as np

from gridgossip.agents.der import ProximalQuote, Quote
from gridgossip.arrays import Floats, Phasors
from gridgossip.grid.feeder.linear import LinearModel
from gridgossip.networks.agent import Agent, Behaviour, Wait
from gridgossip.networks.network import Network

ROUND_TICKS = 2
"""A quote takes one tick on a perfect link, and its reply another."""
PATIENCE = 100
"""The round trips without a word after which a DER counts as silent, until that proves too few."""


class DSO(Agent):
    """Knows the feeder, where each DER is and what it gave before the market opened. `rule` sets the prices.

    If it is to `wait`, a round lasts until every DER has answered. Otherwise it lasts two ticks.
    Without a `roll_call` it goes on without a silent DER, and takes that to stay at its last reply.
    """

    def __init__(
        self,
        network: Network,
        model: LinearModel,
        ders: list[str],
        rule: Callable[["DSO"], Behaviour[None]],
        *,
        wait: bool,
        roll_call: bool,
    ) -> None:
        super().__init__(network, "DSO")
        self.model = model
        """The linearised feeder behind the latest quotes."""
        self.weights = np.zeros(len(model.flow.readings), complex)
        """The multipliers behind them, as `LinearModel.weights` gives them."""
        self.prices = np.zeros(len(model.point))
        """The latest prices quoted, in the order of a dispatch."""
        self.replies = model.point.copy()
        """The newest output that each DER has reported."""
        self.answered_prices = np.zeros(len(model.point))
        """The prices to which those outputs were the answer."""
        self.rounds = 0
        """The rounds that have ended."""
        self.residual = np.inf
        """What its stop rule last measured."""
        self.trouble: str | None = None
        """Why it gave up, if it did."""
        self.round_trip_ticks = ROUND_TICKS
        """When a reply is overdue: a public figure of the links."""
        self.patience = PATIENCE
        """It doubles whenever a DER that it had taken for silent speaks again."""
        self._rule, self._wait, self._roll_call = rule, wait, roll_call
        self._ders = {name: k for k, name in enumerate(ders)}
        self._answered = np.zeros(len(ders), int)
        self._unheard_ticks = np.zeros(len(ders), int)
        self._lowest, self._highest = model.point.copy(), model.point.copy()
        self._quoted: dict[int, Floats] = {}
        self._calm_since: int | None = None

    def behaviour(self) -> Behaviour[None]:
        return self._rule(self)

    def ask(self, model: LinearModel, weights: Phasors, prices: Floats, *pull: Floats) -> Behaviour[Floats]:
        """Hold one round at the prices that come from this model. Return the newest reply of each DER.

        For a proximal quote, `pull` is the targets and their rho.
        """
        self.model, self.weights = model, weights
        number = self.rounds + 1
        self._quoted[number] = self.prices = prices
        self._quoted.pop(number - self.patience * self.round_trip_ticks, None)
        rows = np.reshape([self.prices, *pull], (-1, len(self._ders))).T.tolist()
        quotes = [(ProximalQuote if pull else Quote)(number, *own) for own in rows]
        while True:
            for name, k in self._ders.items():
                if self._answered[k] < number:
                    self.send(name, quotes[k])
            yield from self._collect(number)
            if not self._wait or self._all_answered(number):
                self.rounds = number
                np.minimum(self._lowest, self.replies, out=self._lowest)
                np.maximum(self._highest, self.replies, out=self._highest)
                return self.replies.copy()

    def settled(self, residual: float, tolerance: float) -> bool:
        """Whether the residual has stayed small since a round that every DER has answered."""
        self.residual = residual
        self._calm_since = (self._calm_since or self.rounds) if residual < tolerance else None
        if self._calm_since is None or not self._all_answered(self._calm_since):
            return False
        self._calm_since = None
        return True

    def largest_outputs(self) -> Floats:
        """The size of the largest that it has metered or been told, in the order of a dispatch."""
        return np.maximum(self._highest, -self._lowest)

    def range_seen(self) -> float:
        """How far the outputs have moved, in all. It is the little that it knows of the DERs' range."""
        return float((self._highest - self._lowest).sum())

    def up_to_date(self) -> bool:
        """Whether every reply that it holds answers the last round."""
        return self._all_answered(self.rounds)

    def silent(self) -> np.ndarray:
        """Which DERs it has not heard from for long."""
        return np.asarray(self._unheard_ticks > self.patience * self.round_trip_ticks)

    def left_out(self) -> np.ndarray:
        """Which DERs it is going on without."""
        return np.asarray(self.silent() & (not self._roll_call))

    def _all_answered(self, number: int) -> bool:
        answered = self._answered >= number
        return bool((answered if self._roll_call else answered | self.silent()).all())

    def _collect(self, number: int) -> Behaviour[None]:
        span = self.round_trip_ticks if self._wait else ROUND_TICKS
        deadline = self.tick + span
        # Only time spent asking counts, so neither its own crash nor a wait for others makes a DER silent.
        self._unheard_ticks[self._answered < number] += span
        while True:
            yield Wait(deadline - self.tick, or_mail=self._wait)
            for name, reply in self.news().items():
                k = self._ders[name]
                if self._unheard_ticks[k] > self.patience * self.round_trip_ticks:
                    self.patience *= 2
                if reply.round not in self._quoted:  # it took longer than the DSO keeps its quotes
                    self.patience = max(self.patience, 2 * (number - reply.round) // self.round_trip_ticks)
                self._unheard_ticks[k] = 0
                if reply.round > self._answered[k] and reply.round in self._quoted:
                    own = slice(k, None, len(self._ders))
                    self._answered[k], self.replies[own] = reply.round, (reply.p, reply.q)
                    self.answered_prices[own] = self._quoted[reply.round][own]
            if self.tick >= deadline or self._all_answered(number):
                return
