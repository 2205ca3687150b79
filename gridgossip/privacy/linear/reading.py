"""The estimator of an average's inputs, from a view alone: their posterior mean under an assumed schedule."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gridgossip.arrays import Floats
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
    """A row for each agent. Those of members are NaN."""
    errors: Floats
    """The deviation of each row, if the assumptions hold; infinite where the view says next to nothing."""
    rounds: int | None = None
    """If the view contradicts the assumed schedule, the first rounds of it that do not."""


def observations(plan: Plan, heard: list[Heard], step_of: Callable[[Row], int]) -> list[Observation]:
    """The distinct linear messages of one average, in order of arrival."""
    found: dict[Any, Observation] = {}
    for message in heard:
        sender, when = plan.index[message.sender], (message.round or 0, message.sent_round)
        if event := exchange_of(message, plan):
            found.setdefault(event, Observation(event, message.payload[-1][plan.roll :], *when))
        for row in plan.rows([message]):
            if row.opening is not None:
                found.setdefault(sender, Observation(sender, row.opening, *when, unrounded=True))
            if plan.method != "gossip" and len(row.values) and np.isfinite(row.values).all():
                sent = Sent(plan.ports[message[:2]], step_of(row))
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
        self._own = {
            name: own["averages"][group] for name, own in view.members.items() if own["averages"][group]
        }
        self._quantum = max((view.links[link].quantum or 0.0 for link in self.plan.ports), default=0.0)

    def rows(self, number: int) -> list[Row]:
        return self.plan.rows(self._heard.get(number, []))

    def answer(self, number: int) -> Floats | None:
        """The result that the group got, if the observer knows it."""
        for own in self._own.values():
            for question in own["journal"][number - 1 : number]:
                if not np.isnan(question.answer).any():
                    return np.asarray(question.answer)
        if self.plan.stop_rule:
            return next((row.previous for row in self.rows(number + 1)), None)
        if maxima := [row.maxima for row in self.rows(number) if len(row.maxima)]:
            return np.asarray(np.max(maxima, axis=0))
        reading = None if self._own else self.inputs(number)
        return None if reading is None else np.asarray(reading.inputs.mean(axis=0))

    def inputs(self, number: int) -> Reading | None:
        """Estimate the inputs of one average among many, quickly, cautiously and with no prior.

        It uses the early rounds if all of them fit the assumed schedule, and otherwise only first messages,
        which no schedule affects.
        """
        plan, n = self.plan, len(self.plan.names)
        sure = self._first_messages(number)
        # Unless the start is certain, a later state could pass for the inputs.
        own = [row.heard.sent_round for row in plan.rows(self._sent.get(number, [])) if len(row.values)]
        if plan.method != "gossip" and (starts := own[:1] + [one.sent_round for one in sure]):
            lag = max(map(self._view.lag, plan.ports))
            most = (
                max(2, _NOISE_DRAWS // n) if self._view.settings.defence == "decaying" else 2 * n + 10 * lag
            )
            if reading := self._solve(number, *self._model(number, min(starts), most), None):
                return reading
        return self._from_first_messages(number, sure, None)

    def only_inputs(self, prior: Prior, start: int) -> Reading | None:
        """Estimate the inputs of a run that is one average, which starts in a known round.

        It uses as many rounds as fit the assumed schedule, even if nothing confirms them.
        """
        seen, forms = self._model(1, start, math.inf)
        steps = max((one.sent_round + 1 - start for one in seen), default=0)
        for horizon in _halvings(steps):
            early = [k for k, one in enumerate(seen) if one.sent_round < start + horizon or one.unrounded]
            if reading := self._solve(1, [seen[k] for k in early], forms[early], prior):
                return reading._replace(rounds=None if horizon == steps else horizon)
        return self._from_first_messages(1, self._first_messages(1), prior)

    def _model(self, number: int, start: int, most_steps: float) -> tuple[list[Observation], Floats]:
        """The messages of an average's first steps, and their coefficients under the assumed schedule."""
        plan, heard, sent = self.plan, self._heard.get(number, []), self._sent.get(number, [])
        seen = observations(plan, heard, lambda row: row.heard.sent_round - start)
        if not (seen := [one for one in seen if 0 <= one.sent_round - start < most_steps]):
            return [], np.zeros((0, 0))
        steps = max(one.sent_round for one in seen) + 1 - start
        injections = len(plan.names) * (steps if self._view.settings.defence == "decaying" else 1)
        schedule = assume(self._view, plan, heard, sent, start, steps)
        return seen, coefficients(plan, schedule, [one.what for one in seen], injections)

    def _from_first_messages(
        self, number: int, sure: list[Observation], prior: Prior | None
    ) -> Reading | None:
        forms = np.eye(len(self.plan.names))[np.array([one.what for one in sure], int)]
        reading = self._solve(number, sure, forms, prior)
        return reading and reading._replace(rounds=1)

    def _first_messages(self, number: int) -> list[Observation]:
        """The messages that certainly hold their sender's input and nothing else, scaled to that input."""
        plan, sure = self.plan, dict[int, Observation]()
        for row in self.rows(number):
            s, sent = plan.index[row.heard.sender], row.heard.sent_round
            if row.opening is not None:
                sure.setdefault(s, Observation(s, row.opening, 0, sent, unrounded=True))
            elif row.step == 0 and len(row.values) and not plan.stop_rule and plan.method != "gossip":
                gain = {"admm": plan.rho, "metropolis": 1, "push-sum": 1 / (1 + plan.degrees[s])}[plan.method]
                sure[s] = Observation(s, row.values / gain, 0, sent)
        return [one for one in sure.values() if np.isfinite(one.values).all()]

    def _solve(
        self, number: int, seen: list[Observation], forms: Floats, prior: Prior | None
    ) -> Reading | None:
        """The posterior, or None if there are no observations, or they contradict their forms."""
        if not seen:
            return None
        view, n, values = self._view, len(self.plan.names), np.array([one.values for one in seen])
        growth = np.maximum(1, abs(forms).sum(axis=1))  # of push-sum's running totals
        size = float((abs(values).max(axis=1) / growth).max()) or 1.0
        mean, deviation = (prior.mean, prior.deviation) if prior else (0.0, _VAGUE * size)
        sources = sources_of(view, self.plan, self._keys, deviation, forms.shape[1] // n)
        known = self._known_injections(number, forms.shape[1] // n, values.shape[1], mean)
        size = max(size, float(abs(known).max()), prior.deviation if prior else 0.0, self.plan.noise)
        rounding = np.array([0.0 if one.unrounded else self._quantum for one in seen])
        errors = np.maximum(FLOAT_RESOLUTION * size * growth, (prior and view.settings.delta) or rounding)

        scaled = forms @ sources.loading * sources.deviations / errors[:, None]
        readings = (values - forms @ known) / errors[:, None]
        posterior, count = Posterior(scaled, readings), len(sources.victims)
        found, left = deviation * posterior.means[:count], posterior.variances(count)
        misfit = np.sqrt(np.mean((readings - scaled @ posterior.means) ** 2))
        if not (misfit <= _MISFIT and abs(found).max(initial=0) <= 1e3 * size):
            return None
        inputs, spread = np.full((n, values.shape[1]), np.nan), np.full(n, np.inf)
        informed = left < (0.99 if prior else 0.01)  # a made-up prior must leave no mark
        inputs[sources.victims] = mean + found
        spread[sources.victims] = np.where(informed, deviation * np.sqrt(left), np.inf)
        return Reading(inputs, spread)

    def _known_injections(self, number: int, steps: int, entries: int, mean: float) -> Floats:
        """The members' inputs and noise, and of the others the prior mean and any masks with known keys."""
        plan, settings = self.plan, self._view.settings
        known = np.zeros((steps, len(plan.names), entries))
        known[0] = mean
        for (name, peer), key in self._keys.items():
            if (name, peer) in plan.ports:
                known[0, plan.index[name]] += plan.noise * net_mask(name, [(peer, key)], number, entries)
        for name, own in self._own.items():
            if number <= len(own["journal"]) and len(inputs := own["journal"][number - 1].inputs) == entries:
                known[0, plan.index[name]] = inputs
            if steps > 1:
                sizes = plan.noise * settings.decay ** np.arange(steps)[:, None]
                noise = sizes * normal_draws(own["noise_key"], number, steps, entries)
                known[1:, plan.index[name]] = np.diff(noise, axis=0)
        return known.reshape(-1, entries)


def _halvings(steps: int) -> Iterator[int]:
    while steps:
        yield steps
        steps //= 2
