"""What the observer believes of the secrets before the run, and when it may claim to know one."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.networks.randomness import stream

Key = tuple[str, str]
"""An agent, and the name of its secret."""

Allowed = Callable[[Floats], Floats]
"""The largest errors with which these values of the secrets count as known."""

_NARROWING = 0.5  # of the prior deviation


class Belief(NamedTuple):
    """Independent Gaussians."""

    means: Floats
    deviations: Floats

    @classmethod
    def about(
        cls,
        truths: Mapping[Key, float],
        given: Sequence[tuple[float, float] | None],
        spread: float,
        seed: int,
    ) -> "Belief":
        """Where none is `given`, the truth is a fair draw from it. At its centre, a guess would be right."""
        pairs = []
        for (key, truth), pair in zip(truths.items(), given, strict=True):
            deviation = spread * abs(truth)
            pairs.append(pair or (truth + deviation * stream(seed, "prior", *key).normal(), deviation))
        return cls(*np.array(pairs).T)

    def at(self, offsets: Floats) -> Floats:
        """The secrets that lie so many deviations from the means."""
        return self.means + self.deviations * offsets

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.at(rng.standard_normal(len(self.means)))

    def allowed(self, threshold: float, yardstick: Callable[[float], float]) -> Allowed:
        """A narrow prior must not pass for knowledge, so the view has to narrow it further."""
        sizes = np.vectorize(yardstick, otypes=[float])
        return lambda values: np.minimum(threshold * sizes(values), _NARROWING * self.deviations)
