"""What an observer of a consensus can work out: the others' values."""

from collections.abc import Iterator

import numpy as np

from gridgossip.privacy import Estimate, View
from gridgossip.privacy.linear.reading import Reader

_SPREAD = 3  # deviations on each side of an interval
_SURPRISE = 6  # prior deviations, beyond which a value shows that the prior is wrong


def secret_names(entries: int) -> list[str]:
    return ["value"] if entries == 1 else [f"value[{k}]" for k in range(1, entries + 1)]


def estimate_values(view: View) -> Iterator[Estimate | str]:
    """The posterior mean: as a value where it is sharp, and elsewhere as an interval around it."""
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
    believable = np.nanmax(abs(reading.inputs - prior.mean), initial=0) <= _SURPRISE * prior.deviation
    for name, values, error in zip(reader.plan.names, reading.inputs.tolist(), reading.errors, strict=True):
        for secret, value in zip(secret_names(len(values)), values, strict=True):
            if error < view.settings.threshold * prior.deviation:
                yield Estimate(name, secret, value)
            elif believable:
                yield Estimate(name, secret, None, value - _SPREAD * error, value + _SPREAD * error)


def _first_words(view: View) -> Iterator[Estimate]:
    """In a maximum, an agent's first message is its value, and no later one is below it."""
    plan = view.public["groups"][0]
    for row in reversed(plan.rows(plan.by_number(view.heard).get(1, []))):
        for secret, value in zip(secret_names(len(row.maxima)), row.maxima.tolist(), strict=True):
            claim = Estimate(row.heard.sender, secret)
            yield claim._replace(value=value) if row.heard.sent_round == 0 else claim._replace(high=value)
