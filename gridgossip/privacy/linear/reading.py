"""The estimator of an average's inputs, from a view alone: their posterior mean under an assumed schedule."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gridgossip.averaging.state import Floats
from gridgossip.privacy.defences import net_mask, normal_draws
from gridgossip.privacy.linear.plan import Plan, Row
from gridgossip.privacy.linear.posterior import FLOAT_RESOLUTION, Posterior
from gridgossip.privacy.linear.replay import Sent, Wanted, coefficients
from gridgossip.privacy.linear.schedule import assume, exchange_of
from gridgossip.privacy.linear.sources import known_keys, sources_of
from gridgossip.privacy.settings import Prior
from gridgossip.privacy.view import Heard, View

_VAGUE = 30  # with no prior, an input is taken to be within this many times the largest message
_MISFIT = 5  # times the reading error, beyond which the messages contradict the assumed schedule
_NOISE_DRAWS = 800  # of decaying noise that a quick reading takes into account


class Observation(NamedTuple):
    what: Wanted
    values: Floats
    round: int
    """In which it came."""
    sent_round: int
    unrounded: bool = False
    """True of the stop rule's extremes, which no link quantises."""


class Reading(NamedTuple):
    inputs: Floats
    """A row for each seat. Those of members are NaN."""
    errors: Floats
    """The deviation of each row, if the assumptions hold; infinite where the view says next to nothing."""
    rounds: int | None = None
    """If the view contradicts the assumed schedule, the first rounds of it that do not."""


def observations(plan: Plan, heard: list[Heard], step_of: Callable[[Row, int], int]) -> list[Observation]:
    """The distinct linear messages of one average, in order of arrival. `step_of` also gets the sender."""
    found: dict[Any, Observation] = {}
    for message in heard:
        sender, when = plan.index[message.sender], (message.round or 0, message.sent_round)
        if event := exchange_of(message, plan):
            found.setdefault(event, Observation(event, message.payload[-1][plan.roll :], *when))
        for row in plan.rows([message]):
            if row.opening is not None:
                found.setdefault(sender, Observation(sender, row.opening, *when, unrounded=True))
            if plan.method != "gossip" and len(row.values) and np.isfinite(row.values).all():
                sent = Sent(plan.ports[message[:2]], step_of(row, sender))
                # Only admm says something different on each link.
                key = (sender, sent.step, sent.port if plan.method == "admm" else None)
                found.setdefault(key, Observation(sent, row.values, *when))
    return list(found.values())


