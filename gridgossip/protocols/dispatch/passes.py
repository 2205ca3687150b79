"""Lambda iteration, as one generator does it: fix the losses at a dispatch, clear the market, repeat."""

import math
from collections import deque
from dataclasses import replace
from statistics import fmean

import numpy as np

from gridgossip.agents.generator import Generator, LossRow
from gridgossip.arrays import Floats
from gridgossip.grid.units import Unit
from gridgossip.networks.agent import Behaviour
from gridgossip.protocols.dispatch.leap import Leaper, largest
from gridgossip.protocols.dispatch.offer import Offer
from gridgossip.protocols.dispatch.params import DispatchParams
from gridgossip.protocols.dispatch.search import SEARCHES, Clearing

# The penalty factors magnify the error of their average by about nλ/a, which reaches a million.
_LOSS_TOLERANCE_FACTOR = 1e-3
_PLAIN_PASSES = 30  # before the generators start to leap
_MAGNIFIED = 1e4  # leaps need the penalty factors to so many times the precision


class Dispatcher:
    """Solves the dispatch within given limits, and carries what it learns to the next one."""

    def __init__(self, agent: Generator, params: DispatchParams) -> None:
        self.agent, self.params = agent, params
        self.delivered = 1.0
        """The share of its next MW that reached the load in the last pass."""
        self._search = SEARCHES[params.search](agent, params)
        self.noise_mw = self._search.noise
        self._jumps, self._still_mw = params.zones == "paper", params.still_mw
        self._point, self._coupling = 0.0, 0.0

    def dispatch(self, unit: Unit) -> Behaviour[Clearing]:
        agent = self.agent
        if agent.loss_row:
            return (yield from self._iterate(unit, agent.loss_row))
        return (yield from self._clear(Offer(unit, jumps=self._jumps), agent.share_mw, 0.0))

    def _iterate(self, unit: Unit, row: LossRow) -> Behaviour[Clearing]:
        agent, params = self.agent, self.params
        share = agent.share_mw + row.B00 / agent.count
        point = yield from self._feasible_start(unit, share)
        window = deque([point], maxlen=params.damping if isinstance(params.damping, int) else 1)
        price, move = 0.0, 0.0
        may_leap = params.proximal and not params.passes and not self._jumps
        agent.recent.clear()
        for made in range(1, params.pass_limit + 1):
            offer = self._offer(unit, row, point, (yield from self._loss_coupling(row, point)), price)
            # A pass that is far from the end needs no exact answer, as long as the next one corrects it.
            resolution = move / 100 if params.proximal else 0.0
            clearing = yield from self._clear(offer, share, resolution)
            price, before = clearing.price, move
            own, exact = [abs(clearing.output - point)], resolution <= self._still_mw
            if may_leap:
                own.append(params.power_unit * (exact and own[0] < self._still_mw and offer.is_flat(price)))
            move, *flat = yield from largest(agent, params, own)
            settled = not params.passes and exact and self._settled(before, move)
            # The pull can hold a flat cost almost still, far from the optimum.
            held = may_leap and flat[0] > params.power_unit / 2
            if settled and not held:
                return clearing
            if may_leap and (settled or made >= _PLAIN_PASSES) and made < params.pass_limit:
                return (yield from self._iterate_with_leaps(unit, row, share, clearing, made))
            window.append(clearing.output)
            relaxed = point + params.omega * (clearing.output - point)
            point = relaxed if params.damping == "relaxation" else fmean(window)
        if not params.passes:
            self._give_up(move)
        return clearing

    def _iterate_with_leaps(
        self, unit: Unit, row: LossRow, share: float, clearing: Clearing, made: int
    ) -> Behaviour[Clearing]:
        leaper, point, price = Leaper(self.agent, self.params, row), clearing.output, clearing.price
        self._point = self._coupling = 0.0  # the errors of the coarser averages must not carry over
        for _ in range(made, self.params.pass_limit):
            coupling = yield from self._loss_coupling(row, point, _MAGNIFIED)
            allowed = replace(unit, pmin=point, pmax=point) if leaper.held else unit
            offer = self._offer(allowed, row, point, coupling, price)
            clearing = yield from self._clear(offer, share, 0.0)
            price = price if clearing.exhausted else clearing.price
            point, move = yield from leaper.leap(offer, clearing)
            if leaper.settled:
                return clearing
        self._give_up(move)
        return clearing

    def _clear(self, offer: Offer, share: float, resolution_mw: float) -> Behaviour[Clearing]:
        agent = self.agent
        clearing = yield from self._search.clear(offer, share, max(resolution_mw, self._still_mw / 10))
        agent.price, agent.output = None if clearing.exhausted else clearing.price, clearing.output
        agent.passes += 1
        agent.recent.append((clearing.price, clearing.output))
        self.delivered = offer.delivered
        return clearing

    def _feasible_start(self, unit: Unit, share: float) -> Behaviour[float]:
        """Every unit at the same part of its range, so that they meet the demand: (14) to (17)."""
        low, high = yield from self.agent.average(np.array([unit.pmin, unit.pmax]), identical=False)
        part = (share - low) / (high - low) if high > low else 0.0
        return float(unit.pmin + min(max(part, 0.0), 1.0) * (unit.pmax - unit.pmin))

    def _loss_coupling(self, row: LossRow, point: float, magnified: float = 1.0) -> Behaviour[float]:
        """Σ_j B_ij·P_j for this generator i, by (18) and (19). Each sends its row times its own output."""
        if self.params.search == "bisection":
            self._point = self._coupling = 0.0  # the paper starts afresh, where the default sends the change
        agent, tolerance = self.agent, self.params.agreement_mw * _LOSS_TOLERANCE_FACTOR
        # These are pure numbers, while the tolerance and any masks are in MW.
        mw = magnified * self.params.power_unit
        means: Floats = yield from agent.average(
            mw * row.B * (point - self._point), tolerance, identical=False
        )
        self._point = point
        self._coupling += agent.count * float(means[row.position]) / mw
        return self._coupling

    def _offer(self, unit: Unit, row: LossRow, point: float, coupling: float, price: float) -> Offer:
        delivered = 1 - 2 * coupling - row.B0
        loss = (coupling + row.B0) * point
        if not self.params.proximal:
            return Offer(unit, delivered, debit=loss, jumps=self._jumps)
        # The balance follows the losses' tangent, and the pull outweighs the curvature that this leaves out.
        pull = 2 * abs(price) * math.fsum(map(abs, row.B.tolist()))
        return Offer(unit, delivered, delivered, loss - (1 - delivered) * point, pull, point, self._jumps)

    def _settled(self, before: float, move: float) -> bool:
        """Small moves end the passes, unless they shrink so slowly that many more would add up."""
        still = self._still_mw
        return move < still / 100 or (move < still and move * move < 50 * still * abs(before - move))

    def _give_up(self, move: float) -> None:
        self.agent.trouble = (
            f"units still moved by {move:.3g} MW in pass {self.params.pass_limit:,}, "
            "the last that params.max_passes allows"
        )
