"""The most that a view of one average gives away, worked out from the true delivery schedule."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gridgossip.arrays import Floats
from gridgossip.averaging import Averaging
from gridgossip.errors import InputError
from gridgossip.privacy.guard import Guard
from gridgossip.privacy.linear.exact import Span, injected_forms
from gridgossip.privacy.linear.extremes import Extremes
from gridgossip.privacy.linear.plan import Plan
from gridgossip.privacy.linear.posterior import FLOAT_RESOLUTION, Posterior
from gridgossip.privacy.linear.reading import Observation, observations
from gridgossip.privacy.linear.replay import Replay, coefficients
from gridgossip.privacy.linear.schedule import Recorder, Schedule, Steps
from gridgossip.privacy.linear.sources import Sources, known_keys, sources_of
from gridgossip.privacy.settings import PrivacySettings
from gridgossip.privacy.view import Bounds, View

MAX_SOURCES = 4000
MAX_RATIONAL_SOURCES = 120
MAX_MESSAGES = 10_000_000
MAX_REPLAY = 10_000_000_000  # messages times sources
MAX_COEFFICIENTS = 30_000_000  # messages heard times sources

# Exact arithmetic costs about as much for each message as for a thousand coefficients. If the whole view
# is within the first figure, a few seconds' work, it is used. If not, only its start, up to the second.
_EXACT_OVERHEAD, _EXACT_WHOLE, _EXACT_PART = 1000, 2e8, 4e7


class Measures(NamedTuple):
    """By the victim's name."""

    rows: dict[str, dict[str, Any]]
    delta: float
    notes: list[str]


class Analyst:
    """Records the schedule of a run that is one average, and afterwards bounds what the view gave away."""

    def __init__(
        self, averaging: Averaging, guard: Guard, settings: PrivacySettings, seen_links: int
    ) -> None:
        plan = guard.plans[0]
        check = partial(check_size, plan, settings, seen_links)
        check(averaging.settings.rounds or 2 * averaging.diameters[0])  # the stop rule takes no fewer
        self._recorder = Recorder(averaging.averagers[0], plan, check)

    def bounds(self, view: View, secrets: Mapping[str, Mapping[str, float]]) -> Bounds:
        """The secrets score a guess of the prior mean, and tell whose inputs the extremes are."""
        plan, prior = view.public["groups"][0], view.settings.prior
        rows, delta, notes = measure(view, plan, self._recorder)
        columns = {
            (name, secret): row | {"prior_error": abs(truth - prior.mean)}
            for name, row in rows.items()
            for secret, truth in secrets[name].items()
        }
        if plan.stop_rule and view.settings.defence == "none":
            _count_extremes(view, plan, secrets, columns)
        notes.insert(
            0,
            f"The {'analysis' if plan.stop_rule else 'bound'} is handed the true delivery schedule, and "
            f"reads each message to delta = {delta:.3g}. What the estimator achieved comes from the view "
            "alone.",
        )
        if plan.stop_rule:
            notes.append(
                "These figures are no bound. The stop rule also floods extreme estimates, and a tolerance "
                "that comes from the largest input and the spread. Of those, they count only inputs whose "
                "owner is certain. For a bound, set params.rounds; gridgossip audit reads every number."
            )
        if view.settings.defence == "laplace":
            notes.append(
                "Under Laplace noise the variance is only the best linear estimator's, and the bits are too "
                "few. The guarantee is epsilon."
            )
        if (furthest := max((c["prior_error"] for c in columns.values()), default=0) / prior.deviation) > 6:
            notes.append(
                f"A value lies {furthest:.3g} prior deviations from the prior mean. Set privacy.prior to "
                "what an observer would expect, as the variances and what counts as recovered rest on it."
            )
        worst = max(columns, key=lambda key: columns[key]["excess_bits"], default=[None])[0]
        return Bounds(columns, {"delta": delta, "worst_victim": worst, "is_bound": not plan.stop_rule}, notes)


def _count_extremes(
    view: View, plan: Plan, secrets: Mapping[str, Mapping[str, float]], columns: dict[tuple[str, str], Any]
) -> None:
    """Mark as exact each input that the stop rule floods, and that only its owner can hold."""
    keys = {
        (plan.index[name], entry): (name, each)
        for name in plan.names
        for entry, each in enumerate(secrets[name])
    }
    truths = {place: secrets[name][each] for place, (name, each) in keys.items()}
    slack = 3 * view.settings.threshold * view.settings.prior.deviation
    known = {
        place: (truths[place], slack) for place, key in keys.items() if columns.get(key, {}).get("practical")
    }
    for place, sighting in Extremes(view, plan).identified(known).items():
        if sighting.value == truths[place]:
            row = columns[keys[place]]
            first = min(sighting.round, row["exact_round"] or sighting.round)
            row |= {
                "exact": True,
                "exact_round": first,
                "practical": True,
                "variance": 0.0,
                "variance_ratio": 0.0,
            }
            row |= {
                "total_bits": math.inf,
                "excess_bits": math.inf if math.isfinite(row["baseline_bits"]) else 0.0,
            }


def least_delta(plan: Plan, settings: PrivacySettings) -> float:
    """The resolution of float64 messages of the size that the prior and the defence imply."""
    noise = plan.noise * math.sqrt(plan.degrees.mean() if settings.defence == "masks" else 1)
    return FLOAT_RESOLUTION * math.hypot(settings.prior.mean, settings.prior.deviation, noise)


