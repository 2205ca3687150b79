"""Lambda iteration, as one generator does it: fix the losses at a dispatch, clear the market, repeat."""

import math
from collections import deque
from statistics import fmean

import numpy as np

from gridgossip.agents.generator import Generator, LossRow
from gridgossip.arrays import Floats
from gridgossip.grid.units import Unit
from gridgossip.networks.agent import Behaviour
from gridgossip.protocols.dispatch.offer import Offer
from gridgossip.protocols.dispatch.params import DispatchParams
from gridgossip.protocols.dispatch.search import SEARCHES, Clearing

# The penalty factors magnify the error of their average by about nλ/a, which reaches a million.
_LOSS_TOLERANCE_FACTOR = 1e-3


class Dispatcher:
    """Solves the dispatch within given limits, and carries what it learns to the next one."""

    def __init__(self, agent: Generator, params: DispatchParams) -> None:
        self.agent, self.params = agent, params
        self._search = SEARCHES[params.search](agent, params)
        self._jumps = params.zones == "paper"
        self._point, self._coupling = 0.0, 0.0

    def dispatch(self, unit: Unit) -> Behaviour[Clearing]:
        agent = self.agent
        if agent.loss_row:
            return (yield from self._iterate(unit, agent.loss_row))
        clearing = yield from self._search.clear(
            Offer(unit, jumps=self._jumps), agent.share_mw, self.params.still_mw / 10
        )
        self._adopt(clearing)
        return clearing

    def _iterate(self, unit: Unit, row: LossRow) -> Behaviour[Clearing]:
        agent, params = self.agent, self.params
        share = agent.share_mw + row.B00 / agent.count
        point = yield from self._feasible_start(unit, share)
        window = deque([point], maxlen=params.damping if isinstance(params.damping, int) else 1)
        price, move, finest = 0.0, 0.0, params.still_mw / 10
        agent.recent.clear()
        for _ in range(params.pass_limit):
            offer = self._offer(unit, row, point, (yield from self._loss_coupling(row, point)), price)
            # A pass that is far from the end needs no exact answer, as long as the next one corrects it.
            resolution = max(finest, move / 100) if params.proximal else finest
            clearing = yield from self._search.clear(offer, share, resolution)
            price = clearing.price
            self._adopt(clearing)

            before, move = move, (yield from agent.maximum(abs(clearing.output - point)))
            if not params.passes and resolution <= params.still_mw and self._settled(before, move):
                return clearing
            window.append(clearing.output)
            relaxed = point + params.omega * (clearing.output - point)
            point = relaxed if params.damping == "relaxation" else fmean(window)
        if not params.passes:
            agent.trouble = (
                f"units still moved by {move:.3g} MW in pass {params.pass_limit:,}, the last allowed"
            )
        return clearing

    def _feasible_start(self, unit: Unit, share: float) -> Behaviour[float]:
        """Every unit at the same part of its range, so that they meet the demand: (14) to (17)."""
        low, high = yield from self.agent.average(np.array([unit.pmin, unit.pmax]), identical=False)
        part = (share - low) / (high - low) if high > low else 0.0
        return float(unit.pmin + min(max(part, 0.0), 1.0) * (unit.pmax - unit.pmin))

    def _loss_coupling(self, row: LossRow, point: float) -> Behaviour[float]:
        """Σ_j B_ij·P_j for this generator i, by (18) and (19). Each sends its row times its own output."""
        if self.params.search == "bisection":
            self._point = self._coupling = 0.0  # the paper starts afresh, where the default sends the change
        agent, tolerance = self.agent, self.params.tolerance * _LOSS_TOLERANCE_FACTOR
        means: Floats = yield from agent.average(row.B * (point - self._point), tolerance, identical=False)
        self._point = point
        self._coupling += agent.count * float(means[row.position])
        return self._coupling

    def _offer(self, unit: Unit, row: LossRow, point: float, coupling: float, price: float) -> Offer:
        delivered = 1 - 2 * coupling - row.B0
        loss = (coupling + row.B0) * point
        if not self.params.proximal:
            return Offer(unit, delivered, debit=loss, jumps=self._jumps)
        # The balance follows the losses' tangent, and the pull outweighs the curvature that this leaves out.
        pull = 2 * abs(price) * math.fsum(abs(row.B))
        return Offer(unit, delivered, delivered, loss - (1 - delivered) * point, pull, point, self._jumps)

    def _settled(self, before: float, move: float) -> bool:
        """Small moves end the passes, unless they shrink so slowly that many more would add up."""
        still = self.params.still_mw
        return move < still / 100 or (move < still and move * move < 50 * still * abs(before - move))

    def _adopt(self, clearing: Clearing) -> None:
        agent = self.agent
        agent.price, agent.output = None if clearing.exhausted else clearing.price, clearing.output
        agent.passes += 1
        agent.recent.append((clearing.price, clearing.output))
