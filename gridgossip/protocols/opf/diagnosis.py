"""Seeing that the areas will not come to agree, and wording why."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from gridgossip.agents.area import Area
from gridgossip.arrays import Floats
from gridgossip.networks.network import Network, describe_faults
from gridgossip.protocols.base import Finding
from gridgossip.protocols.cycles import find_cycle
from gridgossip.protocols.opf.params import PATIENCE, OpfParams
from gridgossip.protocols.opf.verdict import Mismatch

_SILENT_ROUND_TRIPS = 100
_HOPELESS_ROUNDS = 200
_HOPELESS_EPOCHS = 200
_FEWEST_UPDATES = 20  # the smallest cases take about twice as many
_RUNAWAY = 1e4  # times the first mismatch, or the load
_HISTORY = 600


class Watch:
    """Looks at the areas and the faults, and tells the areas nothing.

    It counts patience in the epochs of their test, which slow down with loss and delay, and leaves out
    those during an outage. So no fault that heals can use it up.
    """

    def __init__(self, network: Network, areas: Sequence[Area], params: OpfParams, load: float) -> None:
        """`load` is in the areas' p.u."""
        self._network, self._areas, self._params = network, areas, params
        self._silence = _SILENT_ROUND_TRIPS * network.round_trip_ticks()
        self._size = max(load, 1.0)
        self._first_mismatch = math.nan
        self._least = np.full(2, math.inf)
        self._epoch = self._idle_epochs = self._rounds = 0
        self._history: deque[Floats] = deque(maxlen=_HISTORY)
        assert params.tolerance
        self._tolerance = params.tolerance
        models = [network.links.model(link) for link in range(len(network.links))]
        self._quantum = max((model.quantum or 0.0 for model in models), default=0.0)
        self._narrow = {model.bandwidth: model.queue for model in models if model.bandwidth}

    def doom(self) -> tuple[str, int] | None:
        if not self._dead_edges():
            return None
        faults = describe_faults(self._network)
        return (
            f"each area must hear all its neighbours, but {faults or 'a link loses every message'}",
            self._silence,
        )

    def failure(self) -> Finding | None:
        for area in self._areas:
            if isinstance(area.failure, OverflowError):
                return Finding("diverged", f"In area {area.name}, {area.failure}.")
            if area.failure:
                return Finding(
                    "stalled",
                    f"The subproblem of area {area.name} was not solved: {area.failure}. "
                    "That is a failure of the solver, and no verdict on the method.",
                )
        return None

    def diagnose(self, error: float, mismatch: Mismatch, rounds: int) -> Finding | None:
        """`error` is NaN if the problem has no solution."""
        if failure := self.failure():
            return failure
        if all(area.finished for area in self._areas):
            return None
        if math.isnan(error):
            return Finding("stalled", "The limits cannot hold.") if rounds >= _HOPELESS_ROUNDS else None
        silent = {
            (edge.neighbour, area.name)
            for area in self._areas
            for edge in area.edges
            if edge.age > self._silence
        }
        lasting = silent and not self._network.faults.will_heal
        if lasting and silent & self._dead_edges() and (doom := self.doom()):
            return Finding("stalled", f"The areas cannot finish: {doom[0]}.")
        if math.isnan(self._first_mismatch):
            self._first_mismatch = mismatch.values
        if mismatch.values > _RUNAWAY * max(self._size, self._first_mismatch):
            return Finding("diverged", f"The mismatch at the borders grew to {mismatch.values:.3g} p.u.")
        return self._cycle(rounds) or self._stagnation(error, mismatch) or self._saturation(rounds)

    def cause_in_links(self) -> str:
        """What about the links keeps the areas from agreeing, as a sentence. It may be empty."""
        if self._quantum > self._tolerance / 100:
            return (
                f"The links round every number to {self._quantum:g}, which may be too coarse for a "
                f"params.tolerance of {self._tolerance:g}. Lower network.quantum, or raise that."
            )
        if self._narrow and (needed := self._bit_rate()) > min(self._narrow):
            return (
                f"A message on every tick takes about {needed:,.0f} bit/s, more than a link carries. "
                "Raise network.bandwidth or network.period."
            )
        return ""

    def _cycle(self, rounds: int) -> Finding | None:
        if self._network.faults.will_heal:
            self._history.clear()  # a swing may end with the fault
        held = [area.latest for area in self._areas if area.latest and area.edges]
        if rounds == self._rounds or len(held) < len(self._areas):
            return None
        self._rounds = rounds
        self._history.append(np.hstack([np.hstack(one.values + one.prices).reshape(2, -1) for one in held]))
        if len(self._history) < _HISTORY or rounds % (_HISTORY // 4):
            return None
        history, least = np.array(self._history), 100 * max(self._tolerance, self._quantum)
        # Under linear costs the values can swing for long, while the prices creep towards an end of it.
        if not ((cycle := find_cycle(history[:, 0], least)) and find_cycle(history, least)):
            return None
        return Finding(
            "oscillating",
            f"The shared values swing without decay, with a period of about {cycle.period} rounds "
            f"and a peak-to-peak amplitude of {cycle.amplitude:.3g} p.u.",
        )

    def _stagnation(self, error: float, mismatch: Mismatch) -> Finding | None:
        epoch, now = max(area.epochs.epoch for area in self._areas), np.array([error, mismatch.values])
        self._idle_epochs += 0 if self._network.faults.will_heal else epoch - self._epoch
        self._epoch = epoch
        if (halved := now < self._least / 2).any():
            self._least[halved], self._idle_epochs = now[halved], 0
        patience = self._params.patience
        if self._quantum > self._tolerance and patience == PATIENCE:
            patience = _HOPELESS_EPOCHS
        if self._idle_epochs < patience:
            return None
        return Finding(
            "stalled",
            f"Neither the error nor the mismatch has halved in {patience:,} tests of agreement "
            "(params.patience).",
        )

    def _saturation(self, rounds: int) -> Finding | None:
        """Each update waits out a whole queue, once the areas send faster than a link carries."""
        if not self._narrow or self._params.timing == "lockstep" or rounds < _HOPELESS_ROUNDS:
            return None
        needed, budget = self._bit_rate(), self._params.max_rounds
        full = [(rate, queue) for rate, queue in self._narrow.items() if rounds * (1 - rate / needed) > queue]
        wait = max((queue * needed / rate for rate, queue in full), default=0)
        if wait * (_FEWEST_UPDATES - self._epoch) <= max(budget - rounds, 0):
            return None
        return Finding(
            "stalled",
            f"A message waits about {wait:,.0f} rounds in the queue of a saturated link, so the budget of "
            f"{budget:,} (params.max_rounds) leaves no time to agree.",
        )

    def _bit_rate(self) -> float:
        """What a message of the mean size on every tick takes."""
        network = self._network
        return 8e9 * network.tally.bytes / max(network.tally.sent, 1) / network.period_ns

    def _dead_edges(self) -> set[tuple[str, str]]:
        """As (sender, receiver)."""
        dead = map(self._network.links.ends, np.flatnonzero(self._network.faults.dead_links()).tolist())
        return {(edge.neighbour, area.name) for area in self._areas for edge in area.edges}.intersection(dead)