def check_size(plan: Plan, settings: PrivacySettings, seen_links: int, rounds: int) -> None:
    """Refuse an analysis that would take minutes, or gigabytes."""
    n, links = len(plan.names), len(plan.senders)
    draws = {"none": 0, "masks": links // 2, "decaying": n * rounds, "laplace": n}[settings.defence]
    sources = n + draws
    if settings.delta and settings.delta < 0.999 * (least := least_delta(plan, settings)):
        raise InputError(
            f"privacy.delta: {settings.delta:g} is finer than floats can be read, which is {least:.3g} here. "
            "Give at least that, or 0 for exact arithmetic."
        )
    if settings.delta == 0 and sources > MAX_RATIONAL_SOURCES:
        raise InputError(
            f"privacy.delta: 0 needs rational arithmetic, whose limit is {MAX_RATIONAL_SOURCES} inputs and "
            f"random draws, and this run has {sources:,}. Remove it."
        )
    for size, limit, what in (
        (sources, MAX_SOURCES, "inputs and random draws"),
        (links * rounds, MAX_MESSAGES, "messages"),
        (links * rounds * sources, MAX_REPLAY, "messages times unknowns"),
        (seen_links * rounds * sources, MAX_COEFFICIENTS, "observed messages times unknowns"),
    ):
        if size > limit:
            raise InputError(
                f"privacy: the analysis is too large, with {size:,} or more {what}; the limit is "
                f"{limit:,}. Use fewer agents, or fewer rounds with params.rounds."
            )


def measure(view: View, plan: Plan, recorder: Recorder) -> Measures:
    settings, schedule = view.settings, recorder.schedule()
    seen = observations(plan, plan.by_number(view.heard).get(1, []), lambda row: row.step)
    steps = recorder.steps()
    check_size(plan, settings, len(view.seen), steps)
    sources = sources_of(view, plan, known_keys(view), settings.prior.deviation, steps)
    if not (count := len(sources.victims)):
        return Measures({}, settings.delta or 0.0, [])

    span, first_exact, reached = _solve_exactly(plan, schedule, seen, sources, settings.delta == 0)
    given = span.with_average()
    quantum = max((model.quantum or 0.0 for model in view.links.values()), default=0.0)
    floor = least_delta(plan, settings)
    delta = max(floor, quantum) if settings.delta is None else settings.delta
    if delta == 0:
        left, left_given = (each.fields[0].variance_ratios()[:count] for each in (span, given))
    else:
        forms = coefficients(plan, schedule, [one.what for one in seen], sources.loading.shape[0])
        errors = np.array([floor if one.unrounded and settings.delta is None else delta for one in seen])
        if plan.method == "push-sum":  # running totals grow, and their rounding with them
            errors = np.maximum(errors, floor * abs(forms).sum(axis=1))
        posterior = Posterior(forms @ sources.loading * sources.deviations / errors[:, None])
        left, left_given = posterior.variances(count), posterior.variances(count, given_sum=True)

    # Where only the floats' own rounding stands between the observer and a value, the bits are infinite.
    sharp, exact_given = delta == 0 or (settings.delta is None and not quantum), set(given.solved())
    rows = {}
    for k, s in enumerate(sources.victims):
        exact = k in first_exact
        rows[plan.names[s]] = {
            "exact": exact if exact or reached is None else None,
            "exact_round": first_exact.get(k),
            "practical": bool(math.sqrt(left[k]) < settings.threshold),
            "variance": left[k] * settings.prior.deviation**2,
            "variance_ratio": left[k],
            "total_bits": math.inf if sharp and exact else _bits(1, left[k]),
            "baseline_bits": _bits(1, 1 - 1 / count),
            "excess_bits": 0.0
            if count == 1
            else math.inf
            if sharp and k in exact_given
            else _bits(1 - 1 / count, left_given[k]),
        }
    cut_short = f"Exact recovery was tested up to round {reached} only, as the whole run is too large for it."
    return Measures(rows, delta, [] if reached is None else [cut_short])


def _solve_exactly(
    plan: Plan, schedule: Schedule, seen: list[Observation], sources: Sources, rational: bool
) -> tuple[Span, dict[int, int], int | None]:
    """The view's span, the round in which each victim became exact, and any round at which it gave up."""
    span, first_exact = Span(sources, rational), dict[int, int]()
    replay, width = Replay(plan, schedule, [one.what for one in seen]), len(sources.deviations)

    def work(messages: int, rows: int) -> float:
        return messages * (_EXACT_OVERHEAD + width) + rows * min(rows, width) * width / 4

    messages = len(schedule.used) if isinstance(schedule, Steps) else len(schedule)
    whole = rational or work(messages, len(seen)) <= _EXACT_WHOLE
    for rows, (one, form) in enumerate(
        zip(seen, replay.messages(injected_forms(sources, rational)), strict=True)
    ):
        span.add(form[0])
        first_exact = dict.fromkeys(span.solved(), one.round) | first_exact
        if len(first_exact) == len(sources.victims):
            break
        if not whole and work(replay.played, rows) > _EXACT_PART:
            return span, first_exact, one.round - 1
    return span, first_exact, None


def _bits(before: float, after: float | Floats) -> float:
    return max(0.0, math.log2(before / after) / 2) if after > 0 else math.inf
