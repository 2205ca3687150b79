"""What an observer of a consensus can work out: the others' values."""

from collections.abc import Iterator

import numpy as np

from gridgossip.privacy import Estimate, View
from gridgossip.privacy.linear.extremes import Extremes
from gridgossip.privacy.linear.reading import Reader

_SPREAD = 3  # deviations on each side of an interval
_SURPRISE = 6  # prior deviations, beyond which a value shows that the prior is wrong


def secret_names(entries: int) -> list[str]:
    return ["value"] if entries == 1 else [f"value[{k}]" for k in range(1, entries + 1)]


def estimate_values(view: View) -> Iterator[Estimate | str]:
    """The posterior mean where it is sharp, or else an interval; and what the stop rule's extremes show."""
    if view.params.operation == "max":
        yield from _first_words(view)
        return
    reader, prior = Reader(view), view.settings.prior
    if (reading := reader.only_inputs(prior, view.public["first_round"])) is None:
        return
    if reading.rounds:
        yield (
            "The estimator does not know which messages were lost or late on links that it cannot see. "
            f"Its guess fits only the first {reading.rounds:,} of the rounds, so it used no more."
        )
    means, errors = reading.inputs, np.broadcast_to(reading.errors[:, None], reading.inputs.shape)
    believable = np.nanmax(abs(means - prior.mean), initial=0) <= _SURPRISE * prior.deviation
    sharp = errors < view.settings.threshold * prior.deviation
    values, reach = np.where(sharp, means, np.nan), _SPREAD * errors if believable else np.inf
    lows, highs = means - reach, means + reach
    if view.settings.defence == "none":
        extremes, slack = Extremes(view, reader.plan), _SPREAD * view.settings.threshold * prior.deviation
        known = {(agent, entry): (means[agent, entry], slack) for agent, entry in np.argwhere(sharp).tolist()}
        for place, sighting in extremes.identified(known).items():
            values[place] = sighting.value
        least, most = extremes.ranges(means.shape[1])
        lows, highs = np.where(lows < most, np.maximum(lows, least), least), np.minimum(highs, most)
        highs = np.where(highs > least, highs, most)  # the extremes are certain, and the posterior is not
    for agent, name in enumerate(reader.plan.names):
        for entry, secret in enumerate(secret_names(means.shape[1]) if name not in view.members else ()):
            if np.isfinite(value := values[agent, entry]):
                yield Estimate(name, secret, float(value))
            else:
                yield Estimate(name, secret, None, float(lows[agent, entry]), float(highs[agent, entry]))


def _first_words(view: View) -> Iterator[Estimate]:
    """In a maximum, an agent's first message is its value, and no later one is below it."""
    plan = view.public["groups"][0]
    for row in reversed(plan.rows(plan.by_number(view.heard).get(1, []))):
        for secret, value in zip(secret_names(len(row.maxima)), row.maxima.tolist(), strict=True):
            claim = Estimate(row.heard.sender, secret)
            yield claim._replace(value=value) if row.heard.sent_round == 0 else claim._replace(high=value)
