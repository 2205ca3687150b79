"""Finding secrets that reproduce the real view, through the numbers in it that no private draw moves.

The fit is Levenberg-Marquardt with the geodesic term of Transtrum, Machta and Sethna (2011). SciPy's
has no such term, and creeps along the curved valleys that products of secrets make.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.privacy.audit.numbers import Numbers, Slots
from gridgossip.privacy.audit.prior import Allowed, Belief
from gridgossip.privacy.audit.table import Table, values_in

SEEDS = 20
"""With so many fresh seeds, a slot must stand still to count as quiet."""
ENOUGH_MATCHES, LEAST_MATCHES, MOST_STARTS = 4, 3, 24

_TOLERANCE = 1e-6  # of a slot's size
_QUIET = 0.1  # of its tolerance
_NUDGE = 1e-6  # prior deviations, for the derivatives
_PROBE = 0.1  # of a step, for its curvature
_STEPS, _TRIES = 30, 8
_POLISHED = 1e-2  # of the tolerance
_SLOW, _PATIENCE = 0.98, 3  # a fit ends after so many steps that each leave such a share of the cost

Rerun = Callable[[Floats, int], Numbers | None]
"""The view's numbers for these secrets and so many rounds, or None if the secrets are invalid."""


class Spent(Exception):
    """A `Rerun` raises this when the budget is used up."""


class Target(NamedTuple):
    """The quiet slots of the first `rounds`, and what the real view has in them."""

    rounds: int
    slots: Slots
    values: Floats
    tolerances: Floats


class Match(NamedTuple):
    secrets: Floats
    deviations: Floats
    """How far each could move there, with the slots still within their tolerances."""


def targets_in(views: Table, reseeded: Table, real: Numbers, delta: float) -> list[Target]:
    """For a quarter, a half and all of the rounds. `reseeded` are runs with the same secrets."""
    # Counters, flags and messages that come only at times have no slope for a fit to follow.
    smooth = views.columns((views.values != 0).all(axis=0) & (views.values % 1 != 0).any(axis=0))
    tolerances, values = np.maximum(_TOLERANCE * smooth.sizes(), delta), values_in(smooth.slots, real)
    spreads = values_in(
        smooth.slots, Numbers(reseeded.slots, reseeded.rounds, np.ptp(reseeded.values, axis=0))
    )
    quiet = (spreads < _QUIET * tolerances) & (values != 0)
    last, found = int(smooth.rounds[quiet].max(initial=0)), list[Target]()
    for rounds in (math.ceil(last / 4), math.ceil(last / 2), last):
        early = quiet & (smooth.rounds <= rounds)
        if early.sum() > (len(found[-1].slots) if found else 0):
            found.append(Target(rounds, smooth.slots[early], values[early], tolerances[early]))
    return found


def invert(rerun: Rerun, belief: Belief, start: Floats, targets: Sequence[Target]) -> dict[int, Match]:
    """Fit each target in turn from the secrets `start`. Return the matches, by their target's rounds."""
    point, matches = (start - belief.means) / belief.deviations, {}
    with suppress(Spent), np.errstate(over="ignore", invalid="ignore"):
        for k, target in enumerate(targets):
            fit = _Fit(partial(_residuals, rerun, belief, target), point)
            if fit.run():
                matches[target.rounds] = Match(belief.at(fit.point), belief.deviations * fit.deviations())
            elif k:
                break
            point = fit.point
    return matches


def claims_of(matches: Sequence[Match], allowed: Allowed) -> Floats:
    """The mean of the matches, for each secret on which they agree and which each pins down; else NaN."""
    found, deviations = (np.array(part) for part in zip(*matches, strict=True))
    mean = found.mean(axis=0)
    doubt = np.maximum(np.ptp(found, axis=0), 3 * deviations.max(axis=0))
    return np.where(doubt <= allowed(mean), mean, math.nan)


def _residuals(rerun: Rerun, belief: Belief, target: Target, point: Floats) -> Floats | None:
    """The misfit of each slot in tolerances, and then of each secret in prior deviations."""
    if (numbers := rerun(belief.at(point), target.rounds)) is None:
        return None
    misfits = (values_in(target.slots, numbers) - target.values) / target.tolerances
    return np.append(misfits, point) if misfits @ misfits < 1e200 else None


class _Fit:
    """Minimises the sum of the squared residuals."""

    def __init__(self, residuals: Callable[[Floats], Floats | None], point: Floats) -> None:
        self._evaluate, self.point = residuals, point
        self._damping = math.nan

    def run(self) -> bool:
        """Say whether every slot ends within its tolerance."""
        if (first := self._evaluate(self.point)) is None:
            return False
        self._residuals, slow = first, 0
        for _ in range(_STEPS):
            before = self._residuals @ self._residuals
            if self._misfit() <= _POLISHED or slow == _PATIENCE or not self._step():
                break
            slow = slow + 1 if self._residuals @ self._residuals > _SLOW * before else 0
        return self._misfit() <= 1

    def deviations(self) -> Floats:
        _, sizes, right = np.linalg.svd(self._jacobian(), full_matrices=False)
        return np.asarray(np.linalg.norm(right / sizes[:, None], axis=0))

    def _misfit(self) -> float:
        return float(abs(self._residuals[: -len(self.point)]).max())

    def _jacobian(self) -> Floats:
        count = len(self.point)
        jacobian = np.zeros((len(self._residuals), count))
        for k, direction in enumerate(np.eye(count)):
            for nudge in (_NUDGE, -_NUDGE):
                if (moved := self._evaluate(self.point + nudge * direction)) is not None:
                    jacobian[:, k] = (moved - self._residuals) / nudge
                    break
        jacobian[-count:] = np.eye(count)
        return jacobian

    def _step(self) -> bool:
        """Take the best step that one Jacobian gives, as that costs far more than a trial does."""
        point, residuals, jacobian = self.point, self._residuals, self._jacobian()
        left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
        damping = 1e-3 * sizes[0] ** 2 if math.isnan(self._damping) else self._damping / 10

        def against(misfits: Floats) -> Floats:
            return np.asarray(-right.T @ (sizes / (sizes**2 + damping) * (left.T @ misfits)))

        moved = failed = False
        for _ in range(_TRIES):
            step = against(residuals)
            if (probe := self._evaluate(point + _PROBE * step)) is not None:
                bend = against(2 / _PROBE * ((probe - residuals) / _PROBE - jacobian @ step))
                step = step + bend / 2 if bend @ bend < 2 * step @ step else step
            trial = None if probe is None else self._evaluate(point + step)
            if trial is not None and trial @ trial < self._residuals @ self._residuals:
                self.point, self._residuals, self._damping, moved = point + step, trial, damping, True
                if failed or damping < 0.01:
                    break
                damping /= 10
            elif moved:
                break
            else:
                damping, failed = 10 * damping, True
        return moved