class Reader:
    """Reads the averages and maxima of one group, each by its number."""

    def __init__(self, view: View, group: int = -1) -> None:
        self._view, self._keys = view, known_keys(view)
        self.plan: Plan = view.public["groups"][group]
        self._heard, self._sent = self.plan.by_number(view.heard), self.plan.by_number(view.sent)
        self._own = {name: own["seats"][group] for name, own in view.members.items() if own["seats"][group]}
        self._quantum = max((view.links[link].quantum or 0.0 for link in self.plan.ports), default=0.0)

    def rows(self, number: int) -> list[Row]:
        return self.plan.rows(self._heard.get(number, []))

    def answer(self, number: int) -> Floats | None:
        """The result that the group got, if the observer knows it."""
        for own in self._own.values():
            if (
                number <= len(own["journal"])
                and not np.isnan(answer := own["journal"][number - 1].answer).any()
            ):
                return np.asarray(answer)
        if self.plan.stop_rule:
            return next((row.previous for row in self.rows(number + 1)), None)
        if maxima := [row.maxima for row in self.rows(number) if len(row.maxima)]:
            return np.asarray(np.max(maxima, axis=0))
        reading = None if self._own else self.inputs(number)
        return None if reading is None else np.asarray(reading.inputs.mean(axis=0))

    def inputs(self, number: int, prior: Prior | None = None, start: int | None = None) -> Reading | None:
        """Estimate every input of one average, if any of it was heard. `start` is its first round, if known.

        With a prior, it uses as much of the average as fits the assumed schedule, even if nothing confirms
        that. With none it is quick and cautious: it uses the early rounds if all fit, or else only first
        messages, which no schedule affects.
        """
        plan, heard, sent = self.plan, self._heard.get(number, []), self._sent.get(number, [])
        busy = [row.heard for row in plan.rows([*heard, *sent]) if len(row.values)]
        first = min((m.sent_round for m in busy or heard), default=0) if start is None else start
        seen = [
            one
            for one in observations(plan, heard, lambda row, _: row.heard.sent_round - first)
            if one.sent_round >= first
        ]
        if not seen:
            return None
        steps = max(one.sent_round for one in seen) - first + 1
        if prior is None:
            n = len(plan.names)
            steps = min(
                steps,
                max(2, _NOISE_DRAWS // n)
                if self._view.settings.defence == "decaying"
                else 2 * n + 10 * self._longest_lag(),
            )
        seen = [one for one in seen if one.sent_round < first + steps]
        if prior is not None or plan.method != "gossip":
            schedule = assume(self._view, plan, heard, sent, first, steps)
            injections = len(plan.names) * (steps if self._view.settings.defence == "decaying" else 1)
            forms = coefficients(plan, schedule, [one.what for one in seen], injections)
            for horizon in _halvings(steps) if prior else (steps,):
                early = [k for k, one in enumerate(seen) if one.sent_round < first + horizon or one.unrounded]
                if early and (reading := self._solve(number, [seen[k] for k in early], forms[early], prior)):
                    return reading._replace(rounds=None if horizon == steps else horizon)
        if not (sure := self._first_messages(number, seen)):
            return None
        reading = self._solve(
            number, sure, np.eye(len(plan.names))[np.array([one.what for one in sure])], prior
        )
        return reading and reading._replace(rounds=1)

    def _longest_lag(self) -> int:
        return max(map(self._view.lag, self.plan.ports))

    def _first_messages(self, number: int, seen: list[Observation]) -> list[Observation]:
        """The messages that certainly hold their sender's input and nothing else, scaled to that input."""
        plan = self.plan
        if plan.stop_rule or plan.method == "gossip":
            return [one for one in seen if one.unrounded]
        before = {(row.heard.sender, row.sequence + 1) for row in self.rows(number - 1)}
        sure = {}
        for row in self.rows(number):
            if (row.heard.sender, row.sequence) in before or row.heard.sent_round == 0:
                s = plan.index[row.heard.sender]
                gain = {"admm": plan.rho, "metropolis": 1, "push-sum": 1 / (1 + plan.degrees[s])}[plan.method]
                sure[s] = Observation(s, row.values / gain, 0, 0)
        return [one for one in sure.values() if np.isfinite(one.values).all()]

    def _solve(
        self, number: int, seen: list[Observation], forms: Floats, prior: Prior | None
    ) -> Reading | None:
        """The posterior, or None if the observations contradict their forms."""
        view, n = self._view, len(self.plan.names)
        values = np.array([one.values for one in seen])
        sizes = np.maximum(1, abs(forms).sum(axis=1))
        size = float((abs(values).max(axis=1) / sizes).max()) or 1.0
        mean, deviation = (prior.mean, prior.deviation) if prior else (0.0, _VAGUE * size)
        sources = sources_of(view, self.plan, self._keys, deviation, forms.shape[1] // n)
        known = self._known_injections(number, forms.shape[1] // n, values.shape[1], mean)
        size = max(size, float(abs(known).max()), deviation / (1 if prior else _VAGUE), self.plan.noise)
        rounding = np.array([0.0 if one.unrounded else self._quantum for one in seen])
        errors = np.maximum(FLOAT_RESOLUTION * size * sizes, (prior and view.settings.delta) or rounding)[
            :, None
        ]

        scaled, readings = (
            forms @ sources.loading * sources.deviations / errors,
            (values - forms @ known) / errors,
        )
        posterior, count = Posterior(scaled, readings), len(sources.victims)
        found = deviation * posterior.means[:count]
        misfit = np.sqrt(np.mean((readings - scaled @ posterior.means) ** 2))
        if not (misfit <= _MISFIT and abs(found).max(initial=0) <= 1e3 * size):
            return None
        inputs, spread = np.full((n, values.shape[1]), np.nan), np.full(n, np.inf)
        left = posterior.variances(count)
        inputs[sources.victims] = mean + found
        spread[sources.victims] = np.where(
            left < (0.99 if prior else 0.01), deviation * np.sqrt(left), np.inf
        )
        return Reading(inputs, spread)

    def _known_injections(self, number: int, steps: int, lanes: int, mean: float) -> Floats:
        """The members' inputs and noise, and of the others the prior mean and any masks with known keys."""
        plan, settings = self.plan, self._view.settings
        known = np.zeros((steps, len(plan.names), lanes))
        known[0] = mean
        for (name, peer), key in self._keys.items():
            if (name, peer) in plan.ports:
                known[0, plan.index[name]] += plan.noise * net_mask(name, [(peer, key)], number, lanes)
        for name, own in self._own.items():
            if number <= len(own["journal"]) and len(inputs := own["journal"][number - 1].inputs) == lanes:
                known[0, plan.index[name]] = inputs
            if steps > 1:
                sizes = plan.noise * settings.decay ** np.arange(steps)[:, None]
                known[1:, plan.index[name]] = np.diff(
                    sizes * normal_draws(own["noise_key"], number, steps, lanes), axis=0
                )
        return known.reshape(-1, lanes)


def _halvings(steps: int) -> Iterator[int]:
    while steps:
        yield steps
        steps //= 2
