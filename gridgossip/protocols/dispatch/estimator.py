"""What an observer of a dispatch can work out: the generators' costs and limits, and the buses' loads.

It reads each generator's inputs to the averages, takes out the penalty factor, the losses and the damping,
and fits a cost to the outputs that are left. It needs no entry of B: the messages give those away too.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from gridgossip.agents.bus import GENERATOR_MARK
from gridgossip.arrays import Floats
from gridgossip.networks.links import list_names
from gridgossip.privacy import Estimate, View
from gridgossip.privacy.curves import Claim, Response, fit_response
from gridgossip.privacy.linear.reading import Reader
from gridgossip.protocols.dispatch.params import DispatchParams
from gridgossip.protocols.dispatch.transcript import Pass, Transcript

_LIMITS = 1  # the number of the average of the limits, in a dispatch with losses
_SHARP_MW = 1e-3


class Points(NamedTuple):
    """What one generator sent for each trial price of a pass, in order of price. NaN is unheard."""

    prices: Floats
    sent: Floats
    errors: Floats


def estimate_units(view: View) -> Iterator[Estimate | str]:
    share, constant_loss = view.public["share_mw"], view.public["B00"]
    if len(view.public["groups"]) > 1:
        buses = Reader(view, 0)
        yield from _loads(buses)
        answer, mark = buses.answer(1), GENERATOR_MARK * view.params.power_unit
        share = answer[0] / answer[1] * mark if answer is not None and answer[1] > 0 else math.nan
    reader = Reader(view)
    passes = Transcript(reader, view.params, share, constant_loss).passes
    overheard, rough = Overheard(reader, view.params, passes), []
    for s, name in enumerate(reader.plan.names):
        if name in view.members or not passes:
            continue
        if constant_loss is None:
            fit = fit_response(*overheard.points(s, passes[0]))
        else:
            fit = overheard.fit_with_losses(s, share + constant_loss / len(reader.plan.names))
        yield fit.slope.about(name, "a", factor=0.5)
        yield from map(Claim.about, fit[1:], [name] * 3, ("b", "pmin", "pmax"))
        if s in overheard.guessed and fit.intercept != Claim():
            rough.append(name)
    if rough:
        yield f"The costs of {list_names(rough)} are rough, as B0 did not show and was taken to be 0."
    if reader.plan.stop_rule:
        yield (
            "To stop together, agents also pass on their lowest and highest estimates. This estimator reads "
            "only each sender's first. The later ones may give away more, of agents further off."
        )
    if view.settings.defence != "none":
        yield (
            "No defence hides the results, and this estimator does not fit costs to them. They show the "
            "total supply at each trial price and, to whoever knows all of B, each unit's output in each "
            "pass, and so its cost."
        )


def _loads(buses: Reader) -> Iterator[Estimate]:
    if reading := buses.inputs(1):
        for name, (load, _), error in zip(buses.plan.names, reading.inputs, reading.errors, strict=True):
            yield Claim.around(load, error, size=max(1.0, abs(load))).about(name, "load")


class Overheard:
    """Undoes `Dispatcher._offer` and the search's `measure`, for the generator in agent `s`."""

    def __init__(self, reader: Reader, params: DispatchParams, passes: list[Pass]) -> None:
        self._reader, self._params, self._passes = reader, params, passes
        self._read, self._changes = cache(reader.inputs), params.search == "secant"
        self.guessed: set[int] = set()
        """The agents whose entry of B0 did not show, and was taken to be 0."""

    def part(self, s: int, number: int | None, entries: int) -> tuple[Floats, float]:
        """Its inputs to one average, and their error."""
        reading = self._read(number) if number else None
        if reading is None or np.isinf(reading.errors[s]) or reading.inputs.shape[1] != entries:
            return np.full(entries, np.nan), math.nan
        return reading.inputs[s], float(reading.errors[s])

    def points(self, s: int, one: Pass) -> Points:
        rows = [np.zeros((0, 3))]
        for number, prices in one.trials.items():
            rows.append(np.column_stack(np.broadcast_arrays(prices, *self.part(s, number, len(prices)))))
        table = np.vstack(rows)
        return Points(*table[np.argsort(table[:, 0])].T)

    def fit_with_losses(self, s: int, share: float) -> Response:
        """Fit the first pass, or as many as it takes to find two outputs between the limits."""
        (pmin, pmax), error = self.part(s, _LIMITS, 2)
        means = self._reader.answer(_LIMITS)
        if means is None:
            return Response()
        part = min(max((share - means[0]) / (means[1] - means[0]), 0.0), 1.0) if means[1] > means[0] else 0.0
        start, limits = pmin + part * (pmax - pmin), (pmin, pmax) if error < _SHARP_MW else None
        fit, found = Response(), np.zeros((0, 3))
        for points in self._outputs(s, start, limits):
            found = np.vstack([found, points])
            fit = fit_response(found[:, 0], found[:, 1], found[:, 2] + error, limits)
            if fit.slope.value is not None or not limits:
                break
        if math.isnan(error):
            return fit
        least, most = (Claim.around(limit, error, size=max(1.0, pmax - pmin)) for limit in (pmin, pmax))
        return fit._replace(least=least, most=most)

    def _outputs(self, s: int, start: float, limits: tuple[float, float] | None) -> Iterator[Floats]:
        """For each pass, rows of the marginal cost that a trial price implies, the output, and its error."""
        size, proximal = len(self._reader.plan.names), self._params.proximal
        point = coupling = price = sent_before = stiffness = 0.0
        for k, one in enumerate(self._passes):
            if one.coupling is None or (means := self._reader.answer(one.coupling)) is None:
                return
            if not self._changes:
                point = coupling = 0.0
            point += start if k == 0 else start * self._growth(s, one)
            coupling += size * means[s] / self._params.power_unit
            prices, sent, errors = points = self.points(s, one)
            if k == 0 and math.isnan(linear := self._linear_loss(s, points, start, coupling, limits)):
                self.guessed.add(s)
                linear = 0.0
            if k and proximal:
                first, _ = self.part(s, self._passes[0].coupling, size)
                stiffness = abs(first / _nonzero(start)).sum() / self._params.power_unit
            delivered = 1 - 2 * coupling - linear
            debit = -coupling * point if proximal else (coupling + linear) * point
            weight = delivered if proximal else 1.0
            if not weight > 0:
                return
            outputs = (sent + (sent_before + debit if self._changes else 0.0)) / weight
            pull = 2 * abs(price) * stiffness * (outputs - point) if stiffness else 0.0
            yield np.column_stack([prices * delivered - pull, outputs, errors / weight + 1e-9 * k])
            price, sent_before = one.price, sent_before + _at(points, one.price)

    def _growth(self, s: int, one: Pass) -> float:
        """A pass's coupling inputs over the first's. Both are the generator's row of B times a number."""
        size = len(self._reader.plan.names)
        first, later = (self.part(s, each.coupling, size)[0] for each in (self._passes[0], one))
        return float(later @ first / (first @ first or math.nan))

    def _linear_loss(
        self, s: int, points: Points, start: float, coupling: float, limits: tuple[float, float] | None
    ) -> float:
        """Its entry of B0, from any one output that is known in MW; NaN if there is none."""
        params = self._params
        if not limits:
            return math.nan
        if not (params.proximal or self._changes):  # the paper's loss term (22) is an average of its own
            (loss,), _ = self.part(s, self._passes[0].debit, 1)
            return float(loss / _nonzero(start) - coupling)

        def implied(sent: float, output: float) -> float:
            if not params.proximal:
                linear = (output - sent) / _nonzero(start) - coupling
            else:
                linear = 1 - 2 * coupling - (sent - coupling * start * self._changes) / _nonzero(output)
            # A plateau that is taken for the wrong limit implies a loss that no grid has.
            return linear if abs(linear) < 0.2 else math.nan

        prices, sent, errors = (column[np.isfinite(points.sent)] for column in points)
        ends = (0, -1) if len(sent) else ()
        plateaus = [
            sent[k] for k in ends if np.ptp(prices[abs(sent - sent[k]) < 4 * errors].clip(-1e9, 1e9)) > 0.1
        ]
        found = [implied(plateau, limit) for plateau in plateaus for limit in limits]
        if np.isnan(found).all() and self._passes[1:]:  # the next pass starts from what it cleared at
            step = start * (self._growth(s, self._passes[1]) - (not self._changes))
            # The share of its first move that damping lets through. A window then holds two points.
            taken = {"proximal": 1, "relaxation": params.omega, 1: 1}.get(params.damping, 0.5)
            found = [implied(_at(points, self._passes[0].price), start + step / taken)]
        return min(filter(math.isfinite, found), key=abs, default=math.nan)


def _nonzero(mw: float) -> float:
    """NaN for a divisor that is only rounding."""
    return mw if abs(mw) > _SHARP_MW else math.nan


def _at(points: Points, price: float) -> float:
    """What a generator would have sent at the clearing price, if that lies between two trials."""
    prices, sent = (column[np.isfinite(points.prices)] for column in points[:2])
    return float(np.interp(price, prices, sent, math.nan, math.nan)) if len(prices) else math.nan
